"""Default prior ranges, wide around a first guess, and where the optimiser starts."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.guess import Guess

Ranges = dict[str, tuple[float, float]]

LOG_UNIFORM = (
    "sigma",
    "index_scatter",
    "foreground_index_scatter",
    "halo_index_scatter",
    "density_ratio",
)
# A hair inside the kernels' limits, where the Gaussian core vanishes. The Gauss-Hermite series
# is non-negative up to 0.816, but has three peaks long before.
H4_RANGES = {"near-normal": (-0.1877, 0.1454), "gauss-hermite": (0.0, 0.3)}
_H4_ALLOWED = {**H4_RANGES, "gauss-hermite": (0.0, 0.816)}
# Halo stars are metal-poor, like the members. Given the discs' index, those near the system's
# velocity would all count as members and fatten its wings; so with enough stars they get their own.
_FOREGROUND_FOR_HALO = 200


def default_ranges(
    catalog: Catalog,
    guess: Guess,
    *,
    family: str,
    foreground: str,
    index: bool,
    halo: bool,
    rotation: bool,
) -> tuple[Ranges, dict[str, float]]:
    """The range of each uniform or log-uniform prior, and a starting value inside it."""
    members = guess.membership
    # When errors hide the dispersion, they and not the guess set how far things can range.
    width = float(np.hypot(guess.dispersion, np.median(catalog.error[guess.likely()])))
    ranges = {
        "mu": (guess.mean - 4 * width, guess.mean + 4 * width),
        "sigma": (guess.dispersion / 10, 5 * width),
    }
    start = {"mu": guess.mean, "sigma": guess.dispersion}
    if family in H4_RANGES:
        ranges["h4"], start["h4"] = H4_RANGES[family], 0.01
    if rotation:
        ranges["rotation"], start["rotation"] = (-4 * width, 4 * width), 0.0
        if family == "near-normal":
            ranges["h3_fraction"], start["h3_fraction"] = (-1.0, 1.0), 0.0
    if foreground in ("fitted", "sample"):
        share = np.clip(members.mean(), 0.01, 0.99)
        ranges["density_ratio"], start["density_ratio"] = (1e-3, 1e6), 3 * share / (1 - share)
    if index and catalog.index is not None:
        known = np.isfinite(catalog.index)
        values = catalog.index[known]
        scatter = float(values.std())
        groups = [("", members, 0.01), ("foreground_", 1 - members, 0.2)]
        if halo and (1 - members[known]).sum() >= _FOREGROUND_FOR_HALO:
            groups.append(("halo_", members, 0.2))
        for prefix, weights, least in groups:
            ranges[f"{prefix}index_mean"] = (float(values.min()), float(values.max()))
            ranges[f"{prefix}index_scatter"] = (least * scatter, 5 * scatter)
            start[f"{prefix}index_mean"] = _mean(values, weights[known])
            start[f"{prefix}index_scatter"] = 0.7 * scatter
    return ranges, start


def _mean(values: NDArray[np.float64], weights: NDArray[np.float64]) -> float:
    return float(np.average(values, weights=weights + 1e-6))


def apply_user_ranges(
    defaults: Ranges, chosen: Mapping[str, tuple[float, float]], family: str
) -> Ranges:
    """The default ranges with the user's in their place, once these are known to make sense."""
    limits = {"h4": _H4_ALLOWED.get(family), "h3_fraction": (-1.0, 1.0)}
    for name, (low, high) in chosen.items():
        if name not in defaults:
            raise ValueError(f"this model has no prior on {name!r}; it has {', '.join(defaults)}")
        if name in LOG_UNIFORM and low <= 0:
            raise ValueError(f"the prior on {name} is log-uniform, so its bounds must be positive")
        limit = limits.get(name)
        if limit and not limit[0] <= low < high <= limit[1]:
            raise ValueError(f"the prior on {name} must lie between {limit[0]} and {limit[1]}")
    return defaults | {name: (float(low), float(high)) for name, (low, high) in chosen.items()}
