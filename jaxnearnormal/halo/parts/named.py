"""The halo profiles that a fit offers, and the priors on their shapes."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxnearnormal.halo.equations.densities import (
    NFW,
    Burkert,
    CoreNFWTides,
    DoublePowerLaw,
    Profile,
    SlopeSpline,
)
from jaxnearnormal.halo.parts.priors import NormalScore
from jaxnearnormal.kinematics.priors import Prior

_KNOTS = (0.25, 1.0, 4.0, 16.0)


class Shape(NamedTuple):
    build: Callable[..., Profile]
    """From a scale density and the parameters, with any radius in half-light radii."""
    priors: Callable[[float], dict[str, Prior]]
    """For a half-light radius. Radii here are in kpc."""
    presumes: str = ""
    """The answer to "core or cusp?", if the profile leaves no choice."""


def _spline(density: Any, inner_slope: Any, slope_bends: Any, outer_slope: Any) -> Profile:
    slopes = jnp.append(jnp.cumsum(jnp.append(inner_slope, slope_bends)), outer_slope)
    return SlopeSpline(density, 1.0, slopes, _KNOTS)


def _inner_slope() -> Prior:
    # Going below 0 keeps a true core off the prior's edge, and gives it even odds with a cusp.
    # From 1.5 on, the J factor diverges.
    return NormalScore(low=-1.0, high=1.5, limits=(-3.0, 2.5))


def _outer_slope(low: float, high: float) -> Prior:
    return NormalScore(low=low, high=high, limits=(2.0, 10.0))


def _radius(size: float, low: float, high: float) -> Prior:
    return NormalScore(low=low * size, high=high * size, log=True)


def _spline_priors(size: float) -> dict[str, Prior]:
    # About how much NFW and cored halos of 1 to 10 half-light radii steepen at the first knots.
    centre: Any = np.array([0.25, 0.5, 0.7])
    width: Any = np.array([0.3, 0.4, 0.5])
    bends = NormalScore(
        low=-2.0, high=3.5, shape=(3,), centre=centre, width=width, limits=(-3.0, 5.0)
    )
    return {
        "inner_slope": _inner_slope(),
        "slope_bends": bends,
        "outer_slope": _outer_slope(2.5, 4.5),
    }


def _power_law_priors(size: float) -> dict[str, Prior]:
    return {
        "scale_radius": _radius(size, 0.25, 30),
        "inner_slope": _inner_slope(),
        "outer_slope": _outer_slope(2.5, 5.0),
        "sharpness": NormalScore(low=0.5, high=3.0, log=True, limits=(0.1, 6.0)),
    }


def _tides_priors(size: float) -> dict[str, Prior]:
    return {
        "scale_radius": _radius(size, 0.5, 30),
        "core_radius": _radius(size, 0.05, 10),
        "core_strength": NormalScore(low=0.0, high=1.0, limits=(-0.5, 3.0)),
        "tidal_radius": _radius(size, 2, 50),
        "outer_slope": _outer_slope(3.0, 5.0),
    }


def _scale_prior(size: float) -> dict[str, Prior]:
    return {"scale_radius": _radius(size, 0.25, 30)}


SHAPES = {
    "spline": Shape(_spline, _spline_priors),
    "double-power-law": Shape(DoublePowerLaw, _power_law_priors),
    "nfw": Shape(NFW, _scale_prior, "cusp"),
    "core-nfw-tides": Shape(CoreNFWTides, _tides_priors),
    "burkert": Shape(Burkert, _scale_prior, "core"),
}
