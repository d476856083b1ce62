"""Small tables that go with a catalogue: a foreground sample, a density profile."""

from os import PathLike

import numpy as np

from jaxnearnormal.catalogs import roles, sources
from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.sheet import Field, Sheet
from jaxnearnormal.catalogs.values import numbers, refuse, scale


def read_velocities(path: str | PathLike[str]) -> np.ndarray:
    """In km/s, from a table's only column, or else its only column named like a velocity."""
    sheet = sources.load(path, None)[0][0]
    found = sheet.fields if len(sheet.fields) == 1 else roles.candidates(sheet, "velocity")
    if len(found) != 1:
        raise CatalogError(
            f"cannot tell which column of {path} holds the line-of-sight velocity "
            f"({sheet.contents()}): keep only that one"
        )
    return _complete(sheet, found[0], path) * scale(found[0], found[0].unit, "km/s")


def read_profile(path: str | PathLike[str], radius_unit: str) -> tuple[np.ndarray, np.ndarray]:
    """A table's first two columns: radius, converted to ``radius_unit``, and surface density.

    They are in that order, unless only the second is named like a radius.
    """
    sheet = sources.load(path, None)[0][0]
    if len(sheet.fields) < 2:
        raise CatalogError(f"{path} needs two columns, radius and then surface density")
    first, second = sheet.fields[:2]
    if [field.name for field in roles.candidates(sheet, "radius")] == [second.name]:
        first, second = second, first
    radius, density = (_complete(sheet, field, path) for field in (first, second))
    if (unit := first.unit) and radius_unit:
        base, multiple = ("deg", 60) if radius_unit == "arcmin" else ("kpc", 1)
        radius *= multiple * scale(first, unit, base)
    return radius, density


def _complete(sheet: Sheet, field: Field, path: str | PathLike[str]) -> np.ndarray:
    values = numbers(sheet, field).values
    refuse(sheet, field, np.isnan(values), f"is not a number: mend or remove that row of {path}")
    return values
