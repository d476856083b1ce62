"""From a column of any kind to floats, with NaN for what is missing."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxnearnormal.catalogs import cells
from jaxnearnormal.catalogs.errors import CatalogError, brief
from jaxnearnormal.catalogs.sheet import Field, Sheet
from jaxnearnormal.catalogs.units import factor, known_unit

# 999 and -99 are left out because they are possible velocities.
_NULLS: tuple[float, ...] = (
    -999,
    -999.9,
    -999.99,
    -999.999,
    -9999,
    -9999.9,
    -9999.99,
    -99999,
    -999999,
)
_NULLS += (9999, 9999.9, 9999.99, 99999, 99999.9, 99999.99, 999999, 1e20)
NEGATIVE_NULLS = (-99, -99.9, -99.99, -99.999)
_ANGLE_NULLS = (*NEGATIVE_NULLS, 999, 999.9, 999.99)
SMALL_NULLS = (*_ANGLE_NULLS, -9.9, -9.99, -9.999, 9.99, 9.999, 99, 99.9, 99.99, 99.999)
_FLAGS = dict.fromkeys(("y", "yes", "t", "true", "m", "mem", "member"), "1") | dict.fromkeys(
    ("n", "no", "f", "false", "nm", "nonmember", "non-member"), "0"
)


class Numbers(NamedTuple):
    values: np.ndarray
    errors: np.ndarray | None  # from cells such as 17.4 +- 1.1
    words: np.ndarray  # true where a cell holds text with no number in it
    unit: str


def numbers(sheet: Sheet, field: Field, nulls: tuple[float, ...] = ()) -> Numbers:
    """A column's values in its own unit. ``nulls`` adds to the numbers that mean "missing"."""
    if field.values.ndim != 1:
        raise CatalogError(f"column {field.name} holds an array in each row: choose another")
    result = Numbers(np.empty(0), None, np.zeros(len(sheet), bool), field.unit)
    if not field.is_text:
        result = result._replace(values=np.where(field.mask, np.nan, field.values.astype(float)))
    else:
        text = field.text()
        plain = None if sheet.decimal == "," else _plain_floats(text)
        result = _parse(sheet, field, text) if plain is None else result._replace(values=plain)
    for array in (result.values, result.errors):
        if array is not None:
            # Single precision, so that markers match whichever way they were stored.
            with np.errstate(over="ignore"):
                single = array.astype(np.float32)
            array[~np.isfinite(single) | np.isin(single, np.array(_NULLS + nulls, np.float32))] = (
                np.nan
            )
    return result


def scale(field: Field, unit: str, base: str) -> float:
    """The factor from a column's unit to ``base``, which is assumed if it has none."""
    multiple = factor(unit, base) if unit else 1.0
    if multiple is None:
        raise CatalogError(
            f"column {field.name} has the unit {brief(unit, 30)!r}, which cannot be converted to "
            f"{base}: choose another column, or state the unit as --column ROLE={field.name}:{base}"
        )
    return multiple


def degrees(sheet: Sheet, field: Field, role: str) -> np.ndarray:
    """Right ascension or declination. Sexagesimal right ascension is in hours unless marked."""
    angles = np.full(len(sheet), np.nan)
    decimal = field
    if field.is_text and field.values.ndim == 1 and _plain_floats(text := field.text()) is None:
        marked = np.zeros(len(sheet), bool)
        for row, cell in enumerate(text.tolist()):
            if angle := cells.sexagesimal(cell.translate(cells.TYPOGRAPHY)):
                angles[row], marked[row] = angle
        if role == "ra" and not (angles > 24).any():
            angles[~marked] *= 15
        decimal = replace(field, mask=field.mask | np.isfinite(angles))
    found = numbers(sheet, decimal, _ANGLE_NULLS)
    if np.isfinite(found.values).any():
        # Decimal numbers under an "h:m:s" label have been converted to degrees already.
        unit = "" if ":" in found.unit else found.unit
        angles = np.where(np.isnan(angles), found.values * scale(field, unit, "deg"), angles)
    low, high = (-180, 360) if role == "ra" else (-90, 90)
    refuse(
        sheet,
        field,
        (angles < low) | (angles > high),
        f"is out of range for {role}: choose the column with --column {role}=NAME_OR_NUMBER",
    )
    return angles % 360 if role == "ra" else angles


def probabilities(sheet: Sheet, field: Field) -> np.ndarray:
    """Membership from probabilities, percentages or yes-or-no flags."""
    if field.is_text and field.values.ndim == 1:
        flags = [_FLAGS.get(cell.lower(), cell) for cell in field.values.tolist()]
        field = replace(field, values=np.array(flags, field.values.dtype))
    found = numbers(sheet, field, (-1, -9.9, -9.99, *NEGATIVE_NULLS))
    values = found.values / (100 if known_unit(found.unit) == ("%", 1.0) else 1)
    refuse(
        sheet,
        field,
        (values < 0) | (values > 1) | found.words,
        "is not a probability from 0 to 1: correct it, or pass --column membership=none",
    )
    return values


def refuse(sheet: Sheet, field: Field, bad: np.ndarray, complaint: str) -> None:
    """Stop at the first bad cell, if there is one."""
    if bad.any():
        raise _bad_cell(sheet, field, int(bad.argmax()), complaint)


def _bad_cell(sheet: Sheet, field: Field, row: int, complaint: str) -> CatalogError:
    cell = brief(field.values[row], 40)
    return CatalogError(f"{sheet.place(row)}, column {field.name}: {cell!r} {complaint}")


def _plain_floats(text: np.ndarray) -> np.ndarray | None:
    if (np.strings.find(text, "_") >= 0).any():  # Python would read 1_2 as 12
        return None
    values, filled = np.full(len(text), np.nan), text != ""
    try:
        values[filled] = text[filled].astype(float)
    except ValueError:
        return None
    return values


def _parse(sheet: Sheet, field: Field, text: np.ndarray) -> Numbers:
    """The slow path, for decimal commas, attached errors, units and stray words."""
    words = np.zeros(len(text), bool)
    found: list[tuple[int, int, str]] = []
    unit = field.unit
    for row, cell in enumerate(text.tolist()):
        cell = cell if cell.isascii() else cell.translate(cells.TYPOGRAPHY).strip()
        if not re.search(r"\d", cell):
            words[row] = not cells.is_null(cell)
            continue
        for slot, part in enumerate(cells.PLUS_MINUS.split(cell, maxsplit=1)):
            if cells.is_null(part):
                continue
            number, rest = cells.split_number(part) or ("", "")
            if rest and not unit and known_unit(rest):
                unit = rest
            if not number or (rest and (known_unit(rest) or 0) != known_unit(unit)):
                raise _bad_cell(
                    sheet, field, row, "is not a plain number: correct it or leave it blank"
                )
            found.append((slot, row, number))

    marks = cells.decimal_marks(number for *_, number in found)
    decimal = marks.pop() if len(marks) == 1 else sheet.decimal
    parsed = np.full((2, len(text)), np.nan)
    for slot, row, number in found:
        try:
            if decimal is None and "," in number:
                raise ValueError(number)
            parsed[slot, row] = cells.to_float(number, decimal or ".")
        except ValueError:
            raise _bad_cell(
                sheet,
                field,
                row,
                "leaves it unclear whether the decimal mark is a point or a comma: "
                "write every number with a point and no thousands separator",
            ) from None
    return Numbers(parsed[0], parsed[1] if np.isfinite(parsed[1]).any() else None, words, unit)
