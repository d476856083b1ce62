"""When a model may use the programs that were compiled for an earlier one."""

import gc
import hashlib
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

_UNCHANGING = sys.stdlib_module_names | {"jaxnearnormal"}
_MOST_MAPS = Path("/proc/sys/vm/max_map_count")
_recent: deque["Program"] = deque(maxlen=16)
_fingerprints: dict[Any, Any] = {}
_searching = threading.Lock()


class Program:
    """A function of a model's arrays and a position. JAX compiles once for each such object."""

    def __init__(self, closed: Any, results: Any) -> None:
        self._jaxpr, self._results = closed.jaxpr, results
        self._shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype),
            ([each.aval for each in closed.jaxpr.constvars], closed.in_avals[0]),
        )
        self._first_digest = self._digest()

    @classmethod
    def trace(cls, function: Callable[[Array], Any], position: Any) -> tuple[Self, list[Array]]:
        """The program of a function, and the arrays that the function read."""
        closed, shapes = jax.make_jaxpr(function, return_shape=True)(position)
        return cls(closed, jax.tree.structure(shapes)), jax.device_put(list(closed.consts))

    def __call__(self, inputs: tuple[list[Array], Array]) -> Any:
        return self._results.unflatten(jax.core.eval_jaxpr(self._jaxpr, *inputs))

    def is_same_as(self, earlier: "Program") -> bool:
        """Whether the two are the same operations on the same constants, with the same results.

        The lowered text holds the operations. It lacks the values of large constants inside
        jitted functions, which the digest holds; and says nothing of what a Python callback does.
        """
        return (
            self._first_digest is not None
            and self._first_digest == earlier._first_digest
            and (self._results, self._shapes) == (earlier._results, earlier._shapes)
            # The earlier program may share memory with an array that has been changed since.
            and earlier._digest() == earlier._first_digest
            and self._text is not None
            and self._text == earlier._text
        )

    @cached_property
    def _text(self) -> bytes | None:
        return _text(jax.jit(lambda x: self(x), keep_unused=True).lower(self._shapes))

    def _digest(self) -> bytes | None:
        """None if some constant cannot be read as numbers, as a random key cannot."""
        with suppress(Exception):
            return _digest(self._jaxpr, (), {})
        return None


def reused(program: Program) -> Program:
    """A recent program that is the same computation, or else this one."""
    with _searching:
        found = next((earlier for earlier in _recent if program.is_same_as(earlier)), program)
        if found is program:
            _recent.appendleft(program)
        return found


def has_users_classes(tree: Any) -> bool:
    """Whether a pytree holds code from outside this package, which may change between fits."""

    def is_outside(value: Any) -> bool:
        if isinstance(value, type):
            return value.__module__.partition(".")[0] not in _UNCHANGING
        if is_dataclass(value):  # a static field may hold a class
            value = type(value), *getattr(value, "__dict__", {}).values()
        return isinstance(value, tuple | list) and any(map(is_outside, value))

    def holds(node: Any) -> bool:
        return is_outside(node.node_data()) or any(map(holds, node.children()))

    return holds(jax.tree.structure(tree))


def forget_if_changed(function: Callable[..., Any], *arguments: Any) -> None:
    """Clear JAX's programs, unless this new function computes what it did for the same pytrees.

    JAX knows a pytree by its classes, though their methods may read a global or be replaced.
    """
    try:
        traced = jax.jit(function, keep_unused=True).trace(*arguments)
        found = _digest(traced.jaxpr.jaxpr, traced.jaxpr.consts, {}), _text(traced.lower())
    except Exception:  # then nothing is proved; a fault in the model will recur
        found = b"", None
    leaves, tree = jax.tree.flatten(arguments)
    key = tree, tuple(map(np.shape, leaves)), jax.config.jax_enable_x64
    with _searching:
        if key in _fingerprints and (found[1] is None or _fingerprints[key] != found):
            jax.clear_caches()
            _fingerprints.clear()
        _fingerprints[key] = found


def make_room() -> None:
    """Clear JAX's programs once they hold half of the memory maps that Linux allows a process.

    Each takes up to thousands, and at the limit every further compilation fails.
    """
    with suppress(OSError, ValueError):
        if Path("/proc/self/maps").read_bytes().count(b"\n") > int(_MOST_MAPS.read_text()) / 2:
            jax.clear_caches()
            gc.collect()


def _text(lowered: Any) -> bytes | None:
    text = lowered.as_text()
    return None if "callback" in text else hashlib.sha256(text.encode()).digest()


def _digest(jaxpr: Any, constants: Any, known: dict[int, bytes]) -> bytes:
    """Of the operations' names, and of every number that is built into them."""
    digest = hashlib.sha256()

    def add(value: Any) -> None:
        array = np.asarray(value)
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())

    for constant in constants:
        add(constant)
    for equation in jaxpr.eqns:
        digest.update(equation.primitive.name.encode())
        for inner in _inner_jaxprs(equation.params.values()):
            if id(inner) not in known:
                body = getattr(inner, "jaxpr", inner)
                known[id(inner)] = _digest(body, getattr(inner, "consts", ()), known)
            digest.update(known[id(inner)])
    for atom in (*(x for equation in jaxpr.eqns for x in equation.invars), *jaxpr.outvars):
        if isinstance(atom, Literal):
            add(atom.val)
    return digest.digest()


def _inner_jaxprs(values: Any) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple | list):
            yield from _inner_jaxprs(value)
        elif isinstance(value, Jaxpr | ClosedJaxpr):
            yield value
