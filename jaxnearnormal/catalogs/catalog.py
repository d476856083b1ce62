"""The stars that a fit sees."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.errors import CatalogError, brief, plural, printable
from jaxnearnormal.catalogs.sheet import Field
from jaxnearnormal.catalogs.system import System
from jaxnearnormal.catalogs.units import factor

_COMPLETE = ("velocity", "error", "radius", "x", "y", "ra", "dec")
_ARRAYS = (*_COMPLETE, "index", "index_error", "membership")
_LIMITS = {
    "velocity": (-299792.458, 299792.458, "be below the speed of light, in km/s"),
    "error": (0, np.inf, "not be negative"),
    "radius": (0, np.inf, "not be negative"),
    "index_error": (0, np.inf, "not be negative"),
    "dec": (-90, 90, "be from -90 to 90 degrees"),
    "membership": (0, 1, "be a probability from 0 to 1"),
}
_UNSET: Any = None  # for arrays that construction always fills in


@dataclass(frozen=True, eq=False, repr=False)
class Catalog:
    """One entry a star, as read-only float64 arrays. Only ``velocity`` is required.

    Lists, pandas Series and Quantities are accepted. Values are taken as final: it is
    `read_catalog` that combines repeats, computes radii and removes perspective rotation.

    Attributes:
        velocity, error: Line-of-sight velocity and its uncertainty, km/s.
        id: Names, as strings; by default the numbers from 1.
        radius: Circularised projected radius, in ``radius_unit``.
        radius_unit: "arcmin", "kpc", or "" if unknown.
        x, y: Offsets along the major and minor axes, in ``radius_unit``.
        ra, dec: Degrees.
        index, index_error: A chemical index called ``index_name``; NaN where missing.
        membership: Probabilities that came with the data; NaN where missing.
        system: The galaxy or cluster.
        skipped: How many rows were left out, by reason.
        notes: What was assumed or done on the way in.
        source: Where the data came from and which columns were used.
    """

    velocity: np.ndarray
    error: np.ndarray = _UNSET
    id: np.ndarray = _UNSET
    radius: np.ndarray | None = None
    radius_unit: str = ""
    x: np.ndarray | None = None
    y: np.ndarray | None = None
    ra: np.ndarray | None = None
    dec: np.ndarray | None = None
    index: np.ndarray | None = None
    index_error: np.ndarray | None = None
    index_name: str | None = None
    membership: np.ndarray | None = None
    system: System | None = None
    skipped: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.velocity is None:
            raise CatalogError("a catalogue needs velocities")
        if not isinstance(self.system, System | None):
            raise CatalogError('system must be a System, such as System.preset("fornax")')
        unit = self._radius_unit()
        arrays = {
            name: _floats(name, getattr(self, name), unit)
            for name in _ARRAYS
            if getattr(self, name) is not None
        }
        if arrays["velocity"].ndim != 1 or not arrays["velocity"].size:
            raise CatalogError("velocity must be a one-dimensional array with at least one star")
        count = len(arrays["velocity"])
        notes = tuple(self.notes)
        if "error" not in arrays:
            notes += ("There are no velocity errors, so the velocities are taken as exact.",)
        for name in ("error", "index_error") if "index" in arrays else ("error",):
            if arrays.setdefault(name, np.zeros(count)).ndim == 0:
                arrays[name] = np.full(count, arrays[name])
        arrays["id"] = np.array(np.arange(1, count + 1) if self.id is None else self.id).astype(str)
        _check(arrays, count)
        if "index" in arrays:
            missing = np.isnan(arrays["index"] + arrays["index_error"])
            if lost := int((missing & ~np.isnan(arrays["index"])).sum()):
                notes += (f"The index is not used for {plural(lost, 'star')} with no error on it.",)
            arrays["index"][missing] = arrays["index_error"][missing] = np.nan
        for array in arrays.values():
            array.flags.writeable = False
        index_name = (self.index_name or "index") if "index" in arrays else None
        settled = {"radius_unit": unit, "notes": notes, "index_name": index_name}
        for name, value in (arrays | settled).items():
            object.__setattr__(self, name, value)

    def _radius_unit(self) -> str:
        if self.radius_unit not in ("arcmin", "kpc", ""):
            raise CatalogError(
                f'radius_unit must be "arcmin", "kpc" or "", not {self.radius_unit!r}'
            )
        given = str(getattr(self.x if self.radius is None else self.radius, "unit", None) or "")
        if self.radius_unit or not given:
            return self.radius_unit
        return "arcmin" if factor(given, "deg") else "kpc"

    def __len__(self) -> int:
        return len(self.velocity)

    def __repr__(self) -> str:
        name = f" of {self.system.name}" if self.system and self.system.name else ""
        return f"<Catalog{name}: {plural(len(self), 'star')}>"

    def select(self, mask: Any, reason: str = "not selected") -> "Catalog":
        """The stars where ``mask`` is true. The rest are counted in ``skipped`` as ``reason``."""
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != (len(self),):
            raise CatalogError(f"the mask must be {len(self)} booleans, one for each star")
        if not mask.any():
            raise CatalogError(f"no star is left: all {len(self)} are skipped ({reason})")
        skipped = dict(self.skipped)
        if not mask.all():
            skipped[reason] = skipped.get(reason, 0) + int((~mask).sum())
        arrays = {name: getattr(self, name) for name in (*_ARRAYS, "id")}
        subset = {name: array[mask] for name, array in arrays.items() if array is not None}
        return replace(self, skipped=skipped, **subset)

    def describe(self) -> str:
        """What was understood, as ``jaxnearnormal inspect`` prints it."""
        source, lines = self.source, []
        if "format" in source:
            origin = source.get("path") or source.get("vizier") or "memory"
            lines.append(("Source", f"{origin} ({source['format']})"))
        if self.system:
            lines += [("System", line) for line in _describe_system(self.system)]
        used = source.get("columns", {})
        lines += [("Columns", f"{role} = {name}") for role, name in used.items()]
        rows = f" from {plural(source['rows'], 'row')}" if "rows" in source else ""
        lines.append(("Stars", f"{len(self)}{rows}"))
        lines.append(("Velocity", _spread(self.velocity, "km/s")))
        lines.append(("Error", _spread(self.error, "km/s")))
        if self.radius is None:
            lines.append(("Radius", "none, so a fit has no radial profiles"))
        else:
            lines.append(("Radius", _spread(self.radius, self.radius_unit or "(unit unknown)")))
        if self.index is not None and (known := self.index[~np.isnan(self.index)]).size:
            stars = plural(known.size, "star")
            lines.append(("Index", f"{self.index_name} for {stars}, {_spread(known, '')}"))
        if self.membership is not None:
            stars = plural(int((~np.isnan(self.membership)).sum()), "star")
            lines.append(("Membership", f"given for {stars}, sum {np.nansum(self.membership):.1f}"))
        skipped = [f"{plural(count, 'row')}: {why}" for why, count in self.skipped.items()]
        lines += [("Skipped", line) for line in skipped or ["none"]]
        lines += [("Notes", note) for note in self.notes]
        above = ["", *(label for label, _ in lines)]
        return "\n".join(
            f"{'' if label == previous else label:<12}{printable(text)}"
            for (label, text), previous in zip(lines, above, strict=False)
        )


def _floats(name: str, given: Any, radius_unit: str) -> np.ndarray:
    try:
        column = Field.of(name, given)
        text = column.text() if column.is_text and column.values.ndim == 1 else None
        cells = column.values if text is None else np.where(text == "", "nan", text)
        values = np.where(column.mask, np.nan, cells.astype(np.float64))
    except (ValueError, TypeError) as error:
        raise CatalogError(f"{name} must hold numbers: {brief(error)}") from None
    bases = {"velocity": "km/s", "error": "km/s", "ra": "deg", "dec": "deg"}
    base = radius_unit if name in ("radius", "x", "y") else bases.get(name)
    if base and column.unit:
        multiple = factor(column.unit, "deg" if base == "arcmin" else base)
        if multiple is None:
            raise CatalogError(f"{name} is in {column.unit}, which cannot be converted to {base}")
        values *= multiple * (60 if base == "arcmin" else 1)
    return values


def _check(arrays: dict[str, np.ndarray], count: int) -> None:
    for name, needed in (("x", "y"), ("y", "x"), ("ra", "dec"), ("dec", "ra")):
        if name in arrays and needed not in arrays:
            raise CatalogError(f"{name} is given without {needed}")
    if "index_error" in arrays and "index" not in arrays:
        raise CatalogError("index_error is given without index")
    for name, array in arrays.items():
        if array.shape != (count,):
            raise CatalogError(f"{name} has shape {array.shape}, but there are {count} velocities")
        if name == "id":
            continue
        low, high, rule = _LIMITS.get(name, (-np.inf, np.inf, ""))
        faults = {
            "be finite (read_catalog skips and counts incomplete rows)": (
                ~np.isfinite(array) if name in _COMPLETE else np.isinf(array)
            ),
            rule: (array < low) | (array > high),
        }
        for demand, bad in faults.items():
            if bad.any():
                star = brief(arrays["id"][bad.argmax()], 40)
                raise CatalogError(f"{name} is {array[bad][0]:g} for star {star}: it must {demand}")


def _spread(values: np.ndarray, unit: str) -> str:
    low, middle, high = np.percentile(values, [0, 50, 100])
    return f"median {middle:.5g}, from {low:.5g} to {high:.5g} {unit}".rstrip()


def _describe_system(system: System) -> list[str]:
    templates = {
        "name": "{name}",
        "ra": "centre {ra:.4f} {dec:+.4f} deg, position angle {position_angle:g} deg, "
        "ellipticity {ellipticity:g}",
        "half_light_radius": "half-light radius {half_light_radius:g} arcmin",
        "distance": "distance {distance:g} kpc",
        "pmra": "proper motion {pmra:g}, {pmdec:g} mas/yr",
        "velocity": "systemic velocity {velocity:g} km/s",
    }
    known = system.to_dict()
    return [text.format(**known) for key, text in templates.items() if known[key] is not None]
