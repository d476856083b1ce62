"""Whether a column's values bear out the role that it is proposed for."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxnearnormal.catalogs.columns import redshift
from jaxnearnormal.catalogs.columns.claims import frame
from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.systems.system import System
from jaxnearnormal.catalogs.table import values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet
from jaxnearnormal.catalogs.table.units import factor, known_unit
from jaxnearnormal.catalogs.table.vocabulary import errors_for

REFUTED, DOUBTED, POSSIBLE, CONFIRMED = range(4)
_SAMPLE = 500  # rows looked at, so that a choice costs little beside reading
_BAND = re.compile(r"[ubvgrizjhk]0?|[ubvgr]-[bvgri]|.*mag.*")
_SLACK = 20.0  # km/s: how far a system's velocity may lie outside those of a few of its stars
_SAME_PLACE = 10 / 3600  # degrees; positions at different epochs differ by less


class Sample(NamedTuple):
    """The numbers in some of a column's filled rows: in km/s, in degrees, or as they are."""

    rows: np.ndarray
    values: np.ndarray
    filled: float  # about how many rows hold a number
    is_readable: bool = True


def sample(sheet: Sheet, field: Field, role: str = "", rows: np.ndarray | None = None) -> Sample:
    if rows is None:
        filled = field.text() != "" if field.is_text else ~field.mask & np.isfinite(field.values)
        rows = np.flatnonzero(filled)
    count, rows = len(rows), rows[:: len(rows) // _SAMPLE + 1]
    sheet, field = replace(sheet, rows=sheet.rows[rows]), field.take(rows)
    try:
        if role in ("ra", "dec"):
            found = values.degrees(sheet, field, role)
        elif role == "membership":
            found = values.probabilities(sheet, field)
        else:
            nulls = {"index": values.SMALL_NULLS, "redshift": redshift.NULLS}
            nulls["error"] = values.NEGATIVE_NULLS
            numbers = values.numbers(sheet, field, nulls.get(role, ()), limits=True)
            is_speed = role in ("velocity", "error") and numbers.unit
            found = numbers.values * ((is_speed and factor(numbers.unit, "km/s")) or 1)
    except CatalogError:
        return Sample(rows[:0], np.empty(0), count, False)
    known = np.isfinite(found)
    return Sample(rows[known], found[known], count * known.sum() / max(len(rows), 1))


def verdict(sheet: Sheet, field: Field, role: str, found: Sample, system: System) -> int:
    """From REFUTED to CONFIRMED. A doubted column is still read, which names any bad cell."""
    if known_unit(field.unit) == ("mag", 1.0) and role != "index":
        return REFUTED
    if role == "time" and field.unit.lower() in ("s", "sec", "min", "h", "hr", "ks"):
        return REFUTED
    if not found.values.size:
        # One bad cell among velocities must stop the read, and not pass the role to another.
        is_open = role == "time" or (role == "velocity" and not found.is_readable)
        return POSSIBLE if is_open and found.filled else DOUBTED
    if role == "velocity":
        return _velocity(sheet, field, found.values, system)
    if role == "redshift":
        return POSSIBLE if not field.unit and redshift.has_a_peak(found.values) else REFUTED
    if role in ("ra", "dec"):
        return _position(field, role, found.values, system)
    if role == "radius" and _is_band(sheet, field, found.values):
        return REFUTED
    if role == "index" and (_are_whole(found.values) or _follows_a_magnitude(sheet, field, found)):
        return REFUTED
    return CONFIRMED


def spread(numbers: np.ndarray) -> float:
    """A standard deviation that outliers do not move."""
    return float(1.4826 * np.median(np.abs(numbers - np.median(numbers))))


def holds_the_system(velocities: np.ndarray, system: System) -> bool:
    slack = max(_SLACK, 3 * (system.dispersion or 0))
    low, high = velocities.min() - slack, velocities.max() + slack
    return system.velocity is None or bool(low <= system.velocity <= high)


def could_be_errors(sheet: Sheet, errors: Field, velocity: Field) -> bool:
    """Whether they are there, positive, and not far above the scatter that they must cause."""
    speeds = sample(sheet, velocity, "velocity")
    sizes = sample(sheet, replace(errors, unit=errors.unit or velocity.unit), "error", speeds.rows)
    if not (sizes.is_readable and speeds.values.size):
        return True  # reading them will name the cell
    if 2 * len(sizes.rows) < len(speeds.rows) or np.mean(sizes.values < 0) > 0.2:
        return False
    return bool(np.median(sizes.values) <= 5 * np.std(speeds.values))


def agree(sheet: Sheet, one: Field, other: Field, role: str, within: float = 0.0) -> bool:
    """Whether two columns hold the same, to within this share of their scatter and a constant."""
    a = sample(sheet, one, role)
    b = sample(sheet, other, role, a.rows)
    shared = a.values[np.isin(a.rows, b.rows)]
    if len(shared) < 3:
        return False
    if role in ("ra", "dec"):
        return bool(np.mean(np.abs(shared - b.values) > _SAME_PLACE) < 0.05)
    if not within:
        return bool(np.allclose(shared, b.values))
    return spread(shared - b.values) < within * spread(shared)


def from_centre(angles: np.ndarray, role: str, system: System) -> np.ndarray:
    """Degrees on the sky along one coordinate."""
    assert system.ra is not None and system.dec is not None
    if role == "dec":
        return angles - system.dec
    return ((angles - system.ra + 180) % 360 - 180) * np.cos(np.radians(system.dec))


def reach(system: System) -> float:
    """The degrees from its centre within which a system must have some stars."""
    return max(1.0, 5 * (system.half_light_radius or 0) / 60)


def _velocity(sheet: Sheet, field: Field, speeds: np.ndarray, system: System) -> int:
    if _is_band(sheet, field, speeds):
        return REFUTED
    are_codes = _are_whole(speeds) and np.abs(speeds).max() < 10
    if are_codes or (field.unit and not factor(field.unit, "km/s")):
        return DOUBTED
    if not (frame(field) or holds_the_system(speeds, system)):
        return DOUBTED
    if field.unit:
        return CONFIRMED
    # Colours, magnitudes and scores would hold the velocity of any slow system.
    return POSSIBLE if system.velocity is None or _could_be_light(speeds) else CONFIRMED


def _position(field: Field, role: str, angles: np.ndarray, system: System) -> int:
    if not np.ptp(angles) or (factor(field.unit or "deg", "deg") or 1) < 1:
        return DOUBTED  # a field's centre, or offsets from one
    is_near = system.ra is None or np.abs(from_centre(angles, role, system)).min() < reach(system)
    return CONFIRMED if is_near else DOUBTED


def _are_whole(numbers: np.ndarray) -> bool:
    return bool((numbers == np.round(numbers)).all())


def _could_be_light(numbers: np.ndarray) -> bool:
    return bool(np.mean((numbers > -2) & (numbers < 35)) > 0.9)


def _is_band(sheet: Sheet, field: Field, numbers: np.ndarray) -> bool:
    """Whether a name such as V or r stands for a magnitude, among others."""
    if field.unit or field.name == "v":
        return False
    if not _could_be_light(numbers) and any(field.key in errors_for(f.name) for f in sheet.fields):
        return False
    bands = [other.key for other in sheet.fields if _BAND.fullmatch(other.key)]
    return bool(re.fullmatch("[vr]0?", field.key)) and bool(set(bands) - {field.key, "v", "z"})


def _follows_a_magnitude(sheet: Sheet, field: Field, found: Sample) -> bool:
    """An absolute magnitude is an apparent one less a distance modulus."""
    if field.key == "mg" and not field.name.startswith(("Mg", "mg")):
        return True  # M_G
    for other in sheet.fields if field.key == "mg" else ():
        if other is not field and other.values.ndim == 1:
            light = sample(sheet, other, "", found.rows).values
            is_light = light.size and 5 < np.median(light) < 30
            if is_light and agree(sheet, field, other, "", within=0.5):
                return True
    return False
