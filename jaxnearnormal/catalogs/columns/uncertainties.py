"""Which column holds the errors of another."""

import re
from dataclasses import replace

import numpy as np

from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.table import cells, values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet
from jaxnearnormal.catalogs.table.units import factor, known_unit
from jaxnearnormal.catalogs.table.vocabulary import BARE_ERRORS, ERROR_WORDS, VELOCITIES, is_error

_SIDES: tuple[tuple[str, str], ...] = (
    ("lo", "hi"),
    ("low", "high"),
    ("lo", "up"),
    ("low", "up"),
    ("lower", "upper"),
)
_SIDES += (("minus", "plus"), ("m", "p"), ("neg", "pos"), ("down", "up"), ("l", "u"))
_VAGUE = re.compile(r"\d+$|delta.?v|sig|sd$|std|rms")
_FRAME = re.compile(r"helio(centric)?|hel|bary(centric)?|[gl]sr|corr(ected)?|obs|raw|geo|topo|cmb")


def errors_of(sheet: Sheet, owner: Field, is_velocity: bool = False) -> list[Field]:
    """The candidates, by the file's metadata and then by name."""
    others = [f for f in sheet.fields if f.name != owner.name and f.values.ndim == 1]
    if is_velocity:
        others = [f for f in others if known_unit(f.unit) != ("mag", 1.0)]
    if exact := sheet.named(f"e_{owner.name}"):
        upper = sheet.named(f"E_{owner.name}")
        return [_mean_of(sheet, exact, upper) if upper else exact]
    if signed := _after_sign(sheet, owner):
        return [signed]
    if described := [f for f in others if _is_said_to_belong(sheet, f, owner)]:
        if len(described) == 2 and all(_is_one_sided(f) for f in described):
            return [_mean_of(sheet, *described)]
        return [f for f in described if f.key in _error_names(owner.key)] or described
    tiers = [_error_names(owner.key)]
    if numbered := re.fullmatch(r"(\D+)(\d+)", owner.key):  # rv1 with rv_err1
        tiers[0] |= {name + numbered[2] for name in _error_names(numbered[1])}
    if is_velocity:
        # Such as vhel with verr, unless there is a column v that verr belongs to.
        free = VELOCITIES - {field.key for field in sheet.fields}
        tiers += [set().union(*map(_error_names, free)), BARE_ERRORS]
    by_key = {f.key: f for f in others}
    for tier in tiers:
        if found := [f for f in others if f.key in tier]:
            if sorted(("+" in f.name) - ("-" in f.name) for f in found) == [-1, 1]:
                return [_mean_of(sheet, *found)]
            # A bare "error" among several belongs to the column before it.
            beside = [f for f in found if _follows(sheet, f, owner) and f.key in BARE_ERRORS]
            return beside or found
        for name in sorted(tier):
            for low, high in _SIDES:
                if name + low in by_key and name + high in by_key:
                    return [_mean_of(sheet, by_key[name + low], by_key[name + high])]
    last = BARE_ERRORS | {owner.key + "std"}
    return [f for f in others if f.key in last and _follows(sheet, f, owner)]


def borrowed_errors(sheet: Sheet, owner: Field) -> tuple[Field, Field] | None:
    """The errors of the same velocities in another frame, and the column that they belong to."""
    for other in sheet.fields:
        if other.name == owner.name or other.values.ndim != 1 or not _is_velocity(other):
            continue
        if len(found := errors_of(sheet, other)) == 1 and _same_measurement(sheet, owner, other):
            return found[0], other
    return None


def spare_errors(sheet: Sheet, velocity: Field) -> list[Field]:
    """Columns that look like errors on some velocity, or lie nameless beside this one."""
    names = set().union(*map(_error_names, VELOCITIES))
    return [
        f
        for f in sheet.fields
        if _FRAME.sub("", f.key) in names
        or re.match(r"(e|err|sig|sigma)(rv|vel|vh|vlos)|(rv|vel|vh|vlos).*(err|unc)", f.key)
        or (_follows(sheet, f, velocity) and not sheet.headless and _VAGUE.match(f.key))
        or (f.unit and (is_error(f) or "err" in f.key) and factor(f.unit, "km/s"))
    ]


def is_doubtful(sheet: Sheet, errors: Field, index: Field | None) -> bool:
    """Whether a column called just "error" stands beside the index rather than the velocity."""
    return errors.key in BARE_ERRORS and index is not None and _follows(sheet, errors, index)


def _after_sign(sheet: Sheet, owner: Field) -> Field | None:
    """Errors in the next column after a ±, or in the one after a column of ± alone."""
    after = [i for i, field in enumerate(sheet.fields) if _follows(sheet, field, owner)]
    if not after or not (field := sheet.fields[after[0]]).is_text or field.values.ndim != 1:
        return None
    sample = [cells.tidy(cell) for cell in field.values[:20].tolist() if not cells.is_null(cell)]
    if not sample or not all(map(cells.PLUS_MINUS.match, sample)):
        return None
    if all(map(cells.PLUS_MINUS.fullmatch, sample)):
        return next(iter(sheet.fields[after[0] + 1 :]), None)
    bare = [cells.PLUS_MINUS.sub("", cells.tidy(cell)) for cell in field.values.tolist()]
    return replace(field, values=np.array(bare, field.values.dtype))


def _error_names(key: str) -> set[str]:
    return {key + word for word in ERROR_WORDS} | {
        word + joint + key for word in ERROR_WORDS for joint in ("", "in", "of", "on")
    }


def _follows(sheet: Sheet, field: Field, owner: Field) -> bool:
    place = sheet.places.get(field.token, 0)
    return place > 0 and sheet.fields[place - 1].name == owner.name


def _is_said_to_belong(sheet: Sheet, field: Field, owner: Field) -> bool:
    if not (field.ucd or field.description) or not is_error(field):
        return False
    if field.name[:2] in ("e_", "E_") and sheet.named(field.name[2:]):
        return False
    if re.search(rf"(?<!\S){re.escape(owner.name)}(?![^\s,;.])", field.description):
        return True
    if owner.ucd and field.ucd == f"stat.error;{owner.ucd}".removesuffix(";meta.main"):
        return sum(f.ucd == owner.ucd for f in sheet.fields) == 1
    return _follows(sheet, field, owner) and field.unit == owner.unit


def _is_one_sided(field: Field) -> bool:
    return bool(re.search("lower|upper|negative|positive", field.description.lower()))


def _mean_of(sheet: Sheet, low: Field, high: Field) -> Field:
    """Errors below and above as one column. Where one is blank, the other holds for both."""
    try:
        a, b = (abs(values.numbers(sheet, f, values.NEGATIVE_NULLS).values) for f in (low, high))
    except CatalogError:
        return low
    mean = (np.fmin(a, b) + np.fmax(a, b)) / 2
    return replace(
        low, name=f"mean of {low.name} and {high.name}", values=mean, mask=np.isnan(mean)
    )


def _is_velocity(field: Field) -> bool:
    named = field.key in VELOCITIES or _FRAME.sub("", field.key) in VELOCITIES
    return named or bool(field.unit and not is_error(field) and factor(field.unit, "km/s"))


def _same_measurement(sheet: Sheet, one: Field, other: Field) -> bool:
    """Whether two columns differ only by a change of frame, going by name or by value."""
    stems = [_FRAME.sub("", f.key) for f in (one, other)]
    if stems != [one.key, other.key] and all(stem in VELOCITIES for stem in stems):
        return True
    try:
        a, b = (values.numbers(sheet, f).values for f in (one, other))
    except CatalogError:
        return False
    both = np.isfinite(a + b)
    return bool(both.sum() > 2 and np.std((a - b)[both]) < min(0.5, 0.05 * np.std(a[both])))
