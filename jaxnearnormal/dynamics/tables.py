"""The radii that go into a table of true profiles, and the columns that come out."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxnearnormal._types import Floats
from jaxnearnormal.dynamics.observing import KM_S
from jaxnearnormal.dynamics.projection import LineShape


def checked_radii(radius: ArrayLike, limits: Any) -> Floats:
    r = np.atleast_1d(np.asarray(radius, float))
    low, high = limits
    if r.ndim != 1 or not r.size or not np.all((r >= low) & (r <= high)):
        raise ValueError(
            f"radius must be a number or a list of numbers from {1.05 * low:.2g} to "
            f"{0.95 * high:.2g} kpc; binned_profiles takes bins that start at 0"
        )
    return r


def checked_edges(edges: ArrayLike, limits: Any) -> Floats:
    r = np.asarray(edges, float)
    if r.ndim != 1 or r.size < 2 or r[0] < 0 or not np.all(r[1:] > r[:-1]):
        raise ValueError("edges must be two or more increasing radii, none of them negative")
    low, high = limits
    if r[1] <= low or r[-2] >= high:
        raise ValueError(f"every bin must overlap the radii from {low:.2g} to {high:.2g} kpc")
    return r


def shape_columns(shapes: tuple[LineShape, ...]) -> dict[str, Any]:
    dispersion, kurtosis, sigma, h4 = np.transpose(shapes)
    return {
        "dispersion": dispersion * KM_S,
        "excess_kurtosis": kurtosis,
        "sigma": sigma * KM_S,
        "h4": h4,
    }
