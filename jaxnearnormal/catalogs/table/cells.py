"""What one cell of text means: a number, an angle or a missing value."""

import re
from collections.abc import Iterable

from jaxnearnormal.catalogs.table.markup import plain, without_marks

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
    | {"cdots", "ldots", "dots", "nodata", "sdotsdotsdot", ". . .", "\u22ef", "\u2026", "· · ·"}
    | {"$\\cdots$", "$\\ldots$", "$\\dots$", "$...$", "$-$", "nat"}
)
PLUS_MINUS = re.compile(r"(?:(?<!\s)\s+)?(?:±|\+/-|\+-|\+ ?or ?-|&plusmn;|\$?\\pm\$?)\s*")

_NUMBER = re.compile(
    r"[+-]? ?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
)
_SEXAGESIMAL = re.compile(
    r"""([+-]?)\s*(\d{1,3})\s*([:hd°º\s])\s*(\d{1,2}(?:[.,]\d+)?)"""
    r"""(?:\s*[:m'\s]\s*(\d{1,2}(?:[.,]\d*)?)\s*(?:s|"|'')?|\s*[m'])?"""
)
_SIZE = r"(\d+(?:[.,]\d*)?|\.\d+)"
_UNEVEN = re.compile(rf"\(?[_^]? ?([+-]) ?{_SIZE}[ ,/]*[_^]? ?(?!\1)[+-] ?{_SIZE}\)?")
_BRACKETED = re.compile(r"\( ?±? ?(\d*\.\d+) ?\)")
_LAST_DIGITS = re.compile(r"([+-]?\d+\.?(\d*))\((\d{1,3})\)")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}


def is_null(cell: str) -> bool:
    return cell.lower() in NULL_WORDS


def tidy(cell: str) -> str:
    """A cell without typography, LaTeX or the b'...' of bytes that Python printed."""
    cell = plain(cell if cell.isascii() else cell.translate(TYPOGRAPHY).strip())
    return cell[2:-1].strip() if cell.startswith("b'") and cell.endswith("'") else cell


def unmarked(cell: str, letters: str = "") -> str:
    """A measurement without its footnote marks. ``letters`` are those that the table defines."""
    cell = without_marks(cell).rstrip("*: ")
    if "^" in cell:  # a numbered note, which a power of ten is not
        cell = re.sub(r"(\.\d+) ?\^\(?\d\)?(?=$| ?±)", r"\1", cell)
    return re.sub(rf"(?<=\d) ?\(?[{letters}]\)?(?=$| ?±)", "", cell) if letters else cell


def split_errors(cell: str) -> list[str]:
    """A value, then its error or its two unequal errors, however they are attached to it."""
    if digits := _LAST_DIGITS.fullmatch(cell):  # 12.34(5)
        return [digits[1], f"{digits[3]}e-{len(digits[2])}"]
    if number := _NUMBER.match(cell):
        rest = cell[number.end() :].lstrip()
        if found := _UNEVEN.match(rest):
            return [number[0] + rest[found.end() :], found[2], found[3]]
        if found := _BRACKETED.match(rest):
            return [number[0] + rest[found.end() :], found[1]]
    return PLUS_MINUS.split(cell, maxsplit=1)


def split_number(cell: str) -> tuple[str, str] | None:
    """The number that starts a cell and whatever follows it, such as a unit."""
    cell = cell.strip("$'= \"") if cell[:1] in "$'=" else cell
    match = _NUMBER.match(cell)
    return (match[0], cell[match.end() :].strip(" $")) if match else None


def looks_numeric(cell: str) -> bool:
    """Whether a cell holds a measurement, rather than a name or prose."""
    cell = plain(cell)
    parts = split_number(cell.lstrip("<> "))
    if parts is None:
        return False
    rest = parts[1] and unmarked(parts[1])
    if rest in ("", "%", "°", "km/s", "m/s", "deg"):
        return True
    attached = PLUS_MINUS.match(rest) or _UNEVEN.fullmatch(rest) or _BRACKETED.fullmatch(rest)
    return bool(attached or _LAST_DIGITS.fullmatch(cell) or sexagesimal(cell))


def is_value(cell: str) -> bool:
    """As `looks_numeric`, but not for the -2450000 that a header puts under a Julian date."""
    return looks_numeric(cell) and not re.fullmatch(r"[+-] ?24\d\d000(\.\d)?", plain(cell))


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
    if cell.count(":") == 3:  # a colon for the decimal point, as some published tables have
        cell = ".".join(cell.rsplit(":", 1))
    match = _SEXAGESIMAL.fullmatch(cell.replace("^", ""))
    if match is None:
        return None
    sign, whole, mark, *parts = match.groups()
    minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if minutes > 60 or seconds > 60:
        return None
    value = int(whole) + minutes / 60 + seconds / 3600
    return (-value if sign == "-" else value), mark in "d°º"
