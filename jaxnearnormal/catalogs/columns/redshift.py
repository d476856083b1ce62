"""Redshifts as velocities in the rest frame of their system."""

import numpy as np

from jaxnearnormal._constants import LIGHT_SPEED
from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.table import values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet
from jaxnearnormal.catalogs.table.vocabulary import evidence

# What a column's values are multiplied by to give z, for the units that a user may state.
UNITS = {"z": 1.0, "redshift": 1.0, "cz": 1 / LIGHT_SPEED}
NULLS = (-1, -9, *values.SMALL_NULLS)
_WINDOW = 0.01  # in ln(1 + z): 3000 km/s, which holds most of any cluster


def could_be(sheet: Sheet, field: Field) -> bool:
    """Whether a column called z is a redshift, not a magnitude, a height or a metallicity."""
    score = evidence(field, "redshift")
    if field.unit or (field.key == "z" and not (score and score.in_metadata) and _is_axis(sheet)):
        return False
    return _is_small(sheet, field)


def multiple(sheet: Sheet, field: Field) -> float | None:
    """The factor from the velocity column to z; None if it holds velocities."""
    if field.unit.lower() in UNITS:
        return UNITS[field.unit.lower()]
    named = evidence(field, "redshift") or field.key.startswith("redshift")
    if field.unit or not (named or (field.key[:1] == "z" and _is_small(sheet, field))):
        return None
    if not _is_small(sheet, field):
        raise CatalogError(
            f"column {field.name} is named like a redshift, but its values are not like one: "
            f"choose another, or if it holds velocities, pass --column velocity={field.name}:km/s"
        )
    return 1.0


def centre(z: np.ndarray) -> float:
    """The median about the densest part, which galaxies in front and behind do not move."""
    ordered = np.sort(z)
    stretch = np.log1p(ordered)
    stops = np.searchsorted(stretch, stretch + _WINDOW, side="right")
    start = int(np.argmax(stops - np.arange(len(z))))
    peak = np.median(stretch[start : stops[start]])
    return float(np.median(ordered[np.abs(stretch - peak) <= _WINDOW]))


def _is_axis(sheet: Sheet) -> bool:
    keys = {field.key for field in sheet.fields}
    return {"x", "y"} <= keys and not any(evidence(field, "ra") for field in sheet.fields)


def _is_small(sheet: Sheet, field: Field) -> bool:
    try:
        z = values.numbers(sheet, field, NULLS).values
    except CatalogError:
        return True  # reading it will name the cell
    z = z[~np.isnan(z)]
    return bool(z.size and np.median(z) < 10 and np.mean(z < -0.01) < 0.1)
