"""What marks a column for a role: its UCD, its description and its name."""

import re
from typing import NamedTuple

from jaxnearnormal.catalogs.table.sheet import Field, name_key

# Names as `name_key` leaves them, in tiers from the surest down.
_NAMES = {
    "id": (
        "id starid",
        "star target targetid starname",
        "name object objid objectid objname identifier designation",
        "sourceid source gaia gaiaid gaiasourceid gaiadr2 gaiadr3 gaiaedr3 gaiadr2id gaiadr3id "
        "gaiaedr3id gaiadr2sourceid gaiadr3sourceid gaiaedr3sourceid apogeeid",
        "sdss 2mass",
    ),
    "ra": (
        "ra raj2000 ra2000 raicrs rightascension alphaj2000 alpha2000 targetra raj20000",
        "alpha",
    ),
    "dec": (
        "dec de decl dej2000 decj2000 declj2000 de2000 dec2000 deicrs decicrs declination "
        "deltaj2000 delta2000 targetdec decj20000",
        "delta",
    ),
    "radius": ("radius rproj rprojected projectedradius rell rcirc", "rad r rgc rgal"),
    "x": ("x",),
    "y": ("y",),
    "velocity": (
        "velocity velocities vel vlos losv losvelocity lineofsightvelocity vhel vhelio vh hv hrv "
        "rv rvel radvel vrad vr radialvelocity heliocentricvelocity heliorv rvhel rvhelio "
        "vhelioavg vbary vobs rvdr2 rvdr3 dr2radialvelocity cz czhel czhelio vodot vrhel vrhelio "
        "velcalib",
        "v",
    ),
    "redshift": ("z redshift zspec specz zsp zhel zhelio zobs zbest",),
    "index": (
        "index sigmg sigmamg mg mgindex",
        "feh metallicity mh met fehcat fehspec",
        "ewcat cat ewca sigmaewcat",
    ),
    "membership": (
        "membership mmb mm memb mem member pmem pmemb pmember pmembership memprob membprob "
        "memberprob probmem probmember membershipprob membershipprobability prob probability",
    ),
    "time": (
        "mjd hjd bjd jd hmjd bmjd mhjd rjd mjdobs obsmjd mjdmid bjdtdb hjdutc juliandate",
        "date dateobs obsdate utdate dateut observationdate dateofobservation time epoch year",
    ),
    "pmra": (
        "pmra pmracosdec pmracosde pmrastar pmalpha mura mualpha mualphastar mualphacosdelta "
        "gaiapmra pmragaia",
    ),
    "pmdec": ("pmdec pmde pmdelta mudec mudelta gaiapmdec pmdecgaia",),
    "pm_correlation": (
        "pmcorrelation pmcorr pmcor pmrapmdeccorr pmrapmdecor pmrapmdecorr gaiapmrapmdeccorr",
    ),
    "velocity_radial": ("velocityradial vpmr vposr",),
    "velocity_tangential": ("velocitytangential vpmt vpost",),
    "system": ("galaxy gal system host dsph dwarf cluster",),
}
TIERS = {role: [set(tier.split()) for tier in tiers] for role, tiers in _NAMES.items()}
VELOCITIES = set().union(*TIERS["velocity"])
ERROR_WORDS = ("e", "err", "error", "errors", "unc", "uncertainty", "sig", "sigma", "epsilon", "d")
BARE_ERRORS = set(ERROR_WORDS[:-1])
_HEADER_ROLES = [role for role in TIERS if role not in ("system", "time")]
_USUAL = BARE_ERRORS.union(TIERS["time"][0], *(t for role in _HEADER_ROLES for t in TIERS[role]))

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
    r"veloc\.(gc|lsr)|pos\.(galactocentric|lsr)|galactocentric|standard of rest|\b[gl]sr\b|"
    r"literature|previous|uncorrected|b?1950|fk4"
)
_ERROR = re.compile(r"(?:\S+ ){0,4}?\(?(?:errors?|uncertaint(?:y|ies))\b")
_NOT_ERROR = re.compile(
    r"error.weighted|(?:and|with)(?: its| their)? (?:error|uncert)|^(?:error )?correlation"
)


class Evidence(NamedTuple):
    """How well a column fits a role. Greater is better."""

    first_choice: bool
    in_metadata: bool
    in_ucd: bool
    is_main: bool
    name: int  # 0 for the best tier of names, and less for each after it


UNNAMED = -9


def is_usual_name(header: str) -> bool:
    return name_key(header) in _USUAL


def evidence(field: Field, role: str) -> Evidence | None:
    """None if nothing speaks for the role, or the file's metadata speak against it."""
    ucd, words = field.ucd, field.description.lower()
    key = re.sub(r"(minus)?\d{5,8}$", "", field.key) if role == "time" else field.key
    rank = next((-i for i, tier in enumerate(TIERS[role]) if key in tier), UNNAMED)
    if not (ucd or words):
        return None if rank == UNNAMED else Evidence(True, False, False, False, rank)
    if is_error(field) or (re.match(r"[flnoqru]_", field.name) and rank == UNNAMED):
        return None
    in_ucd = role in _UCDS and bool(re.match(_UCDS[role], ucd))
    described = role in _DESCRIPTIONS and bool(re.match(_DESCRIPTIONS[role], words))
    is_main = in_ucd and "main" in ucd
    if not is_main and denies(field, role):
        return None
    if not (in_ucd or described) and rank == UNNAMED:
        return None
    second = bool(_SECOND.search(f"{ucd} {words}")) and not re.match(_LEAD + "heliocentric", words)
    return Evidence(not second, in_ucd or described, in_ucd, is_main, rank)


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


def frame(field: Field) -> str | None:
    """ "gsr" or "lsr" for velocities from which the Sun's motion has been taken out."""
    words = field.description.lower()
    if re.match(_LEAD + "(helio|bary)centric", words) or re.search("hel|bary", field.key):
        return None
    said = f"{field.key} {field.ucd} {words}"
    if re.search(r"lsr|local standard of rest", said):
        return "lsr"
    return (
        "gsr" if re.search(r"gsr|galactocentric|galactic (standard|rest)|veloc\.gc", said) else None
    )
