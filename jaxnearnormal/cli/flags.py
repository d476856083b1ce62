"""The flags of a command, made from the declarations of its options."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnearnormal.options.declaring import Option, Options

Command = Callable[..., None]

Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="Where to write; by default a new folder under results/.",
        rich_help_panel="Output",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a result in --out.", rich_help_panel="Output")
]


def flag_of(name: str, declared: Option) -> str:
    return declared.flag if isinstance(declared.flag, str) else f"--{name.replace('_', '-')}"


def with_flags(*groups: type[Options], only: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command that takes ``**options`` a flag for each option, or for ``only`` some.

    It receives just the options that the user set, as Python values.
    """
    offered = {
        own.name: (declared, declared.panel or group.panel)
        for group in groups
        for own, declared in group.offered()
        if declared.flag and (own.name in only or not only)
    }

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(*arguments: Any, **given: Any) -> None:
            for name, (declared, _) in offered.items():
                value = given.pop(name, None)
                if value not in (None, []) and not (declared.switch and value == declared.default):
                    parse = declared.parse
                    given[name] = parse(flag_of(name, declared), value) if parse else value
            command(*arguments, **given)

        own = inspect.signature(command).parameters.values()
        parameters = [p for p in own if p.kind != p.VAR_KEYWORD]
        parameters += [_parameter(name, *pair) for name, pair in offered.items()]
        return with_parameters(wrapper, parameters)

    return decorate


def with_parameters(command: Any, parameters: list[inspect.Parameter]) -> Command:
    """The command, as typer should see it."""
    command.__signature__ = inspect.Signature(parameters)
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command


def _parameter(name: str, declared: Option, panel: str) -> inspect.Parameter:
    flag, text, default = flag_of(name, declared), declared.help, None
    kind: Any = list[str] if declared.repeated else str
    if declared.switch:
        kind, default = bool, declared.default
        flag += f"/--no-{flag[2:]}" * default
    elif declared.choices:
        kind = type(declared.choices[0])
        names = (f"{x}{' (the default)' * (x == declared.default)}" for x in declared.choices)
        text += f" One of {', '.join(names)}."
    elif declared.number:
        kind = int if declared.whole else float
    plain = declared.automatic or not declared.number or declared.default is None
    settings = typer.Option(
        flag,
        metavar=declared.form,
        help=text + " Repeatable." * declared.repeated,
        show_default=default is True if plain else str(declared.default),
        rich_help_panel=panel,
    )
    annotation: Any = Annotated[kind if declared.switch else kind | None, settings]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
