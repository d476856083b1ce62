"""What one cell of text means: a number, an angle or a missing value."""

import re
from collections.abc import Iterable

MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-"))
TYPOGRAPHY = (
    MINUS_SIGNS
    | str.maketrans(dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "))
    | str.maketrans(dict.fromkeys("\u200b\u200e\u200f\u2060", ""))
    | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
    | str.maketrans({"\u2026": "...", "\u2019": "'", "\u2032": "'", "\u2033": '"', "\u201d": '"'})
)
NULL_WORDS = frozenset(
    {"", "-", "--", "---", "----", ".", "..", "...", "?", "*", "nan", "-nan", "na", "n/a", "n.a."}
    | {"null", "none", "<na>", "#n/a", "indef", "\\n", "\\nodata", "\\ldots", "\\dots", "\\cdots"}
    | {"#div/0!", "#value!", "#ref!", "#num!", "#name?"}
)
PLUS_MINUS = re.compile(r"(?:(?<!\s)\s+)?(?:±|\+/-|\+-|\$?\\pm\$?)\s*")

_NUMBER = re.compile(
    r"[+-]? ?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
)
_SEXAGESIMAL = re.compile(
    r"""([+-]?)\s*(\d{1,3})\s*([:hd°º\s])\s*(\d{1,2}(?:[.,]\d+)?)"""
    r"""(?:\s*[:m'\s]\s*(\d{1,2}(?:[.,]\d*)?)\s*(?:s|"|'')?|\s*[m'])?"""
)
_OTHER_ERROR = re.compile(r"\(\d*\.\d+\)|[_^{]*[+-]\d*\.\d")  # 1.5 (0.2), 1.5 +0.2 -0.1
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def is_null(cell: str) -> bool:
    return cell.lower() in NULL_WORDS


def split_number(cell: str) -> tuple[str, str] | None:
    """The number that starts a cell and whatever follows it, such as a unit."""
    cell = cell.strip("$'= \"") if cell[:1] in "$'=" else cell
    match = _NUMBER.match(cell)
    return (match[0], cell[match.end() :].strip(" $")) if match else None


def looks_numeric(cell: str) -> bool:
    """Whether a cell holds a measurement, rather than a name or prose."""
    parts = split_number(cell)
    if parts is None:
        return False
    rest = parts[1]
    if rest in ("", "%", "°", "km/s", "m/s", "deg"):
        return True
    return bool(PLUS_MINUS.match(rest) or _OTHER_ERROR.match(rest) or sexagesimal(cell))


def to_float(number: str, decimal: str) -> float:
    """The value of a number from `split_number`, given the decimal mark."""
    number = number.replace(" ", "").replace("'", "").lower().replace("d", "e")
    grouping = "," if decimal == "." else "."
    if grouping in number:
        if not _GROUPED[decimal].fullmatch(number):
            raise ValueError(number)
        number = number.replace(grouping, "")
    return float(number.replace(",", "."))


def decimal_marks(numbers: Iterable[str]) -> set[str]:
    """The decimal marks that these numbers prove. 1,234 and 1.234 prove nothing."""
    marks = set()
    for number in numbers:
        if "." in number and "," in number:
            marks.add(max(".,", key=number.rfind))
        elif number.count(".") == 1 and not _GROUPED[","].fullmatch(number):
            marks.add(".")
        elif number.count(",") == 1 and not _GROUPED["."].fullmatch(number):
            marks.add(",")
    return marks


def sexagesimal(cell: str) -> tuple[float, bool] | None:
    """The value of 12:34:56.7 or the like, and whether it is marked as degrees."""
    match = _SEXAGESIMAL.fullmatch(cell)
    if match is None:
        return None
    sign, whole, mark, *parts = match.groups()
    minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes > 60 or seconds > 60:
        return None
    value = int(whole) + minutes / 60 + seconds / 3600
    return (-value if sign == "-" else value), mark in "d°º"
