"""A model with every default resolved against a catalogue: all that a result must record."""

import json
from dataclasses import asdict, dataclass, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.catalogs.auxiliary import read_velocities
from jaxnearnormal.catalogs.errors import plural
from jaxnearnormal.kinematics import guess as first_look
from jaxnearnormal.kinematics.foreground import bin_sample, milky_way_gaussians
from jaxnearnormal.kinematics.options import ModelOptions
from jaxnearnormal.kinematics.priors import Ranges, apply_user_ranges, default_ranges
from jaxnearnormal.kinematics.splines import percentile_knots
from jaxnearnormal.kinematics.tracers import KINDS, Tracer

Floats = NDArray[np.float64]
FEWEST_STARS = 5
_MEMBERS_FOR_MORE_KNOTS = (200, 500, 1000)
_BROAD = np.array([40.0, 80.0, 160.0])  # foreground widths, km/s, for an unknown line of sight


@dataclass(frozen=True, kw_only=True)
class Specification:
    """Plain numbers and names that, with the catalogue, fix the posterior."""

    family: str
    calibration: str
    knots: dict[str, list[float]]
    """Radii for each profile in the model. Empty lists, for constants, if there are no radii."""
    priors: Ranges
    start: dict[str, float]
    foreground: str
    """``"fitted"``, ``"sample"``, ``"membership"`` or ``"none"``."""
    foreground_table: list[list[float]]
    """The sample's kernel centres and weights, or the Gaussians' prior means and widths."""
    tracer: Tracer
    reference_radius: float
    """Where the odds of membership equal ``density_ratio``."""
    window: tuple[float, float] | None
    rotation_angle: float

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def outline(self) -> dict[str, Any]:
        """The model as JSON for people to read: a foreground sample is counted, not listed."""
        outline = json.loads(json.dumps(self.to_dict()))
        if self.foreground == "sample":
            outline["foreground_table"] = f"{len(self.foreground_table[0])} kernels"
        return outline

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Specification":
        rebuilt: dict[str, Any] = {
            "tracer": Tracer(**stored["tracer"] | {"values": tuple(stored["tracer"]["values"])}),
            "priors": {name: tuple(bounds) for name, bounds in stored["priors"].items()},
            "window": stored["window"] and tuple(stored["window"]),
        }
        return cls(**stored | rebuilt)


def specify(catalog: Catalog, options: ModelOptions) -> tuple[Catalog, Specification]:
    """The stars that the model will see, with notes on what was chosen, and the model."""
    foreground, sample = _foreground_kind(catalog, options)
    catalog = _usable_stars(catalog, options, foreground)
    notes: list[str] = []
    guess, gaussians = _first_look(catalog, foreground, notes)
    tracer = _tracer(catalog, options, guess.likely(), notes)
    if foreground in ("fitted", "sample") and catalog.radius is not None:
        guess = first_look.weigh_by_radius(guess, _log_tracer(catalog.radius, tracer, notes))
    known = np.array([]) if catalog.index is None else catalog.index[np.isfinite(catalog.index)]
    index = options.index and foreground != "none" and len(np.unique(known)) >= FEWEST_STARS
    if options.index and catalog.index is not None and not index:
        why = "there is no foreground" if foreground == "none" else "too few stars have one"
        notes.append(f"The chemical index is not used, because {why}.")
    ranges, start = default_ranges(
        catalog,
        guess,
        family=options.family,
        foreground=foreground,
        index=index,
        halo=foreground != "sample" and not options.paper and _line_of_sight(catalog) is not None,
        rotation=options.rotation,
    )
    calibration = options.calibration or ("paper" if options.paper else "exact")
    if "h3_fraction" in ranges and calibration == "paper":
        raise ValueError("Table 1 has a gap at h4 = 0 when h3 is free; use the exact calibration")
    if foreground in ("none", "membership") and options.tracer is not None:
        notes.append("The tracer density does not enter the likelihood with this foreground.")
    specification = Specification(
        family=options.family,
        calibration=calibration,
        knots=_knots(catalog, options, guess.likely(), ranges),
        priors=apply_user_ranges(ranges, options.priors, options.family),
        start={name: float(value) for name, value in start.items()},
        foreground=foreground,
        foreground_table=[row.tolist() for row in sample or gaussians],
        tracer=tracer,
        reference_radius=_hundred_parsecs(catalog) if options.paper else 0.0,
        window=options.window and (float(options.window[0]), float(options.window[1])),
        rotation_angle=float(options.rotation_angle),
    )
    return replace(catalog, notes=(*catalog.notes, *notes)), specification


def _foreground_kind(catalog: Catalog, options: ModelOptions) -> tuple[str, tuple[Floats, ...]]:
    choice = options.foreground
    if choice is None:
        clean_mock = catalog.source.get("foreground_fraction") == 0
        return "none" if clean_mock else "fitted", ()
    if isinstance(choice, str) and choice in ("fitted", "membership", "none"):
        return choice, ()
    if isinstance(choice, str | PathLike):
        if not Path(choice).is_file():
            raise ValueError(
                f"unknown foreground {fspath(choice)!r}; choose fitted, membership or none, "
                "or give the path of a file of velocities"
            )
        choice = read_velocities(choice)
    if hasattr(choice, "to_value"):
        choice = choice.to_value("km/s")
    return "sample", bin_sample(choice)


def _usable_stars(catalog: Catalog, options: ModelOptions, foreground: str) -> Catalog:
    if options.rotation and catalog.x is None:
        raise ValueError("rotation needs positions: give ra and dec, or x and y")
    if foreground == "membership":
        if catalog.membership is None:
            raise ValueError("foreground 'membership' needs a column with the role membership")
        catalog = catalog.select(np.isfinite(catalog.membership), "no membership probability")
    if options.window is not None:
        low, high = options.window
        inside = (catalog.velocity >= low) & (catalog.velocity <= high)
        if inside.sum() < FEWEST_STARS:
            raise ValueError(f"only {inside.sum()} stars lie in the velocity window; widen it")
        catalog = catalog.select(inside, "outside the velocity window")
    if len(catalog) < FEWEST_STARS:
        raise ValueError(f"a fit needs at least {FEWEST_STARS} stars, not {len(catalog)}")
    if np.ptp(catalog.velocity) == 0:
        raise ValueError("every star has the same velocity; check which column holds it")
    return catalog


def _first_look(
    catalog: Catalog, foreground: str, notes: list[str]
) -> tuple[first_look.Guess, tuple[Floats, ...]]:
    """The first guess, and the centres of the priors on the foreground's means and widths."""
    velocity, error, system = catalog.velocity, catalog.error, catalog.system
    if foreground == "none":
        return first_look.members_only(velocity, error, np.ones(len(catalog))), ()
    direction, systemic = _line_of_sight(catalog), system.velocity if system else None
    if foreground == "membership" and catalog.membership is not None:
        if catalog.membership.sum() < FEWEST_STARS:
            raise ValueError("the membership probabilities leave too few members; check the column")
        guess = first_look.members_only(velocity, error, catalog.membership)
    elif direction:
        guess = first_look.find_system(velocity, error, *milky_way_gaussians(*direction), systemic)
    else:
        guess = first_look.find_system_anywhere(velocity, error, systemic)
    if direction:
        means, widths = milky_way_gaussians(*direction)
    else:
        # Kept well broader than the system, so that the two cannot trade places.
        widths = _BROAD * max(1, 3 * guess.dispersion / _BROAD[0])
        means = np.full(3, np.median(velocity))
        if foreground != "sample":
            notes.append("With no sky position, the foreground is three broad Gaussians.")
    wild = (np.abs(velocity - means[-1]) > 6 * np.hypot(widths[-1], error)) & (
        np.abs(velocity - guess.mean) > 10 * np.hypot(guess.dispersion, error)
    )
    if wild.any() and foreground != "sample":
        reach = np.abs(velocity[wild] - means[-1]).max()
        means, widths = np.append(means, means[-1]), np.append(widths, reach)
        notes.append(
            f"One more, very broad, foreground Gaussian takes the {plural(wild.sum(), 'star')} "
            "far in velocity from both the system and the Milky Way."
        )
    return guess, (means, widths)


def _line_of_sight(catalog: Catalog) -> tuple[float, float] | None:
    system = catalog.system
    if system is not None and system.ra is not None and system.dec is not None:
        return system.ra, system.dec
    return None


def _knots(
    catalog: Catalog, options: ModelOptions, likely: NDArray[np.bool_], ranges: Ranges
) -> dict[str, list[float]]:
    asked = options.knot_counts()
    profiles = [name for name in ("mu", "sigma", "h4", "rotation") if name in ranges]
    if catalog.radius is None:
        if any(count > 1 for count in asked.values()):
            raise ValueError("radial profiles need positions or radii; give them, or use one knot")
        return {name: [] for name in profiles}
    default = 4 if options.paper else 1 + sum(likely.sum() >= n for n in _MEMBERS_FOR_MORE_KNOTS)
    # Where the foreground is heavy, the outer percentiles of all stars hold no members.
    radius = catalog.radius if options.paper or likely.mean() > 0.8 else catalog.radius[likely]
    counts = {name: int(asked.get(name, default)) for name in profiles}
    return {name: percentile_knots(radius, count).tolist() for name, count in counts.items()}


def _tracer(
    catalog: Catalog, options: ModelOptions, likely: NDArray[np.bool_], notes: list[str]
) -> Tracer:
    if catalog.radius is None:
        if options.tracer not in (None, "uniform"):
            raise ValueError("a tracer density needs positions or radii; give them, or drop it")
        return Tracer("uniform")
    if isinstance(options.tracer, Tracer):
        return options.tracer
    size = _half_light_radius(catalog)
    text = fspath(options.tracer or ("steep" if options.paper else "plummer"))
    if text.lower().partition(":")[0] not in KINDS and Path(text).is_file():
        tracer, remarks = Tracer.from_file(text, catalog)
        notes.extend(remarks)
        return tracer
    tracer = Tracer.parse(text, size or float(np.median(catalog.radius[likely])) or 1.0)
    if size is None and tracer.kind != "uniform":
        notes.append(
            "No half-light radius is known, so the median radius of likely members, "
            f"{tracer.size:.3g} {catalog.radius_unit}, stands in for it."
        )
    return tracer


def _log_tracer(radius: Floats, tracer: Tracer, notes: list[str]) -> Floats:
    values = tracer.log_density(radius)
    beyond = int(np.isneginf(values).sum())
    if beyond > len(values) - FEWEST_STARS:
        raise ValueError("the stars lie beyond the King profile's tidal radius; check its size")
    if beyond:
        notes.append(f"{beyond} stars lie beyond the tidal radius, so they cannot be members.")
    return values


def _half_light_radius(catalog: Catalog) -> float | None:
    """Circularised, in the catalogue's unit of radius."""
    system = catalog.system
    if system is None or system.half_light_radius is None:
        return catalog.source.get("half_light_radius_kpc") if catalog.radius_unit == "kpc" else None
    arcmin = system.half_light_radius * float(np.sqrt(1 - system.ellipticity))
    if catalog.radius_unit == "kpc" and system.distance:
        return float(np.radians(arcmin / 60)) * system.distance
    return arcmin if catalog.radius_unit == "arcmin" else None


def _hundred_parsecs(catalog: Catalog) -> float:
    distance = catalog.system and catalog.system.distance
    if catalog.radius_unit == "arcmin" and distance:
        return 60 * float(np.degrees(0.1 / distance))
    return 0.1 if catalog.radius_unit == "kpc" else 0.0
