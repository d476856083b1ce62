"""The one exception that users see, and helpers for wording it."""

from collections.abc import Iterable


class CatalogError(ValueError):
    """A catalogue or system that cannot be used. The message is one line: cause, then remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(printable(message))


def printable(text: str) -> str:
    """One line with no control characters, which a file could otherwise send to the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def brief(value: object, limit: int = 160) -> str:
    """A value or a library's exception, cut to fit in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(names: Iterable[str], limit: int = 30) -> str:
    """Names separated by commas, with a count in place of a long tail."""
    shown = [brief(name, 40) for name in names]
    rest = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + rest


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
