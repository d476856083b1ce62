"""What is known about a stellar system before its velocities are fitted."""

import dataclasses
import difflib
import functools
import math
import os
import re
import tomllib
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxnearnormal.catalogs.cells import MINUS_SIGNS, sexagesimal
from jaxnearnormal.catalogs.decoding import decode, read_bytes
from jaxnearnormal.catalogs.errors import CatalogError, brief, listing

# Unit, test and the test in words.
_FIELDS: dict[str, tuple[str, Any, str]] = {
    "ra": ("deg", lambda x: 0 <= x <= 360, "from 0 to 360 degrees"),
    "dec": ("deg", lambda x: abs(x) <= 90, "from -90 to 90 degrees"),
    "position_angle": ("deg", lambda x: abs(x) <= 360, "from -360 to 360 degrees"),
    "ellipticity": ("", lambda x: 0 <= x < 1, "at least 0 and below 1 (it is 1 - b/a)"),
    "half_light_radius": ("arcmin", lambda x: x > 0, "positive, in arcmin"),
    "distance": ("kpc", lambda x: x > 0, "positive, in kpc"),
    "pmra": ("mas/yr", math.isfinite, "finite, in mas/yr"),
    "pmdec": ("mas/yr", math.isfinite, "finite, in mas/yr"),
    "velocity": ("km/s", math.isfinite, "finite, in km/s"),
}

_PAPER_FORNAX: dict[str, Any] = {
    "ra": "02:39:53",
    "dec": "-34:30:32",
    "position_angle": 42.2,
    "ellipticity": 0.31,
    "distance": 138.0,
    "pmra": 0.376,
    "pmdec": -0.413,
    "references": (
        "geometry and distance: Sanders & Evans 2020, MNRAS 499, 5806",
        "half-light radius: Wang, 2019ApJ...881..118W",
        "proper motion: Gaia Collaboration, Helmi et al. 2018",
        "velocity: Walker, 2009AJ....137.3100W",
    ),
}

_ABBREVIATIONS = {
    "ant": "antlia",
    "boo": "bootes",
    "car": "carina",
    "cen": "centaurus",
    "cvn": "canesvenatici",
    "dra": "draco",
    "eri": "eridanus",
    "fnx": "fornax",
    "for": "fornax",
    "scl": "sculptor",
    "seg": "segue",
    "sex": "sextans",
    "umi": "ursaminor",
}


@dataclass(frozen=True)
class System:
    """The position, shape and motion of a galaxy or cluster. What is unknown is ``None``.

    ``ra``, ``dec`` and ``position_angle`` (of the major axis, north through east) are in degrees,
    ``half_light_radius`` in arcmin along the major axis, ``distance`` in kpc, ``pmra`` (which
    includes cos dec) and ``pmdec`` in mas/yr, and the systemic ``velocity`` in km/s. Quantities
    are converted, and ``ra`` and ``dec`` may be sexagesimal strings.
    """

    name: str | None = None
    ra: float | None = None
    dec: float | None = None
    position_angle: float = 0.0
    ellipticity: float = 0.0
    half_light_radius: float | None = None
    distance: float | None = None
    pmra: float | None = None
    pmdec: float | None = None
    velocity: float | None = None
    references: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for key in _FIELDS:
            value = getattr(self, key)
            default = getattr(System, key)
            object.__setattr__(self, key, default if value is None else _number(key, value))
        for first, second in (("ra", "dec"), ("pmra", "pmdec")):
            if (getattr(self, first) is None) != (getattr(self, second) is None):
                raise CatalogError(f"a system needs both {first} and {second}, or neither")
        cited: Any = self.references or ()
        cited = cited if isinstance(cited, list | tuple) else [cited]
        object.__setattr__(self, "references", tuple(map(str, cited)))
        if self.name is not None:
            object.__setattr__(self, "name", str(self.name))

    @classmethod
    def preset(cls, name: str, *, paper: bool = False) -> "System":
        """A known galaxy. ``paper`` gives Fornax the geometry of Sanders & Evans (2020)."""
        key = preset_name(name)
        if key is None:
            close = difflib.get_close_matches(name.lower(), _presets(), n=1, cutoff=0.75)
            hint = f" (did you mean {close[0]}?)" if close else ""
            raise CatalogError(
                f"unknown galaxy {brief(name)!r}{hint}: choose from {listing(_presets())}, "
                "or describe it with --system FILE.toml or --ra and --dec"
            )
        changes = _PAPER_FORNAX if paper and key == "fornax" else {}
        return cls(name=key, **(_presets()[key] | changes))

    @classmethod
    def preset_names(cls) -> tuple[str, ...]:
        """The names that `preset` knows."""
        return tuple(_presets())

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> "System":
        """Read a file whose keys are this class's fields. The name defaults to the file's."""
        path = Path(path)
        text, notes = decode(read_bytes(path), path.name)
        for note in notes:
            warnings.warn(f"{path.name}: {note}", stacklevel=2)
        try:
            values = tomllib.loads(text.replace("\u00a0", " ").replace("\u2212", "-"))
        except tomllib.TOMLDecodeError as error:
            raise CatalogError(
                f"{path.name} is not valid TOML: {error}; write lines such as "
                'distance = 76.5 and name = "NGC 2419", with plain quotes, in UTF-8'
            ) from None
        name = path.stem
        if len(values) == 1 and isinstance(section := next(iter(values.values())), dict):
            name = name if "system" in values else next(iter(values))
            values = section
        known = [field.name for field in dataclasses.fields(cls)]
        settings: dict[str, Any] = {}
        for written, value in values.items():
            key = written.lower().replace("-", "_").removeprefix("systemic_")
            if key not in known or key in settings:
                fault = "repeats the" if key in settings else "has an unknown"
                raise CatalogError(
                    f"{path.name} {fault} key {brief(written)!r}: the keys are {listing(known)}"
                )
            settings[key] = value
        if not settings:
            raise CatalogError(f"{path.name} sets nothing: the keys are {listing(known)}")
        try:
            return cls(**{"name": name, **settings})
        except CatalogError as error:
            raise CatalogError(f"{path.name}: {error}") from None

    def to_dict(self) -> dict[str, Any]:
        """Plain values that JSON can hold and ``System(**values)`` takes back."""
        return dataclasses.asdict(self) | {"references": list(self.references)}


def resolve_system(galaxy: "str | os.PathLike[str] | System | None", paper: bool) -> System | None:
    """The system meant by a preset's name or the path of a TOML file."""
    if galaxy is None or isinstance(galaxy, System):
        return galaxy
    if not isinstance(galaxy, str | os.PathLike):
        raise CatalogError("galaxy must be a preset's name, a System or the path of a TOML file")
    if isinstance(galaxy, str) and (
        preset_name(galaxy) or not (galaxy.lower().endswith(".toml") or os.path.isfile(galaxy))
    ):
        return System.preset(galaxy, paper=paper)
    return System.from_toml(galaxy)


def preset_name(name: str) -> str | None:
    """The preset spelled ``name``: "Centaurus I", "cen-1" and "centaurus1" are one galaxy."""
    squeezed = re.sub(r"[\s_-]|dsph$", "", name.lower().replace("ö", "o"))
    keys = {key.replace("-", ""): key for key in _presets()}
    for ending, number in (("", ""), ("1", "1"), ("2", "2"), ("i", "1"), ("ii", "2")):
        if squeezed.endswith(ending):
            stem = squeezed.removesuffix(ending)
            stem = _ABBREVIATIONS.get(stem, stem)
            if key := keys.get(stem + number) or (number == "1" and keys.get(stem)):
                return key
    return None


@functools.cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name("presets.toml").read_text(encoding="utf-8"))


def _number(key: str, given: Any) -> float:
    unit, allowed, wanted = _FIELDS[key]
    try:
        value = given
        if isinstance(value, str):
            value = _from_text(key, value.translate(MINUS_SIGNS).strip())
        number = float(value.to_value(unit) if hasattr(value, "to_value") else value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if isinstance(given, bool) or not (math.isfinite(number) and allowed(number)):
        raise CatalogError(f"{key} must be a number {wanted}, not {brief(given, 40)}")
    return number


def _from_text(key: str, text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        if key in ("ra", "dec") and (angle := sexagesimal(text)):
            value, in_degrees = angle
            return value if key == "dec" or in_degrees else 15 * value
    from astropy.units import Quantity

    return Quantity(text)
