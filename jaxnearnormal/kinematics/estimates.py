"""Posterior draws boiled down to the numbers that a paper quotes."""

from typing import Any

import numpy as np

from jaxnearnormal._types import Arrays, Floats

BANDS = {"low95": 2.5, "low": 15.865, "median": 50.0, "high": 84.135, "high95": 97.5}
BANDS_COMMENT = "Posterior medians; _low and _high bound 68%, _low95 and _high95 bound 95%."


def estimate(draws: Floats) -> dict[str, Any]:
    """Median, standard deviation, and 68% and 95% intervals over the first axis."""
    levels = np.percentile(draws, list(BANDS.values()), axis=0).tolist()
    return {
        "median": None,
        "sd": draws.std(axis=0).tolist(),
        **dict(zip(BANDS, levels, strict=True)),
    }


def bands(name: str, draws: Floats) -> dict[str, Floats]:
    """The columns of a table: the median over the first axis, and the intervals' ends."""
    levels = dict(zip(BANDS, np.percentile(draws, list(BANDS.values()), axis=0), strict=True))
    return {name: levels.pop("median")} | {f"{name}_{band}": row for band, row in levels.items()}


def pooled(posterior: dict[str, Any], most: int | None = None) -> dict[str, Any]:
    """The draws of all chains on one axis, evenly thinned to at most ``most``."""
    draws = {name: x.reshape(-1, *x.shape[2:]) for name, x in posterior.items()}
    step = -(-count(draws) // most) if most else 1
    return {name: x[::step] for name, x in draws.items()}


def evenly(draws: Arrays, number: int) -> Arrays:
    """Exactly this many of some pooled draws, so that one compiled program serves."""
    rows = np.linspace(0, count(draws) - 1, number).astype(int)
    return {name: x[rows] for name, x in draws.items()}


def count(draws: dict[str, Any]) -> int:
    return len(next(iter(draws.values())))


def member_radii(radius: Floats, membership: Floats, number: int) -> Floats:
    """Radii that each stand for an equal share of the members."""
    shares = (np.arange(number) + 0.5) / number
    return np.quantile(radius, shares, weights=membership + 1e-12, method="inverted_cdf")
