"""What proposes a column for a role: its name, its description, its UCD or its unit."""

import re
from typing import NamedTuple

from jaxnearnormal.catalogs.table.sheet import Field, Sheet, name_words
from jaxnearnormal.catalogs.table.units import factor
from jaxnearnormal.catalogs.table.vocabulary import (
    ERROR_WORDS,
    Name,
    is_other,
    is_usual_name,
    read_name,
)

# Each pattern covers UCD1+ and the UCD1 that VizieR still serves, with "_" read as ".".
_UCDS = {
    "id": r"id\.(main|target|star)|meta\.id(;meta\.main|;src)*$",
    "ra": r"pos\.eq\.ra",
    "dec": r"pos\.eq\.dec",
    "radius": r"pos\.ang\.?dist",
    "velocity": r"veloc\.(hc|barycenter|lsr|gc)|spect\.dopplerveloc|phys\.veloc;.*(helio|bary)",
    "redshift": r"redshift\.hc|src\.redshift(?!\.phot)",
    "index": r"phys\.abund\.(fe|z)\b",
    "membership": r"code\.memb|meta\.code\.member",
    "time": r"time\.(date|epoch)|time$",
    "pmra": r"pos\.eq\.pmra|pos\.pm;pos\.eq\.ra",
    "pmdec": r"pos\.eq\.pmdec|pos\.pm;pos\.eq\.dec",
    "pm_correlation": r"stat\.correlation;pos\.pm;pos\.eq\.ra;pos\.pm",
    "system": r"id\.parent|meta\.id\.parent",
}
# A UCD of one of these kinds rules out every role that it does not match.
_TELLING = re.compile(
    r"phot\.|record|meta\.record|id\.(field|parent|plate|fiber)|meta\.id\.parent|inst\.id|"
    r"meta\.id;(obs|instr)|veloc\.(disp|rotat|micro)|phys\.veloc\.(disp|rotat|micro)|"
    r"time\.(exptime|duration|period)|extension\.|phys\.(ang)?size|phys\.temp|"
    r"pos\.(eq\.pm|pm)|data\.link|meta\.ref|pos\.gal|pos\.cartesian\.z"
)
_LEAD = (
    r"(?:(?:the|mean|weighted|average[d]?|combined|measured|observed|final|adopted|stellar|"
    r"gaia|e?dr\d|absolute|barycentric|heliocentric|solar|rest|frame|spectroscopic)[ ,-]+)*"
)
_DESCRIPTIONS = {
    "id": r"(?:\S+ ){0,2}(?:star|target|object|source)(?:'s)? (?:id\b|identifi|name|designation|"
    r"number)|(?:unique |original \S+ )?(?:identifier|designation)\b(?! of the (?:mask|field|sp))|"
    r"(?:name|identifi\w+) of the (?:star|target|object|source)",
    "ra": _LEAD + "right ascension(?! (?:offset|proper|diff))",
    "dec": _LEAD + "declination(?! (?:offset|proper|diff|sign))",
    "radius": r"(?:projected|angular|elliptical) (?:radius|distance|separation) (?:from|to) .*cent",
    "velocity": _LEAD + r"(?:radial|line.of.sight|heliocentric|barycentric) velocit(?:y|ies)"
    r"(?! (?:disp|corr|diff|offset|flag|var|scatter|qual|std|standard|ref|source|grad|ampl|semi))",
    "redshift": _LEAD + r"redshift(?! (?:flag|qual|ref|source))",
    "index": _LEAD + r"(?:metallicity|iron abundance|\[fe/h\])(?! (?:disp|flag|of the templ))",
    "membership": r"(?:cluster )?(?:membership|probability (?:of )?(?:being a )?member)",
    "time": _LEAD + r"(?:(?:modified )?julian da|[mhb]?jd\b|(?:ut )?date\b.{0,8} obs|obs\w+ date)",
    "pmra": _LEAD + r"proper motion,? (?:in|along) (?:the )?(?:ra\b|r\.a|right asc)",
    "pmdec": _LEAD + r"proper motion,? (?:in|along) (?:the )?(?:de\b|dec)",
    "pm_correlation": r"correlation between (?:pmra and pmde|proper motion in r.* and proper mot)",
}
_OTHERWISE = {
    "id": r"(?:slit ?)?(?:mask|field|plate|fib(?:er|re)|slit|spectrum|exposure|observation|run|"
    r"record|running|sequential|host)\b",
    "velocity": r".{0,25}(?:magnitude|rotation|microturb|dispersion|velocity correction)",
    "redshift": r".{0,25}(?:magnitude|photometric|metallicity|height)",
    "radius": r".{0,25}(?:magnitude|stellar radius|effective radius|half.light radius of)",
    "time": r".{0,25}(?:exposure time|integration|position|coordinate|reference epoch)",
}
# True to the role, but second to a column that is not like this.
_SECOND = re.compile(
    r"veloc\.(gc|lsr)|pos\.(galactocentric|lsr)|galactocentric|standard of rest|[gl]sr\b|"
    r"literature|previous|older|uncorrected|b?1950|fk4"
)
_ERROR = re.compile(r"(?:\S+ ){0,4}?\(?(?:errors?|uncertaint(?:y|ies))\b")
_NOT_ERROR = re.compile(
    r"error.weighted|(?:and|with)(?: its| their)? (?:error|uncert)|^(?:error )?correlation"
)
_NOT_ALONG_SIGHT = re.compile("turb|disp|rotat|width|broad|tangential|transverse|component")
_UNNAMED = Name(False, -9, False)
LAST_RESORT, LOOSE, SURE = range(3)


class Claim(NamedTuple):
    """What speaks for a column before its values are looked at."""

    level: int  # SURE stands unless the values refute it; the others need their support
    is_first_choice: bool
    metadata: tuple[bool, bool, bool]  # whether they mark it at all, by UCD, and as the main one
    name: Name


def claim(sheet: Sheet, field: Field, role: str) -> Claim | None:
    """None if nothing speaks for the role, or the name or the metadata speak against it."""
    ucd, words = field.ucd, field.description.lower()
    name = read_name(field.name, role) or _UNNAMED
    in_ucd = role in _UCDS and bool(re.match(_UCDS[role], ucd))
    described = role in _DESCRIPTIONS and bool(re.match(_DESCRIPTIONS[role], words))
    is_main = in_ucd and "main" in ucd and role != "index"
    is_speed = role == "velocity" and bool(field.unit) and _is_plain_speed(field)
    if not (in_ucd or described or is_speed or name != _UNNAMED) or field.values.ndim != 1:
        return None
    # By the convention of CDS, r_NAME is the reference for NAME, f_NAME its flag, and so on.
    if re.match("[flnoqru]_", field.name) and (name == _UNNAMED or sheet.named(field.name[2:])):
        return None
    if is_error(field) or (not is_main and denies(field, role)):
        return None
    if field.key == "vr" and not described and sheet.keys & {"vphi", "vtheta"}:
        return None  # one component in polar coordinates
    if "velocitytrue" in sheet.keys and not name.is_understood:
        return None  # a mock's truth, such as is_member
    if name.is_understood or described or is_main:
        level = SURE
    elif name == _UNNAMED and role in ("velocity", "index") and is_other(name_words(field.name)):
        return None  # a UCD does not tell a width or a flag from the quantity that it is about
    else:
        level = SURE if in_ucd else LOOSE
    second = bool(_SECOND.search(f"{field.key} {ucd} {words}")) and not _is_heliocentric(field)
    if role == "velocity":
        second |= bool(re.search(r"gaia|dr\d|obs|raw|geo|topo", field.key))
    elif role == "index":  # magnesium comes first, and calcium depends on the star's luminosity
        second, level = name.tier != 0, LAST_RESORT if name.tier == -3 else level
    return Claim(level, not second, (in_ucd or described, in_ucd, is_main), name)


def denies(field: Field, role: str) -> bool:
    """Whether the file's metadata say that a column is something else."""
    words = field.description.lower()
    if _TELLING.match(field.ucd) and not (role in _UCDS and re.match(_UCDS[role], field.ucd)):
        return True
    described = role in _DESCRIPTIONS and re.match(_DESCRIPTIONS[role], words)
    return bool(role in _OTHERWISE and re.match(_OTHERWISE[role], words) and not described)


def is_error(field: Field) -> bool:
    """Whether the file itself says that a column holds uncertainties."""
    words = field.description.lower()
    return bool(
        field.name.startswith(("e_", "E_"))
        or re.match(r"error|stat\.error", field.ucd)
        or (_ERROR.match(words) and not _NOT_ERROR.search(words))
    )


def is_any_error(field: Field) -> bool:
    """As `is_error`, or with a word for an error anywhere in its name."""
    named = ERROR_WORDS.intersection(name_words(field.name)) or re.search("err|unc", field.key)
    return bool(named) or is_error(field)


def frame(field: Field) -> str | None:
    """The standard of rest, "gsr" or "lsr", of velocities that lack the Sun's motion."""
    words = field.description.lower()
    if _is_heliocentric(field):
        return None
    said = f"{field.key} {field.ucd} {words}"
    if re.search(r"lsr|local standard of rest", said):
        return "lsr"
    is_galactic = re.search(r"gsr|galactocentric|galactic (standard|rest)|veloc\.gc", said)
    return "gsr" if is_galactic else None


def _is_heliocentric(field: Field) -> bool:
    said = re.match(_LEAD + "(helio|bary)centric", field.description.lower())
    return bool(said or re.search("hel|bary", field.key))


def _is_plain_speed(field: Field) -> bool:
    """Widths, errors and transverse speeds are in km/s too."""
    return not (
        is_any_error(field)
        or re.search("^v[tmxyz]|^[uw]$|sig", field.key)
        or _NOT_ALONG_SIGHT.search(f"{field.ucd} {field.description.lower()}")
        or any(is_usual_name(field.name, f"velocity_{way}") for way in ("radial", "tangential"))
    ) and bool(factor(field.unit, "km/s"))
