"""The base of every piece of a model: a frozen dataclass that is a pytree and saves as JSON."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, dataclass_transform

import jax
import numpy as np

_CLASSES: dict[str, type] = {}
_STATIC = (str, bool, int, "str", "bool", "int")


def static(default: Any = None) -> Any:
    """A field that shapes the compiled program, as those annotated str, bool or int do."""
    return field(default=default, metadata={"static": True})


def host(default: Any = None) -> Any:
    """A field that compiled code never reads, and there finds at its default.

    It may differ between catalogues, in size too, without a new compilation.
    """
    return field(default=default, metadata={"host": True})


def savable(cls: type) -> type:
    """Let :func:`decode` rebuild this dataclass."""
    _CLASSES[saved_name(cls)] = cls
    return cls


def saved_name(cls: type) -> str:
    ours = cls.__module__.startswith(f"{__name__.partition('.')[0]}.")
    return cls.__name__ if ours else f"user.{cls.__name__}"


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
class Node:
    """Subclasses take their annotated fields as keywords. Numbers and arrays are the leaves."""

    def __init_subclass__(cls) -> None:
        savable(dataclass(frozen=True, kw_only=True, eq=False)(cls))
        kinds: dict[str, list[str]] = {"data": [], "meta": [], "drop": []}
        for own in fields(cls):  # type: ignore[arg-type]
            fixed = own.metadata.get("static") or own.type in _STATIC
            kind = "drop" if own.metadata.get("host") else "meta" if fixed else "data"
            kinds[kind].append(own.name)
        jax.tree_util.register_dataclass(cls, *kinds.values())


def encode(value: Any) -> Any:
    """Names and numbers for JSON. No code is stored."""
    if type(value).__name__ == "UnknownPart":  # goes back as it came
        return value.stored
    if is_dataclass(value):
        stored = {own.name: getattr(value, own.name) for own in fields(value)}
        return {"class": saved_name(type(value)), "fields": encode(stored)["dict"]}
    if isinstance(value, dict):
        return {"dict": {key: encode(each) for key, each in value.items()}}
    if isinstance(value, tuple | list):
        return {"tuple" if isinstance(value, tuple) else "list": list(map(encode, value))}
    if isinstance(value, np.ndarray | jax.Array):
        return {"array": value.tolist()}
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    raise ValueError(
        f"a part's fields must be numbers, strings, arrays or parts, so that it can be saved, "
        f"not a {type(value).__name__}; make that a method"
    )


def decode(stored: Any, unknown: Callable[[dict[str, Any], dict[str, Any]], Any]) -> Any:
    """Undo :func:`encode`, using only classes that this process has already defined.

    ``unknown(stored, fields)`` stands in for any other.
    """
    if not isinstance(stored, dict):
        return stored
    if "array" in stored:
        return np.array(stored["array"])
    for kind in (tuple, list):
        if kind.__name__ in stored:
            return kind(decode(each, unknown) for each in stored[kind.__name__])
    entries = stored["dict" if "dict" in stored else "fields"]
    values = {key: decode(each, unknown) for key, each in entries.items()}
    if "dict" in stored:
        return values
    cls = _CLASSES.get(stored["class"])
    return cls(**values) if cls else unknown(stored, values)
