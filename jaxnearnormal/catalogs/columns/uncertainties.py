"""Which column holds the errors of another."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from jaxnearnormal.catalogs.columns import checks
from jaxnearnormal.catalogs.columns.claims import claim, is_any_error, is_error
from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.table import cells, values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet, name_words
from jaxnearnormal.catalogs.table.units import factor, known_unit
from jaxnearnormal.catalogs.table.vocabulary import (
    ERROR_WORDS,
    FRAME,
    errors_for,
    is_other,
    is_usual_name,
    read_name,
)

_SIDES = "lo:hi low:high lo:up low:up lower:upper minus:plus m:p neg:pos down:up l:u"


def errors_of(sheet: Sheet, owner: Field, role: str = "") -> list[Field]:
    """The columns that are named after it, or else described as its errors, or else left over."""
    if exact := sheet.named(f"e_{owner.name}"):
        upper = sheet.named(f"E_{owner.name}")
        return [_mean_of(sheet, exact, upper) if upper else exact]
    if signed := _after_sign(sheet, owner):
        return [signed]
    others = [f for f in sheet.fields if f.name != owner.name and f.values.ndim == 1]
    if role == "velocity":
        others = [f for f in others if known_unit(f.unit) != ("mag", 1.0)]
    if named := _named_after(sheet, others, lambda key: key == owner.key):
        return named
    free = [f for f in others if not _has_an_owner(sheet, f)]
    if described := [f for f in free if _is_said_to_belong(sheet, f, owner)]:
        is_pair = len(described) == 2 and all(map(_is_one_sided, described))
        return [_mean_of(sheet, *described)] if is_pair else described
    bare = [f for f in free if f.key.rstrip("0123456789") in (*ERROR_WORDS, f"{owner.key}std")]
    beside = [f for f in bare if _follows(sheet, f, owner)]
    if role != "velocity":
        own = read_name(owner.name, role) if role else None
        # Such as pmra_err beside pmra_gaia.
        alike = own and _named_after(sheet, free, lambda key: _is_stem(key, role, owner))
        return alike or beside
    # Such as verr beside vhel, or a bare "error", which among several is the one that follows.
    bare = [f for f in bare if f.key in ERROR_WORDS]
    for found in (
        _joined(sheet, bare) or [f for f in beside if not f.key.endswith("std")],
        _named_after(sheet, free, lambda key: is_usual_name(key, role)),
        bare or beside,
        _named_after(sheet, free, lambda key: key == "", bare=True),
    ):
        if found := [f for f in found if checks.could_be_errors(sheet, f, owner)]:
            return found
    return []


def borrowed_errors(sheet: Sheet, owner: Field) -> tuple[Field, Field] | None:
    """The errors of the same velocities in another frame, and the column that they belong to."""
    for other in sheet.fields:
        if other.name == owner.name or not claim(sheet, other, "velocity"):
            continue
        found = errors_of(sheet, other)
        is_whole = len(found) == 1 and checks.could_be_errors(sheet, found[0], owner)
        if is_whole and _same_measurement(sheet, owner, other):
            return found[0], other
    return None


def spare_errors(sheet: Sheet, velocity: Field, used: Collection[Field]) -> list[Field]:
    """Unused columns that belong to no other, and whose values could be the velocity's errors."""
    taken = {field.token for field in used}
    likely: list[Field] = []
    possible: list[Field] = []
    for field in sheet.fields:
        if field.token in taken or field.values.ndim != 1:
            continue
        if _has_an_owner(sheet, field) and not _may_not_be_of_light(sheet, field):
            continue
        is_named = is_any_error(field) or re.search("sig|sd$|std|rms|^(d|delta|s)r?v", field.key)
        if not is_named and (is_other(name_words(field.name)) or errors_of(sheet, field)):
            continue
        sizes = checks.sample(sheet, field, "error").values
        if not (sizes.size and factor(field.unit or "km/s", "km/s")) or "mag" in field.key:
            continue
        # Unlike magnitudes, errors span a good part of their own size.
        is_like = (sizes % 1).any() and sizes.min() > 0 and np.ptp(sizes) > np.median(sizes) / 2
        if (is_named or is_like) and checks.could_be_errors(sheet, field, velocity):
            (likely if is_named or _follows(sheet, field, velocity) else possible).append(field)
    return likely or possible


def is_doubtful(sheet: Sheet, errors: Field, index: Field | None) -> bool:
    """Whether a column called just "error" stands beside the index rather than the velocity."""
    return errors.key in ERROR_WORDS and index is not None and _follows(sheet, errors, index)


def _named_after(
    sheet: Sheet, fields: list[Field], is_owner: Callable[[str], bool], bare: bool = False
) -> list[Field]:
    """The columns named as errors of an owner, with those below and above it joined."""

    def fits(name: str) -> bool:
        return name in ERROR_WORDS if bare else any(map(is_owner, errors_for(name)))

    if not bare and (found := [f for f in fields if fits(f.name)]):
        return _joined(sheet, found) or found
    by_key = {f.key: f for f in fields}
    for low, high in (pair.split(":") for pair in _SIDES.split()):
        for key, field in by_key.items():
            stem = key.removesuffix(low)
            if stem != key and stem + high in by_key and fits(stem):
                return [_mean_of(sheet, field, by_key[stem + high])]
    return []


def _joined(sheet: Sheet, fields: list[Field]) -> list[Field]:
    signs = sorted(("+" in f.name) - ("-" in f.name) for f in fields)
    return [_mean_of(sheet, *fields)] if signs == [-1, 1] else []


def _has_an_owner(sheet: Sheet, errors: Field) -> bool:
    """Whether it is named after a column, and that has no e_NAME for its errors already."""
    keys = errors_for(errors.name) & sheet.keys
    # Case tells sigma_v from the error of the magnitude V.
    named = (f for f in sheet.fields if f.key in keys) if keys else ()
    owners = (f for f in named if len(f.name) > 1 or f.name in errors.name)
    return any(sheet.named(f"e_{owner.name}") in (None, errors) for owner in owners)


def _may_not_be_of_light(sheet: Sheet, errors: Field) -> bool:
    """Whether a name such as Verr, beside the magnitude V, holds values too large for one."""
    if "v" not in errors_for(errors.name) or errors.unit == "mag":
        return False
    return bool(np.median(checks.sample(sheet, errors, "error").values.tolist() or 0) > 0.3)


def _is_stem(key: str, role: str, owner: Field) -> bool:
    return key in owner.key and is_usual_name(key, role)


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


def _follows(sheet: Sheet, field: Field, owner: Field) -> bool:
    place = sheet.places.get(field.token, 0)
    return place > 0 and sheet.fields[place - 1].name == owner.name


def _is_said_to_belong(sheet: Sheet, field: Field, owner: Field) -> bool:
    if not (field.ucd or field.description) or not is_error(field):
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


def _same_measurement(sheet: Sheet, one: Field, other: Field) -> bool:
    """Whether two columns differ only by a change of frame, going by name or by value."""
    stems = [re.sub(f"{FRAME}|corr(ected)?|cmb", "", f.key) for f in (one, other)]
    is_named_so = stems != [one.key, other.key] and stems[0] == stems[1]
    return checks.agree(sheet, one, other, "velocity", within=0.5 if is_named_so else 0.01)
