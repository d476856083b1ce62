"""Which column plays which role."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxnearnormal.catalogs.columns import redshift, uncertainties, visits
from jaxnearnormal.catalogs.errors import CatalogError, brief, listing
from jaxnearnormal.catalogs.table import values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet
from jaxnearnormal.catalogs.table.units import factor, known_unit
from jaxnearnormal.catalogs.table.vocabulary import TIERS, UNNAMED, Evidence, evidence, is_error

ROLES = (
    *("id", "ra", "dec", "radius", "x", "y"),
    *("velocity", "error", "index", "index_error", "membership", "time"),
    *("pmra", "pmdec", "pmra_error", "pmdec_error", "pm_correlation"),
    *("velocity_radial", "velocity_radial_error"),
    *("velocity_tangential", "velocity_tangential_error"),
)
_OWNERS = {role: role[:-6] or "velocity" for role in ROLES if role.endswith("error")}
_PAIRS = (("ra", "dec"), ("x", "y"), ("pmra", "pmdec"))
_SAME_PLACE = 10 / 3600  # degrees; positions at different epochs differ by less


class Assignment(NamedTuple):
    columns: dict[str, Field]
    notes: list[str]


def assign(sheet: Sheet, wanted: Mapping[str, str | None]) -> Assignment:
    """The column for each role that has one, and remarks on the choices made."""
    chosen = {role: requested(sheet, name) for role, name in wanted.items() if name is not None}
    if "error" in chosen and chosen["error"] is chosen.get("velocity"):
        raise CatalogError(f"column {chosen['error'].name} is given as both velocity and error")
    result = Assignment(chosen, [])
    taken = {field.token for field in chosen.values()}
    for role in ("velocity", *(role for role in ROLES if role != "velocity")):
        if role in wanted:
            continue
        if role in _OWNERS:
            owner = chosen.get(_OWNERS[role])
            found = uncertainties.errors_of(sheet, owner, role == "error") if owner else []
        else:
            found = candidates(sheet, role)
        found = [field for field in found if field.token not in taken]
        if role == "radius" and "ra" in chosen:
            # Beside positions, a name such as Rad is as likely to be each object's own size.
            found = [f for f in found if f.key in TIERS[role][0] or f.name == "_r"]
        if role in ("ra", "dec") and len(found) > 1:
            found = _distinct_positions(sheet, found, role)
        if len(found) == 1 or (found and role in ("id", "time")):
            chosen[role] = found[0]
            taken.add(found[0].token)
        elif found and role in ("velocity", "error", "ra", "dec"):
            raise CatalogError(
                f"the {role} column is ambiguous between {sheet.numbered(found)}: "
                f"choose one with --column {role}=NAME_OR_NUMBER"
            )
        elif found:
            result.notes.append(
                f"No {role} is used, because it could be any of {listing(f.name for f in found)}; "
                f"choose one with --column {role}=NAME."
            )
    if "velocity" not in chosen:
        raise CatalogError(
            f"no velocity column found: {sheet.contents()}; if one holds line-of-sight velocities, "
            "name it with --column velocity=NAME_OR_NUMBER (NAME:z for redshifts)"
        )
    if "velocity" not in wanted:
        _note_other_velocities(sheet, result)
    if "error" not in chosen and "error" not in wanted:
        _borrow_errors(sheet, result)
    _check_companions(result, wanted)
    return result


def _note_other_velocities(sheet: Sheet, result: Assignment) -> None:
    used = result.columns["velocity"]
    epochs = [visit.velocity for visit in visits.find(sheet)]
    others = [f.name for f in ranked(sheet, "velocity") if f is not used and f not in epochs]
    if others := [name for name in others if name.lower() != "v"]:
        result.notes.append(
            f"The velocity is {used.name}, not {listing(others, 5)}; "
            "to change that, pass --column velocity=NAME."
        )


def _borrow_errors(sheet: Sheet, result: Assignment) -> None:
    velocity = result.columns["velocity"]
    if found := uncertainties.borrowed_errors(sheet, velocity):
        errors, owner = found
        result.columns["error"] = replace(errors, unit=errors.unit or owner.unit)
        result.notes.append(
            f"The errors are those of {owner.name}, taken to be {velocity.name} in another frame."
        )


def _check_companions(result: Assignment, wanted: Mapping[str, str | None]) -> None:
    """Drop a guessed column that is of no use without another; refuse a requested one."""
    chosen = result.columns
    needs = [*_PAIRS, *(pair[::-1] for pair in _PAIRS), *_OWNERS.items()]
    needs += [("pmra_error", "pmdec_error"), ("pmdec_error", "pmra_error")]
    for first, second in [*needs, ("pm_correlation", "pmra")]:
        if first in chosen and second not in chosen:
            remedy = f"name it with --column {second}=NAME_OR_NUMBER"
            if first in wanted:
                raise CatalogError(f"{first} is given without {second}: {remedy}")
            lone = chosen.pop(first)
            if first not in ("x", "y") and second not in wanted:
                result.notes.append(f"{lone.name} is not used, as no {second} was found; {remedy}.")


def ranked(sheet: Sheet, role: str) -> dict[Field, Evidence]:
    """Every column that could play a role, best first."""
    found = {
        field: score
        for field in sheet.fields
        if field.values.ndim == 1
        and (score := evidence(field, role))
        and not _is_impostor(sheet, field, role, score)
    }
    if role == "index":  # metadata mark a metallicity, and a magnesium index comes before that
        found = {f: s._replace(first_choice=s.name == 0, is_main=False) for f, s in found.items()}
    return dict(sorted(found.items(), key=lambda item: item[1], reverse=True))


def candidates(sheet: Sheet, role: str) -> list[Field]:
    """The columns that fit a role best, judged by metadata, then by name, then by unit."""
    scores = ranked(sheet, role)
    found = [field for field, score in scores.items() if score == max(scores.values())]
    usable = [field for field in sheet.fields if field.values.ndim == 1]
    if role == "velocity":
        epochs = [visit.velocity for visit in visits.find(sheet)]
        if found := [field for field in found if field not in epochs] or epochs[:1]:
            return found
        speeds = [f for f in usable if f.unit and factor(f.unit, "km/s")]
        errors = [e for f in speeds for e in uncertainties.errors_of(sheet, f, True)]
        found = [f for f in speeds if f not in errors and not _is_other_speed(f)]
        return found or [f for f in candidates(sheet, "redshift") if redshift.could_be(sheet, f)]
    if role == "index" and not found:
        return [f for f in usable if f.key.rstrip("0123456789") == "feh"]
    if role == "membership" and not found and (section := sheet.named("section")):
        return [section] if values.are_flags(section) else []
    return found


def _is_other_speed(field: Field) -> bool:
    """Widths, errors and transverse speeds are in km/s too."""
    words = ("sig", "disp", "err", "sini", "vt", "vmic", "vmac", "xi", "broad", "fwhm", "rot")
    said = f"{field.ucd} {field.description.lower()}"
    return (
        is_error(field)
        or any(word in field.key for word in words)
        or any(word in said for word in ("turb", "disp", "rotat", "width", "tangential"))
        or any(evidence(field, role) for role in ("velocity_radial", "velocity_tangential"))
    )


def _is_impostor(sheet: Sheet, field: Field, role: str, score: Evidence) -> bool:
    """Whether a usual name means something else here: a magnitude, or a row number."""
    if known_unit(field.unit) == ("mag", 1.0):
        return role != "index"
    if role == "time":
        return field.unit.lower() in ("s", "sec", "min", "h", "hr", "ks")
    if role == "id":
        return score.name == UNNAMED and field.values.dtype.kind == "f"
    if score.in_metadata:
        # A UCD does not tell a flag or a count from the quantity that it is about.
        needs_unit = role == "velocity" and score.name == UNNAMED
        return needs_unit and not field.unit and field.values.dtype.kind != "f"
    if field.key in ("v", "r") and not field.unit and field.name != "v":
        return any(f.key in ("b", "g", "i", "b-v", "v-i", "v-r", "g-r") for f in sheet.fields)
    if field.key in ("mg", "cat"):  # not the magnitude M_G, nor a catalogue's name
        return not field.name.startswith(("Mg", "mg", "CaT"))
    if field.key == "index":
        return bool(np.strings.isdigit(field.text()).all())
    return False


def _distinct_positions(sheet: Sheet, fields: list[Field], role: str) -> list[Field]:
    """One column, if those that can be read hold the same positions, as VizieR's often do."""
    angles = {}
    for field in fields:
        try:
            angles[field] = values.degrees(sheet, field, role)
        except CatalogError:
            continue
    if not angles:
        return fields[:1]
    fullest = min(angles, key=lambda field: np.isnan(angles[field]).sum())
    agree = all(np.mean(abs(a - angles[fullest]) > _SAME_PLACE) < 0.05 for a in angles.values())
    return [fullest] if agree else list(angles)


def requested(sheet: Sheet, wanted: str) -> Field:
    """The column NAME_OR_NUMBER, or NAME_OR_NUMBER:UNIT with its unit replaced."""
    name, _, unit = wanted.rpartition(":")
    if name and unit and not sheet.named(wanted):
        return replace(sheet.require(name.strip()), unit=unit.strip())
    return sheet.require(wanted)


def check_roles(columns: Mapping[str, str | int | None] | None) -> dict[str, str | None]:
    """The user's choices, with None for a role that is to stay empty."""
    if not isinstance(columns, Mapping | None):
        raise CatalogError('columns must map roles to columns, such as {"velocity": "vhel"}')
    wanted: dict[str, str | None] = {}
    for written, name in (columns or {}).items():
        role = str(written).strip().lower().replace("-", "_")
        if role not in ROLES:
            raise CatalogError(f"unknown column role {brief(role)!r}: choose from {listing(ROLES)}")
        wanted[role] = None if str(name).strip().lower() == "none" else str(name).strip()
    return wanted
