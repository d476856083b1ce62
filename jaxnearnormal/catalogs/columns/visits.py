"""Tables with a column of velocities for each epoch, such as RV1 and RV2."""

import re
from typing import NamedTuple

from jaxnearnormal.catalogs.columns.claims import is_error
from jaxnearnormal.catalogs.columns.uncertainties import errors_of
from jaxnearnormal.catalogs.table.sheet import Field, Sheet
from jaxnearnormal.catalogs.table.units import factor, split_unit
from jaxnearnormal.catalogs.table.vocabulary import is_usual_name

_NUMBERED = re.compile(r"([a-z]+?)(?:epoch|ep)?(\d+)")
_MJD = re.compile(r"(?<![\d.])[456]\d{4}(?:\.\d+)?(?!\d)")
_NOT_EPOCHS = re.compile(r"primary|secondary|component|companion|literature|method|pipeline")


class Visit(NamedTuple):
    velocity: Field
    error: Field
    time: Field | float | None  # a column, or one MJD from the name or the description


def find(sheet: Sheet) -> list[Visit]:
    """Two or more numbered velocity columns of one name, each with errors; or else none."""
    families: dict[str, list[Visit]] = {}
    for field in sheet.fields:
        match = _NUMBERED.fullmatch(field.key)
        if not match or not is_usual_name(match[1], "velocity") or field.values.ndim != 1:
            continue
        if is_error(field) or _NOT_EPOCHS.search(field.description.lower()):
            continue
        if len(errors := errors_of(sheet, field)) == 1 and factor(field.unit or "km/s", "km/s"):
            visit = Visit(field, errors[0], _time(sheet, field, match[2]))
            families.setdefault(match[1], []).append(visit)
    several = [family for family in families.values() if len(family) > 1]
    return several[0] if len(several) == 1 else []


def _time(sheet: Sheet, field: Field, number: str) -> Field | float | None:
    for other in sheet.fields:
        match = _NUMBERED.fullmatch(other.key)
        if match and match[2] == number and (match[1] == "t" or is_usual_name(match[1], "time")):
            return other
    dated = _MJD.search(split_unit(field.name)[0]) or _MJD.search(field.description)
    return float(dated[0]) if dated else None
