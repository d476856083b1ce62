"""The LaTeX and footnote marks that journals leave in names, units and cells."""

import re

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\}"
_INVISIBLE = re.compile(
    r"\\(?:[hv]?phantom|[hv]space\*?|label|(?:text|row|cell)?color|rule(?:\[[^]]*\])?\{[^{}]*\})"
    rf"\s*{_GROUP}"
)
_NOTE = re.compile(rf"\\(?:tablenotemark|tablefootmark|tnote|footnotemark)\s*({_GROUP}|\[\w+\])")
_COMMAND = re.compile(r"\\([A-Za-z]+|.?)")
_STYLE = re.compile(
    r"(?:math|text)\w*|rm|bf|it|sc|tt|sf|em|emph|[mh]box|ensuremath|colhead|dcolhead|nocolhead|"
    r"boldsymbol|bm|boldmath|left|right|(?:script|footnote)size|small|tiny|ph[dnms]|object|num|"
    r"underline|makecell|shortstack|centering|!|/|\(|\)|"
)
_SYMBOLS = (
    {"pm": "±", "textpm": "±", "kms": "km/s", "masyr": "mas/yr", "micron": "um", "AA": "Angstrom"}
    | {"lt": "<", "gt": ">", "leq": "<", "geq": ">", "le": "<", "ge": ">", "sim": "~"}
    | {"langle": "<", "rangle": ">", "textminus": "-", "textendash": "-", "textemdash": "-"}
    | {"arcmin": "'", "prime": "'", "arcsec": "''", "checkmark": "yes", "ddagger": "‡"}
    | {"textunderscore": "_", "textsuperscript": "^", "ast": "*", "star": "*"}
    | dict.fromkeys(("circ", "deg", "degr", "degree", "arcdeg", "textdegree"), "°")
    | dict.fromkeys(("dag", "dagger", "textdagger"), "†")
    | dict.fromkeys(("fs", "farcs", "fdg", "farcm"), ".")
    | dict.fromkeys(("nodata", "ldots", "cdots", "dots", "textellipsis"), "...")
    | dict.fromkeys((",", ";", ":", " ", "\\", "quad", "qquad", "thinspace", "enspace"), " ")
)
_MARKS = re.compile(r"(?:\^\s*\(?(?:[a-z](?:, ?[a-z])*(?![A-Za-z])|[*†‡§]+)\)?|[†‡§ᵃᵇᶜᵈᵉᶠ])")


def plain(text: str) -> str:
    r"""Without LaTeX: ``$-{1.9}_{-0.2}^{+0.1}$`` is ``-1.9_-0.2^+0.1``, and ``\sigma`` sigma."""
    if not ("\\" in text or "$" in text or "{" in text) or len(text) > 2000:
        return text
    text = _NOTE.sub("^a", _INVISIBLE.sub("", text)).replace("~", " ")
    text = re.sub(r"\\text(?:super)script", "^", text)
    text = re.sub(r"[${}]", "", _COMMAND.sub(_spell, text))
    return " ".join(re.sub(r"\^\s*(?=[°'])", "", re.sub(r"([_^]) +", r"\1", text)).split())


def _spell(match: re.Match[str]) -> str:
    command = match[1]
    return _SYMBOLS.get(command, "" if _STYLE.fullmatch(command) else command)


def without_marks(text: str) -> str:
    """Without footnote marks, such as ``^a`` or a dagger."""
    return _MARKS.sub("", text).strip() if "^" in text or not text.isascii() else text
