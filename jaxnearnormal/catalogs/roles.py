"""Which column plays which role."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from jaxnearnormal.catalogs import values
from jaxnearnormal.catalogs.errors import CatalogError, brief, listing
from jaxnearnormal.catalogs.sheet import Field, Sheet, name_key
from jaxnearnormal.catalogs.units import factor, known_unit

ROLES = (
    *("id", "ra", "dec", "radius", "x", "y"),
    *("velocity", "error", "index", "index_error", "membership"),
)

# Names as `name_key` leaves them, in tiers: a later tier counts only if the earlier find nothing.
_NAMES = {
    "id": (
        "id starid",
        "star target targetid starname",
        "name object objid objectid objname identifier designation",
        "sourceid source gaia gaiaid gaiasourceid gaiadr2 gaiadr3 gaiaedr3 apogeeid",
        "sdss 2mass",
    ),
    "ra": ("ra raj2000 ra2000 raicrs rightascension alphaj2000 targetra", "alpha"),
    "dec": (
        "dec de decl dej2000 decj2000 de2000 dec2000 deicrs decicrs declination deltaj2000 "
        "targetdec",
        "delta",
    ),
    "radius": ("radius rproj rprojected projectedradius rell rcirc", "rad r rgc rgal"),
    "x": ("x",),
    "y": ("y",),
    "velocity": (
        "velocity velocities vel vlos losv losvelocity lineofsightvelocity vhel vhelio vh hv hrv "
        "rv rvel radvel vrad vr radialvelocity heliocentricvelocity heliorv rvhel rvhelio "
        "vhelioavg vbary vobs rvdr2 rvdr3 dr2radialvelocity cz",
        "v",
    ),
    "index": ("index sigmg sigmamg mg mgindex", "feh metallicity mh met", "ewcat cat ewca"),
    "membership": (
        "membership mmb mm memb mem member pmem pmemb pmember pmembership memprob membprob "
        "memberprob probmem probmember membershipprob membershipprobability prob probability",
    ),
}
_TIERS = {role: [set(tier.split()) for tier in tiers] for role, tiers in _NAMES.items()}
_ERROR_WORDS = ("e", "err", "error", "errors", "unc", "uncertainty", "sig", "sigma", "d")
_BARE_ERRORS = set(_ERROR_WORDS[:-1])
_VELOCITIES = set().union(*_TIERS["velocity"])
_ALL_NAMES = _BARE_ERRORS.union(*(tier for tiers in _TIERS.values() for tier in tiers))
_SAME_PLACE = 10 / 3600  # degrees; positions at different epochs differ by less


def is_usual_name(header: str) -> bool:
    return name_key(header) in _ALL_NAMES


def assign(sheet: Sheet, wanted: Mapping[str, str | None]) -> tuple[dict[str, Field], list[str]]:
    """The column for each role that has one, and notes on the choices made."""
    chosen = {role: _requested(sheet, name) for role, name in wanted.items() if name is not None}
    if "error" in chosen and chosen["error"] is chosen.get("velocity"):
        raise CatalogError(f"column {chosen['error'].name} is given as both velocity and error")
    taken = {field.name for field in chosen.values()}
    notes = []
    for role in ("velocity", *(role for role in ROLES if role != "velocity")):
        if role in wanted:
            continue
        if role in ("error", "index_error"):
            owner = chosen.get("velocity" if role == "error" else "index")
            found = _errors_of(sheet, owner, role == "error") if owner else []
        else:
            found = candidates(sheet, role)
        found = [field for field in found if field.name not in taken]
        if role == "radius" and "ra" in chosen:
            # Beside positions, a name such as Rad is as likely to be each object's own size.
            found = [f for f in found if f.key in _TIERS[role][0] or f.name == "_r"]
        if role == "id" or (role in ("ra", "dec") and _agree(sheet, found, role)):
            found = found[:1]
        if len(found) == 1:
            chosen[role] = found[0]
            taken.add(found[0].name)
        elif found and role in ("velocity", "error", "ra", "dec"):
            raise CatalogError(
                f"the {role} column is ambiguous between {sheet.numbered(found)}: "
                f"choose one with --column {role}=NAME_OR_NUMBER"
            )
        elif found:
            notes.append(
                f"No {role} is used, because it could be any of {listing(f.name for f in found)}; "
                f"choose one with --column {role}=NAME."
            )
    if "velocity" not in chosen:
        raise CatalogError(
            f"no velocity column found: {sheet.contents()}; "
            "name it with --column velocity=NAME_OR_NUMBER"
        )
    for first, second in (("ra", "dec"), ("dec", "ra"), ("x", "y"), ("y", "x")):
        if first in chosen and second not in chosen:
            remedy = f"name it with --column {second}=NAME_OR_NUMBER"
            if first in wanted:
                raise CatalogError(f"{first} is given without {second}: {remedy}")
            lone = chosen.pop(first)
            if first in ("ra", "dec") and second not in wanted:
                notes.append(f"{lone.name} is not used, as no {second} was found; {remedy}.")
    if "index_error" in chosen and "index" not in chosen:
        raise CatalogError("index_error is given without index: add --column index=NAME_OR_NUMBER")
    return chosen, notes


def candidates(sheet: Sheet, role: str) -> list[Field]:
    """The columns that could play a role, judged by name and then by unit."""
    usable = [field for field in sheet.fields if field.values.ndim == 1]
    for tier in _TIERS[role]:
        if found := [f for f in usable if f.key in tier and not _is_impostor(sheet, f, role)]:
            return found
    if role == "velocity":
        speeds = [f for f in usable if f.unit and factor(f.unit, "km/s")]
        errors = [e for f in speeds for e in _errors_of(sheet, f, True)]
        return [f for f in speeds if f not in errors and not _is_other_speed(f)]
    if role in ("ra", "dec"):
        return [f for f in usable if f.ucd.lower().replace("_", ".").startswith(f"pos.eq.{role}")]
    if role == "index":
        return [f for f in usable if f.key.rstrip("0123456789") == "feh"]
    return []


def _is_other_speed(field: Field) -> bool:
    """Widths, errors and transverse speeds are in km/s too."""
    words = ("sig", "disp", "err", "sini", "vt", "vmic", "vmac", "xi", "broad", "fwhm", "rot")
    return field.name.startswith("e_") or any(word in field.key for word in words)


def _is_impostor(sheet: Sheet, field: Field, role: str) -> bool:
    """Whether a usual name means something else here: a magnitude, or a row number."""
    if known_unit(field.unit) == ("mag", 1.0):
        return role != "index"
    if field.key in ("v", "r") and not field.unit and field.name != "v":
        return any(f.key in ("b", "g", "i", "b-v", "v-i", "v-r", "g-r") for f in sheet.fields)
    if field.key in ("mg", "cat"):  # not the magnitude M_G, nor a catalogue's name
        return not field.name.startswith(("Mg", "mg", "CaT"))
    if field.key == "index":
        return bool(np.strings.isdigit(field.text()).all())
    return False


def _error_names(key: str) -> set[str]:
    return {key + word for word in _ERROR_WORDS} | {
        word + joint + key for word in _ERROR_WORDS for joint in ("", "in", "of", "on")
    }


def _errors_of(sheet: Sheet, owner: Field, is_velocity: bool) -> list[Field]:
    if exact := sheet.named(f"e_{owner.name}"):
        return [exact]
    tiers = [_error_names(owner.key)]
    if is_velocity:
        # Such as vhel with verr, unless there is a column v that verr belongs to.
        free = _VELOCITIES - {field.key for field in sheet.fields}
        tiers += [set().union(*map(_error_names, free)), _BARE_ERRORS]
    for tier in tiers:
        found = [f for f in sheet.fields if f.key in tier and f.name != owner.name]
        if found := [f for f in found if known_unit(f.unit) != ("mag", 1.0) or not is_velocity]:
            return found
    return []


def _agree(sheet: Sheet, fields: list[Field], role: str) -> bool:
    """Whether several coordinate columns are the same positions, as VizieR often gives."""
    if len(fields) < 2:
        return False
    first, *others = (values.degrees(sheet, field, role) for field in fields)
    return all(
        np.mean(np.abs(other - first) > _SAME_PLACE) < 0.05
        and np.isnan(first).sum() <= np.isnan(other).sum()
        for other in others
    )


def _requested(sheet: Sheet, wanted: str) -> Field:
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
