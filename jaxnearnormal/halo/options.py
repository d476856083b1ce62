"""The choices that a halo fit adds to those of any fit."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from jaxnearnormal.halo.shapes import SHAPES

ANISOTROPIES = ("independent", "tied", "constant", "isotropic")


@dataclass(frozen=True, kw_only=True)
class HaloOptions:
    """How to model the halo and the stars in it. Anything left at ``None`` is the system's."""

    profile: str = "spline"
    """Or ``"double-power-law"``, ``"nfw"``, ``"core-nfw-tides"`` or ``"burkert"``."""
    order: int = 4
    """2 fits the dispersion alone, with Gaussian velocities."""
    anisotropy: str = "independent"
    """beta(r) and beta'(r) are ``"independent"``, ``"tied"``, one ``"constant"``, or zero."""
    photometry: Any = None
    """Stars or a binned profile to fit the tracer to: a path, a table, or stars' radii in kpc."""
    tracer_radius: float | None = None
    """The circularised half-light radius in kpc."""
    stellar_mass: float | None = None
    """In solar masses; 0 makes the stars massless."""
    stellar_mass_error: float | None = None
    """In dex; for a mass given here, 0.1 by default."""
    truncation_radius: float | None = None
    """Where the halo ends in the J and D factors, in kpc; by default at 20 half-light radii."""

    def __post_init__(self) -> None:
        for name, known in (("profile", tuple(SHAPES)), ("anisotropy", ANISOTROPIES)):
            if (value := getattr(self, name)) not in known:
                raise ValueError(f"unknown {name} {value!r}; choose {', '.join(known)}")
        if self.order not in (2, 4):
            raise ValueError(f"order must be 2 or 4, not {self.order!r}")
        if self.photometry is not None and self.tracer_radius is not None:
            raise ValueError("photometry and tracer_radius both set the size; give only one")
        for name in ("tracer_radius", "truncation_radius"):
            self._number(name, "kpc", lambda x: 0 < x < math.inf, "a positive number of kpc")
        wanted = "in solar masses (not their logarithm), as in 2.3e6, or 0 for massless stars"
        self._number("stellar_mass", "solMass", lambda x: x == 0 or 20 < x < 1e16, wanted)
        self._number("stellar_mass_error", "dex", lambda x: 0 <= x <= 3, "from 0 to 3, in dex")

    def _number(self, name: str, unit: str, allowed: Any, wanted: str) -> None:
        if (value := getattr(self, name)) is None:
            return
        value = value.to_value(unit) if hasattr(value, "to_value") else value
        if not isinstance(value, Real) or not allowed(value):
            raise ValueError(f"{name} must be {wanted}, not {value!r}")
        object.__setattr__(self, name, float(value))
