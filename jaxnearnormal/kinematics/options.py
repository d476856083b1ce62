"""The choices that define a mixture model, as a user gives them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.core.calibration import check_calibration
from jaxnearnormal.kinematics.binaries.orbits import OrbitDistribution
from jaxnearnormal.kinematics.families import FAMILIES
from jaxnearnormal.kinematics.parts import Component
from jaxnearnormal.kinematics.tracers import Tracer

PROFILES = ("mu", "sigma", "h4", "rotation")
MOST_KNOTS = 20
_PLUMMER = (None, "plummer")
Change = Callable[[Component, Catalog], Component]


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """How to model a catalogue. Anything left at ``None`` is chosen from the data."""

    knots: int | Mapping[str, int] | None = None
    """Knots of every profile, or of each of ``mu``, ``sigma``, ``h4``, ``rotation``."""
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Lower and upper bounds that replace the default ones."""
    tracer: str | PathLike[str] | Tracer | None = None
    """The members' surface density: a name such as ``"sersic:0.8"``, or a table's path."""
    foreground: str | PathLike[str] | ArrayLike | None = None
    """``"fitted"``, ``"membership"``, ``"none"``, or a sample of velocities or its path."""
    index: bool = True
    """Whether to use the catalogue's chemical index."""
    window: tuple[float, float] | None = None
    """Keep the stars between two velocities, and truncate the likelihood to match."""
    family: str = "near-normal"
    """``"near-normal"``, ``"gaussian"`` or ``"gauss-hermite"``."""
    rotation: bool = False
    """Add a mean velocity and h3 that change sign across the rotation axis."""
    rotation_angle: float = 0.0
    """Direction of the velocity gradient, in degrees from the x (major) axis towards y."""
    calibration: str | None = None
    """``"exact"`` or ``"paper"``."""
    paper: bool = False
    """Default to the paper's calibration, tracer density and knots."""
    populations: int = 1
    """Of members, from 1 to 3, each with its own size, chemistry and velocities."""
    parts: Change | Sequence[Change] = ()
    """Functions that take each component and the catalogue, and add or swap a part of it."""
    binaries: bool = False
    """Fit the fraction of binaries, and take their motion out of the profiles."""
    binary_mass: float | None = None
    """Of the primaries, in solar masses; by default 0.8."""
    binary_pericentre: float | None = None
    """The closest allowed, in AU; by default 0.21, for a giant."""
    binary_period: tuple[float, float] | None = None
    """The mean and standard deviation of log10(period / day); by default (4.8, 2.3)."""
    error_floor: bool = False
    """Fit an error that is added in quadrature to every velocity's. It needs repeats."""
    proper_motion: bool = True
    """Whether the catalogue's proper motions weigh on membership."""

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise ValueError(f"unknown family {self.family!r}; choose {', '.join(FAMILIES)}")
        if self.calibration is not None:
            check_calibration(self.calibration)
        for name, count in self.knot_counts().items():
            if name not in PROFILES:
                raise ValueError(f"no profile is named {name!r}; choose {', '.join(PROFILES)}")
            if count not in range(1, MOST_KNOTS + 1):
                raise ValueError(f"knots must be whole numbers from 1 to {MOST_KNOTS}, not {count}")
        for name, bounds in self.priors.items():
            _check_range(f"the prior on {name}", bounds)
        if self.window is not None:
            _check_range("the velocity window", self.window)
        if not math.isfinite(self.rotation_angle):
            raise ValueError("rotation_angle must be a finite number of degrees")
        if self.populations not in (1, 2, 3):
            raise ValueError(f"populations must be 1, 2 or 3, not {self.populations!r}")
        if self.populations > 1 and getattr(self.tracer, "kind", self.tracer) not in _PLUMMER:
            raise ValueError("each population is a Plummer sphere of its own; drop the tracer")
        if not all(map(callable, self.changes())):
            raise ValueError(
                "parts must be functions of (component, catalog) that return it changed"
            )
        for name in ("binaries", "error_floor", "proper_motion"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                hint = "; to set its range, use priors" * (name != "proper_motion")
                raise ValueError(f"{name} must be True or False, not {value!r}{hint}")
        self.orbits()

    def orbits(self) -> OrbitDistribution:
        named = {name: getattr(self, f"binary_{name}") for name in ("mass", "pericentre", "period")}
        given = {name: value for name, value in named.items() if value is not None}
        if given and not self.binaries:
            raise ValueError(f"binary_{min(given)} does nothing without binaries; add --binaries")
        return OrbitDistribution(**given)

    def changes(self) -> Sequence[Change]:
        return self.parts if isinstance(self.parts, Sequence) else [self.parts]

    def knot_counts(self) -> dict[str, int]:
        """The numbers of knots that were asked for, by profile."""
        if isinstance(self.knots, Mapping):
            return dict(self.knots)
        return {} if self.knots is None else dict.fromkeys(PROFILES, self.knots)


def _check_range(what: str, bounds: tuple[float, float]) -> None:
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise ValueError(f"{what} needs two finite numbers, the lower first, not {bounds!r}")
