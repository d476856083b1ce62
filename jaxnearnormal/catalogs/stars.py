"""From the rows of a table to stars: values read, incomplete rows counted, repeats combined."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from jaxnearnormal.catalogs import values
from jaxnearnormal.catalogs.errors import CatalogError, brief, plural
from jaxnearnormal.catalogs.geometry import direction
from jaxnearnormal.catalogs.sheet import Field, Sheet
from jaxnearnormal.catalogs.units import factor

# Rows with one id must lie this close, in radians, to be one star.
_SAME_STAR = np.radians(30 / 3600)
# With no positions to check, more rows than this for each name suggest a host or an instrument.
_MOST_VISITS = 20
_LONGEST_ID = 200  # ids are stored at one width, so one long id would cost memory for every star


@dataclass
class Stars:
    """Arrays by role, on their way to becoming a catalogue."""

    columns: dict[str, Field]
    skipped: Counter[str]
    notes: list[str]
    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    radius_unit: str = ""

    def skip(self, bad: np.ndarray, reason: str) -> None:
        self.skipped += Counter({reason: int(bad.sum())})
        self.arrays = {role: array[~bad] for role, array in self.arrays.items()}

    def forget(self, *roles: str) -> None:
        for role in roles:
            self.columns.pop(role, None)
            self.arrays.pop(role, None)


def read_rows(sheet: Sheet, stars: Stars, requested: Collection[str]) -> None:
    """Fill ``stars`` with one entry for each usable row."""
    words = _read_velocities(sheet, stars)
    for roles, read in (
        (("ra", "dec"), _read_positions),
        (("radius", "x", "y"), _read_lengths),
        (("index", "index_error"), _read_index),
        (("membership",), _read_membership),
    ):
        if not (present := [role for role in roles if role in stars.columns]):
            continue
        try:
            read(sheet, stars)
            if np.isnan(stars.arrays[present[0]]).all():
                raise CatalogError(f"column {stars.columns[present[0]].name} holds no numbers")
        except CatalogError as error:
            # A column that was only guessed at should not stop a fit that can do without it.
            faulty_positions = "ra" in roles and "dec" not in stars.arrays
            if faulty_positions or any(role in requested for role in present):
                raise
            stars.forget(*roles)
            stars.notes.append(f"No {present[0]} is used, because of this: {error}.")
    stars.arrays["row"] = sheet.rows
    if "id" in stars.columns:
        if stars.columns["id"].values.ndim != 1:
            raise CatalogError("the id column holds an array in each row: pass --column id=none")
        names = stars.columns["id"].text()
        values.refuse(
            sheet,
            stars.columns["id"],
            np.strings.str_len(names) > _LONGEST_ID,
            f"is over {_LONGEST_ID} characters, too long for an id: pass --column id=none",
        )
        for marker in ("-999", "-9999", "999999", "-999.0", "-9999.0", "999999.0"):
            names[names == marker] = ""
        stars.arrays["id"] = names

    stars.skip(words, "the velocity is not a number")
    stars.skip(np.isnan(stars.arrays["velocity"]), "no velocity")
    if "error" in stars.arrays:
        stars.skip(np.isnan(stars.arrays["error"]), "no velocity error")
        if (stars.arrays["error"] > 0).any():
            blank = (stars.arrays["velocity"] == 0) & (stars.arrays["error"] == 0)
            stars.skip(blank, "velocity and error are both 0, taken as no velocity")
    _note_odd_velocities(stars)


def _read_velocities(sheet: Sheet, stars: Stars) -> np.ndarray:
    column = stars.columns["velocity"]
    found = values.numbers(sheet, column)
    multiple = values.scale(column, found.unit, "km/s")
    stars.arrays["velocity"] = found.values * multiple
    values.refuse(
        sheet,
        column,
        np.abs(stars.arrays["velocity"]) > 299792.458,
        f"is faster than light in km/s: if it is in m/s, pass --column velocity={column.name}:m/s",
    )
    errors = found.errors
    if "error" in stars.columns:
        column = stars.columns["error"]
        own = values.numbers(sheet, column, values.NEGATIVE_NULLS)
        errors = own.values
        multiple = values.scale(column, own.unit or found.unit, "km/s")
        if np.isnan(errors).all() and not np.isnan(found.values).all():
            raise CatalogError(
                f"the error column {column.name} holds no numbers: choose another, or pass "
                "--column error=none to take the velocities as exact"
            )
    if errors is not None:
        negative = (errors < 0) & ~np.isnan(found.values)
        complaint = "is a negative error: correct it, or leave it blank to skip the row"
        values.refuse(sheet, column, negative, complaint)
        stars.arrays["error"] = errors * multiple
        stars.columns["error"] = column
    return found.words


def _read_positions(sheet: Sheet, stars: Stars) -> None:
    for role in ("ra", "dec"):
        stars.arrays[role] = values.degrees(sheet, stars.columns[role], role)


def _read_lengths(sheet: Sheet, stars: Stars) -> None:
    """Radius, x and y in arcmin or kpc. One with no unit takes that of the others."""
    found = {
        role: values.numbers(sheet, stars.columns[role], nulls)
        for role, nulls in (("radius", values.NEGATIVE_NULLS), ("x", ()), ("y", ()))
        if role in stars.columns
    }
    shared = next((numbers.unit for numbers in found.values() if numbers.unit), "")
    if not shared and "x" in found and sheet.find("velocity_true"):
        shared = "kpc"  # a mock, saved in a format without units
    is_angle = bool(shared and factor(shared, "deg"))
    for role, numbers in found.items():
        multiple = values.scale(
            stars.columns[role], numbers.unit or shared, "deg" if is_angle else "kpc"
        )
        stars.arrays[role] = numbers.values * (multiple * (60 if is_angle else 1))
    if "radius" in found:
        negative = stars.arrays["radius"] < 0
        values.refuse(sheet, stars.columns["radius"], negative, "is a negative radius")
    stars.radius_unit = "arcmin" if is_angle else "kpc" if shared else ""


def _read_index(sheet: Sheet, stars: Stars) -> None:
    column = stars.columns["index"]
    index, errors, _, unit = values.numbers(sheet, column, values.SMALL_NULLS)
    if "index_error" in stars.columns:
        column = stars.columns["index_error"]
        own = values.numbers(sheet, column, values.SMALL_NULLS)
        errors = own.values
        if unit and own.unit and own.unit != unit:
            errors = errors * values.scale(column, own.unit, unit)
    if errors is None:
        errors = np.zeros(len(sheet))
        stars.notes.append(f"The index {column.name} has no errors, so it is taken as exact.")
    values.refuse(sheet, column, (errors < 0) & ~np.isnan(index), "is a negative error")
    if lost := int((np.isnan(errors) & ~np.isnan(index)).sum()):
        stars.notes.append(f"The index is not used in {plural(lost, 'row')} with no error on it.")
    stars.arrays["index"] = np.where(np.isnan(errors), np.nan, index)
    stars.arrays["index_error"] = errors


def _read_membership(sheet: Sheet, stars: Stars) -> None:
    stars.arrays["membership"] = values.probabilities(sheet, stars.columns["membership"])


def _note_odd_velocities(stars: Stars) -> None:
    column, velocity = stars.columns["velocity"], stars.arrays["velocity"]
    if zeros := int((velocity == 0).sum()):
        stars.notes.append(
            f"The velocity is exactly 0 in {plural(zeros, 'row')}, which is kept; if 0 means "
            f"'not measured', pass --where '{column.name}!=0'."
        )
    if not column.unit and velocity.size and np.median(np.abs(velocity)) > 5000:
        stars.notes.append(
            "The velocities have no unit and are large for km/s, which is assumed; "
            f"for m/s pass --column velocity={column.name}:m/s."
        )


def combine_repeats(stars: Stars, requested: Collection[str]) -> None:
    """Merge rows that share an id into inverse-variance means, in order of first appearance."""
    arrays = stars.arrays
    rows = arrays.pop("row")
    names = arrays.pop("id").tolist() if "id" in arrays else [""] * len(rows)
    seen: dict[str | int, int] = {}
    group = np.array([seen.setdefault(name or i, len(seen)) for i, name in enumerate(names)], int)
    first = np.unique(group, return_index=True)[1]
    if len(seen) < len(rows) and not _are_repeats(stars, names, first[group], "id" in requested):
        names, first = [""] * len(rows), np.arange(len(rows))
    if len(first) < len(rows):
        for value, error in (("velocity", "error"), ("index", "index_error")):
            if value in arrays:
                errors = arrays.get(error, np.zeros(len(rows)))
                arrays[value], combined = _weighted_means(arrays[value], errors, group)
                if error in arrays:
                    arrays[error] = combined
        for role in arrays.keys() - {"velocity", "error", "index", "index_error"}:
            arrays[role] = _first_known(arrays[role], group)
        repeated = plural(int((np.bincount(group) > 1).sum()), "star")
        stars.notes.append(
            f"Rows with the same {stars.columns['id'].name} were combined by inverse variance, "
            f"for {repeated} measured more than once."
        )
    prefix = "row " if "id" in stars.columns else ""
    arrays["id"] = np.array([names[i] or f"{prefix}{rows[i]}" for i in first.tolist()], str)
    arrays["rows"] = np.bincount(group) if len(first) < len(rows) else np.ones(len(rows), int)


def _are_repeats(stars: Stars, names: list[str], leader: np.ndarray, requested: bool) -> bool:
    """False if a guessed id turns out to name something larger than a star, such as its host."""
    repeat = leader != np.arange(len(names))
    apart = np.zeros(len(names), bool)
    if "ra" in stars.arrays:
        ra, dec = stars.arrays["ra"], stars.arrays["dec"]
        apart = np.hypot(*direction(ra, dec, ra[leader], dec[leader])[:2]) > _SAME_STAR
    column = stars.columns["id"].name
    scattered = apart.sum() > max(2, repeat.sum() / 2)
    crowded = "ra" not in stars.arrays and len(names) > _MOST_VISITS * (~repeat).sum()
    if not requested and (scattered or crowded or not leader.any()):
        stars.forget("id")
        stars.notes.append(
            f"{column} does not seem to name single stars, so each row is taken as a star; "
            f"to combine rows by it, pass --column id={column}."
        )
        return False
    if apart.any():
        raise CatalogError(
            f"rows with {column} {brief(names[apart.argmax()], 40)!r} are over 30 arcsec apart, so "
            "are not one star: correct them, or pass --column id=none to take each row as a star"
        )
    return True


def _weighted_means(
    value: np.ndarray, error: np.ndarray, group: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights are relative to each star's best row, so that an error of 0 needs no special case."""
    error = np.where(np.isnan(value), np.nan, error)
    best = np.full(group.max() + 1, np.nan)
    np.fmin.at(best, group, error)
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.where(error == 0, 1.0, np.nan_to_num((best[group] / error) ** 2))
        total = np.bincount(group, weight)
        return np.bincount(group, weight * np.nan_to_num(value)) / total, best / np.sqrt(total)


def _first_known(array: np.ndarray, group: np.ndarray) -> np.ndarray:
    result, known = np.full(group.max() + 1, np.nan), ~np.isnan(array)
    owners, first = np.unique(group[known], return_index=True)
    result[owners] = array[known][first]
    return result
