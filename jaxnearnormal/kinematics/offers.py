"""What a part may offer about a finished fit: warnings, sections of the report, and refits."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self


class Doubt(str):
    """A warning that knows its cause and how grave it is. A plain string counts as ``BIASED``.

    Args:
        text: The whole warning: what is doubtful, why, and what to do.
        cause: Any word. Of the doubts that share one, a result shows only the gravest.
        gravity: ``WRONG`` if the result may be no measurement at all, ``BIASED`` if it may be
            off by more than its errors, or ``VAGUE`` if it is only weak.
        also: A short sentence to add to another doubt of the same cause, in place of ``text``.
    """

    WRONG, BIASED, VAGUE = range(3)
    FEW_STARS = "few stars"
    """The cause of whatever only more stars would mend."""
    cause: str
    gravity: int
    also: str

    def __new__(cls, text: str, *, cause: str = "", gravity: int = BIASED, also: str = "") -> Self:
        doubt = super().__new__(cls, text)
        doubt.cause, doubt.gravity, doubt.also = cause or text, gravity, also
        return doubt


def ranked(warnings: Iterable[str]) -> list[str]:
    """One warning for each cause, the gravest first."""
    causes: dict[str, list[Doubt]] = {}
    for text in dict.fromkeys(warnings):
        doubt = text if isinstance(text, Doubt) else Doubt(text)
        causes.setdefault(doubt.cause, []).append(doubt)
    merged: list[Doubt] = []
    for cause, doubts in causes.items():
        lead, *rest = sorted(doubts, key=lambda doubt: (bool(doubt.also), doubt.gravity))
        text = " ".join([lead, *(doubt.also for doubt in rest if doubt.also)])
        merged.append(Doubt(text, cause=cause, gravity=min(doubt.gravity for doubt in doubts)))
    merged.sort(key=lambda doubt: doubt.gravity)
    return list(merged)


class Figure(NamedTuple):
    """A figure of the report, which is also saved as ``figures/NAME.pdf``."""

    name: str
    draw: Callable[[Any], object]
    """Is given a sheet. ``sheet.panel(x_label, y_label)`` adds a panel and returns its axes."""
    caption: str = ""


@dataclass(frozen=True, kw_only=True)
class Section:
    """A part's share of the report and of the terminal's summary. All of it is plain text."""

    title: str = ""
    """With none, the section is for the terminal alone."""
    lead: str = ""
    """The main finding, which is shown in a box."""
    table: Sequence[Sequence[str]] = ()
    """Rows of cells. The first row and the first column are headings."""
    figure: Figure | None = None
    text: Sequence[str] = ()
    """Paragraphs."""
    lines: Sequence[str] = ()
    """For the terminal."""
    first: bool = False
    """Whether it comes before the velocity profiles."""


class Refit(NamedTuple):
    """One more fit for ``robustness=True``."""

    choice: str
    """Its name in the table."""
    options: Mapping[str, Any] = {}
    """The options of the fit that it changes."""
    keep: Any = None
    """If it leaves stars out, a mask of those that stay."""
