"""The columns that could play a role, in order: a claim proposes one, and its values confirm it."""

import shlex
from typing import Any, NamedTuple

from jaxnearnormal.catalogs.columns import checks, uncertainties, visits
from jaxnearnormal.catalogs.columns.checks import CONFIRMED, DOUBTED, POSSIBLE, REFUTED
from jaxnearnormal.catalogs.columns.claims import LAST_RESORT, LOOSE, SURE, Claim, claim
from jaxnearnormal.catalogs.errors import brief, listing
from jaxnearnormal.catalogs.systems.system import System
from jaxnearnormal.catalogs.table import values
from jaxnearnormal.catalogs.table.sheet import Field, Sheet

FULLER = 3.0  # a column with this many times the values of another is not beaten by it


class Candidate(NamedTuple):
    field: Field
    claim: Claim
    verdict: int
    filled: float  # rows with a value
    has_errors: bool = False


def ranked(sheet: Sheet, role: str, system: System | None = None) -> list[Candidate]:
    """Every column that is proposed for a role and not refuted by its values, best first."""
    found = _examined(sheet, role, system or System())
    return sorted(found, key=lambda each: _merit(each, found), reverse=True)


def candidates(sheet: Sheet, role: str, system: System | None = None) -> list[Field]:
    """The best column for a role, or several if nothing tells them apart."""
    found = ranked(sheet, role, system)
    if role == "velocity" and (epochs := [visit.velocity for visit in visits.find(sheet)]):
        means = [c for c in found if c.field not in epochs and c.claim.level == SURE]
        found = means or [c for c in found if c.field is epochs[0]]
    if not found:
        section = sheet.named("section") if role == "membership" else None
        return [section] if section and values.are_flags(section) else []
    best = [each for each in found if _merit(each, found) == _merit(found[0], found)]
    if role in ("id", "system"):
        return [each.field for each in best]
    first = max(best, key=lambda each: each.filled)
    if all(checks.agree(sheet, c.field, first.field, role) for c in best if c is not first):
        best = [first]
    # A far fuller column with a weaker claim wins if it measures the same, and else is a doubt.
    fuller = [
        each
        for each in found
        if role == "velocity" and each.filled > FULLER * first.filled
        if each.claim.level == LOOSE and each.verdict > DOUBTED
    ]
    if len(fuller) == 1 and checks.agree(sheet, first.field, fuller[0].field, role, within=0.5):
        return [fuller[0].field]
    return [each.field for each in best + fuller]


def choices(sheet: Sheet, role: str, fields: list[Field]) -> str:
    """For each column, a few of its values and the flag that chooses it."""
    shown = []
    for field in fields[:6]:
        text = field.text()
        cells = [_short(c) for c in text[text != ""][:3]]
        number = sheet.places.get(field.token, -1) + 1
        is_plain = [f.name for f in sheet.fields].count(field.name) == 1
        name = field.name if is_plain and not field.name.isdecimal() else number
        flag = shlex.quote(f"{role}={name}")
        shown.append(f"--column {flag} ({listing(brief(c, 20) for c in cells) or 'no values'})")
    return " or ".join(shown)


def _examined(sheet: Sheet, role: str, system: System) -> list[Candidate]:
    found = []
    for field in sheet.fields:
        kind, proposed = role, claim(sheet, field, role)
        if not proposed and role == "velocity" and (proposed := claim(sheet, field, "redshift")):
            kind, proposed = "redshift", proposed._replace(level=LAST_RESORT)
        if not proposed:
            continue
        if role in ("id", "system"):  # which rows are one star is checked against the positions
            if proposed.name.is_understood or field.values.dtype.kind != "f":
                found.append(Candidate(field, proposed, CONFIRMED, len(sheet)))
            continue
        sample = checks.sample(sheet, field, kind)
        verdict = checks.verdict(sheet, field, kind, sample, system)
        if kind == "redshift" and field.key != "z" and not field.unit and proposed.name.is_bare:
            verdict = max(verdict, POSSIBLE)  # it can be nothing else, and reading it says more
        has_errors = role == "velocity" and verdict > REFUTED and _has_errors(sheet, field)
        if proposed.level == LOOSE and verdict == POSSIBLE and role == "velocity":
            is_supported = has_errors and sample.values.size and checks.spread(sample.values) > 1
            verdict = CONFIRMED if is_supported else DOUBTED
        if verdict > (REFUTED if proposed.level == SURE else DOUBTED):
            found.append(Candidate(field, proposed, verdict, sample.filled, has_errors))
    if not any(each.claim.level == SURE and each.claim.is_first_choice for each in found):
        # A survey's own rv_galah, with its errors, is not beaten by an rv_gaia.
        is_own = [c.has_errors and c.claim.level == LOOSE and not c.claim.name.tier for c in found]
        found = [
            each._replace(claim=each.claim._replace(level=SURE)) if own else each
            for each, own in zip(found, is_own, strict=True)
        ]
    return found


def _has_errors(sheet: Sheet, field: Field) -> bool:
    if own := uncertainties.errors_of(sheet, field, "velocity"):
        return checks.could_be_errors(sheet, own[0], field)
    attached = field.is_text and any("±" in c or "+" in c[1:] for c in field.values[:20].tolist())
    return attached or bool(uncertainties.borrowed_errors(sheet, field))


def _merit(one: Candidate, rivals: list[Candidate]) -> tuple[Any, ...]:
    peers = [c for c in rivals if c.verdict > DOUBTED and c.claim.level >= one.claim.level]
    # In a joined table the other survey's columns have metadata, and the table's own have none.
    all_described = all(c.field.ucd or c.field.description for c in rivals)
    return (
        one.verdict > DOUBTED,
        one.claim.level,
        FULLER * one.filled >= max((c.filled for c in peers), default=0),
        one.claim.is_first_choice,
        one.has_errors,
        one.claim.metadata if all_described else (),
        one.claim.name,
    )


def _short(cell: str) -> str:
    try:
        return f"{float(cell):.7g}"
    except ValueError:
        return cell
