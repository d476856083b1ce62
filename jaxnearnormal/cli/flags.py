"""The flags of a command, made from the declarations of its options."""

import functools
import inspect
from collections.abc import Callable, Iterable
from dataclasses import Field, dataclass
from typing import Annotated, Any, get_args

import typer

from jaxnearnormal.options.declaring import Option, Options, option

Command = Callable[..., None]


@dataclass(frozen=True, kw_only=True)
class FolderOptions(Options):
    panel = "Output"

    out: str | None = option(None, "Where to write; by default a new folder under results/.", "DIR")
    overwrite: bool = option(False, "Replace a result in --out.")


def flag_of(name: str, declared: Option) -> str:
    return declared.flag if isinstance(declared.flag, str) else f"--{name.replace('_', '-')}"


def with_flags(*groups: type[Options], only: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command that takes ``**options`` a flag for each option, or for ``only`` some.

    It receives just the options that the user set, as Python values.
    """
    offered = {
        own.name: (own, declared, declared.panel or group.panel)
        for group in groups
        for own, declared in group.offered()
        if declared.flag and (own.name in only or not only)
    }

    def decorate(command: Any) -> Command:
        @functools.wraps(command)
        def wrapper(*arguments: Any, **given: Any) -> None:
            for name, (_, declared, _) in offered.items():
                value = given.pop(name, None)
                if value not in (None, []) and not (declared.switch and value == declared.default):
                    parse = declared.parse
                    given[name] = parse(flag_of(name, declared), value) if parse else value
            command(*arguments, **given)

        own = inspect.signature(command).parameters.values()
        flags = [p for p in own if p.kind != p.VAR_KEYWORD]
        flags += [_parameter(*each) for each in offered.values()]
        wrapper.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in flags}
        return wrapper

    return decorate


def parse_names(flag: str, form: str, items: Iterable[str]) -> dict[str, str]:
    """The values of a flag that is repeated as KEY=NAME."""
    pairs: dict[str, str] = {}
    for item in items:
        key, _, value = item.partition("=")
        if not value:
            raise ValueError(f"{flag} takes {form}, not {item!r}")
        if pairs.setdefault(key, value) != value:
            raise ValueError(f"{flag} sets {key} twice: give only one")
    return pairs


def _parameter(own: Field[Any], declared: Option, panel: str) -> inspect.Parameter:
    flag, text, default = flag_of(own.name, declared), declared.help, None
    kind: Any = next((k for k in (int, float) if k in (own.type, *get_args(own.type))), str)
    kind = list[str] if declared.repeated else kind
    if declared.switch:
        kind, default = bool, declared.default
        flag += f"/--no-{flag[2:]}" * default
    elif declared.choices:
        names = (f"{x}{' (the default)' * (x == declared.default)}" for x in declared.choices)
        text += f" One of {', '.join(names)}."
    plain = declared.automatic or declared.choices or declared.default is None
    settings = typer.Option(
        flag,
        metavar=declared.form,
        help=text + " Repeatable." * declared.repeated,
        show_default=default is True if plain or kind not in (int, float) else str(own.default),
        rich_help_panel=panel,
    )
    annotation: Any = Annotated[kind if declared.switch else kind | None, settings]
    return inspect.Parameter(
        own.name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
