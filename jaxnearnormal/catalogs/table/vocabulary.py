"""What a column's name says: a stem that marks a role, and the words around it."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from jaxnearnormal.catalogs.table.sheet import name_words

FRAME = "helio(centric)?|hel|bary(centric)?|[gl]sr|obs|raw|geo|topo|odot|calib"
_ALONG = f"({FRAME}|los|lineofsight|rad|radial)"
_EQUINOX = "([jb]?(2000|1950)0?|icrs|fk5|deg|hms|dms|sexa?)*"
_GAIA = r"(gaia(e?dr\d)?)"
CROSS_MATCH = f"{_GAIA}?source(id)?|{_GAIA}(id)?|apogeeid|sdss|2mass"
# Patterns for names without case, punctuation or unit, in tiers from the surest down.
_STEMS = {
    "id": (
        "(star)?id",
        "star(name)?|target(id)?",
        "name|obj(ect)?id|object|objname|identifier|designation",
        CROSS_MATCH.removesuffix("|sdss|2mass"),
        "sdss|2mass",
    ),
    "ra": (f"(ra|rightascension|alpha(?=.)){_EQUINOX}", "alpha"),
    "dec": (f"(de|dec|decl|declination|delta(?=.)){_EQUINOX}", "delta"),
    "radius": ("radius|rproj(ected)?|projectedradius|rell|rcirc", "rad|r|rgc|rgal"),
    "x": ("x",),
    "y": ("y",),
    "velocity": (
        f"(?!velocityradial){_ALONG}*(r?vel|velocity|velocities|h?rv|v[rh]|hv|cz){_ALONG}*|"
        f"{_ALONG}+v|v{_ALONG}+",
        "v",
    ),
    "redshift": ("z|redshift|z(spec|sp|hel|helio|obs|best)|specz",),
    "index": (
        "index|(sig|sigma)?mg(index)?",
        "(feh|metallicity)(cat)?",
        "mh|met",
        "(sigma|sum)?(ew)?cat|ewca",
    ),
    "membership": (
        "(p|prob)?(memb?|member|membership)(prob|probability|flag)?|mmb?|prob(ability)?",
    ),
    "time": (
        "(obs)?([mhbr]|[hb]m|mh)?jd(obs|mid|tdb|utc)?|juliandate",
        "(obs|ut|observation)?date(obs|ut|ofobservation)?|time|epoch|year",
    ),
    "pmra": ("(pm|mu)(ra|alpha)(star|cos(dec?|delta))?",),
    "pmdec": ("(pm|mu)(dec?|delta)",),
    "pm_correlation": ("pm(rapmdec?)?cor(r|relation)?",),
    "velocity_radial": ("velocityradial|vpmr|vposr",),
    "velocity_tangential": ("velocitytangential|vpmt|vpost",),
    "system": ("galaxy|gal|system|host|dsph|dwarf|cluster",),
}
# Words that leave a measurement what it is.
_QUALIFIER = (
    r"(mean|avg|ave|average|weighted|final|best|adopted|comb|combined|measured|spec|star|target|"
    r"obj|object|gaia|e?dr\d)*"
)
# Stems that say too little to stand beside a word that is not understood.
_ALONE = re.compile("alpha|delta|index|mg|mh|met|cat|mm|prob(ability)?|time|epoch|year|z")
_UNQUALIFIED = ("id", "radius", "x", "y", "system")
# Words that make a column something about the quantity, or another quantity.
_OTHER = re.compile(
    r"[bdfnqxyz]|no?n|nb|num|count|flags?|ref|qual|snr?|chi|off|offset|delta|diff|min|max|lim|res|"
    r"std|sd|rms|var|scatter|skew|kurt|amp|true|model|pred|sys|cen|cent(er|re)|cluster|host|field|"
    r"plate|pm|mu|dec?|ra|mag|abs|tan|t|phi|theta|esc|circ|mic|mac|xi|sun|solar|tell|sky|prior|"
    r".*(templ|phot|disp|broad|sini|turb|rot|fwhm|width|method|source|chisq|correction|parallax).*"
)
ERROR_WORDS = frozenset(
    {"e", "er", "err", "errs", "error", "errors", "stderr", "unc", "uncert", "uncertainty"}
    | {"sig", "sigma", "epsilon"}
)
_MOST_WORDS = 16


class Name(NamedTuple):
    """How plainly a name marks a role. Greater is plainer."""

    is_understood: bool  # whether every word is
    tier: int  # 0 for the surest stems, and less for each tier after them
    is_bare: bool  # whether it is the stem alone


@lru_cache(4096)
def read_name(name: str, role: str) -> Name | None:
    """None unless the name has a stem of the role, and no word that changes its meaning."""
    words = name_words(name)
    key = "".join(words)
    key = re.sub(r"(minus)?\d{5,8}$", "", key) if role == "time" else key
    if len(words) > _MOST_WORDS or len(key) > 100:
        return None
    around = "" if role in _UNQUALIFIED else _QUALIFIER
    patterns = [re.compile(f"{around}(?P<stem>{stem}){around}") for stem in _STEMS[role]]
    for tier, pattern in enumerate(patterns):
        if found := pattern.fullmatch(key):
            return Name(True, -tier, found["stem"] == key)
    for tier, pattern in enumerate(patterns if around else ()):
        for start, stop in _runs(len(words)):
            found = pattern.fullmatch("".join(words[start:stop]))
            if found and not _ALONE.fullmatch(found["stem"]):
                rest = words[:start], words[stop:]
                return None if any(map(is_other, rest)) else Name(False, -tier, False)
    return None


def is_other(words: tuple[str, ...]) -> bool:
    """Whether these words speak of an error, a flag, a width or the like."""
    runs = ("".join(words[start:stop]) for start, stop in _runs(len(words[:_MOST_WORDS])))
    return any(run in ERROR_WORDS or _OTHER.fullmatch(run) for run in runs)


@lru_cache(4096)
def errors_for(name: str) -> frozenset[str]:
    """The names, as keys, whose errors this could name: ``vel_err_avg`` gives ``velavg``."""
    words = name_words(name)[:_MOST_WORDS]
    key = "".join(words)
    cuts = {len("".join(words[:count])) for count in range(len(words) + 1)}
    found = set()
    for word in (*ERROR_WORDS, "d"):
        for match in re.finditer(word, key):
            start, stop = match.span()
            if start in cuts or stop == len(key) or word.startswith("err"):
                found |= {key[:start] + key[stop:]}
                found |= {re.sub("^(in|of|on)", "", key[stop:])} if not start else set()
    return frozenset(found - {""})


def is_usual_name(header: str, role: str | None = None) -> bool:
    """Whether every word is understood, for this role or for any that marks a line as a header."""
    if role is not None:
        return bool((name := read_name(header, role)) and name.is_understood)
    if "".join(name_words(header)) in ERROR_WORDS:
        return True
    names = {role: read_name(header, role) for role in _STEMS if role != "system"}
    return any(n and n.is_understood and (r != "time" or not n.tier) for r, n in names.items())


def _runs(count: int) -> Iterator[tuple[int, int]]:
    """Every run of adjacent words, longest first."""
    return ((i, i + size) for size in range(count, 0, -1) for i in range(count - size + 1))
