"""The radii that go into a table of true profiles, and the columns that come out."""

from typing import Any

import numpy as np
from astropy import units
from numpy.typing import ArrayLike

from jaxnearnormal.dynamics.checks import Array
from jaxnearnormal.dynamics.observing import KM_S
from jaxnearnormal.dynamics.projection import LineShape


def checked_radii(radius: ArrayLike, limits: Any) -> Array:
    r = np.atleast_1d(in_units(radius, units.kpc))
    low, high = limits
    if r.ndim != 1 or not r.size or not np.all((r >= low) & (r <= high)):
        raise ValueError(
            f"radius must be a number or a list of numbers from {1.05 * low:.2g} to "
            f"{0.95 * high:.2g} kpc; binned_profiles takes bins that start at 0"
        )
    return r


def checked_edges(edges: ArrayLike, limits: Any) -> Array:
    r = in_units(edges, units.kpc)
    if r.ndim != 1 or r.size < 2 or r[0] < 0 or not np.all(r[1:] > r[:-1]):
        raise ValueError("edges must be two or more increasing radii, none of them negative")
    low, high = limits
    if r[1] <= low or r[-2] >= high:
        raise ValueError(f"every bin must overlap the radii from {low:.2g} to {high:.2g} kpc")
    return r


def in_units(values: ArrayLike, unit: units.UnitBase) -> Array:
    return units.Quantity(values, unit, dtype=float).value


def shape_columns(shapes: tuple[LineShape, ...]) -> dict[str, Any]:
    dispersion, kurtosis, sigma, h4 = np.transpose(shapes)
    return {
        "dispersion": dispersion * KM_S,
        "excess_kurtosis": kurtosis,
        "sigma": sigma * KM_S,
        "h4": h4,
    }
