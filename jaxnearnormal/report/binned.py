"""Moments of the members in radial bins, to set beside the fitted profiles."""

from dataclasses import dataclass

import numpy as np

from jaxnearnormal._precision import precision
from jaxnearnormal._types import Floats
from jaxnearnormal.inference import Result
from jaxnearnormal.kinematics.averages import expected_velocities
from jaxnearnormal.kinematics.estimates import evenly
from jaxnearnormal.report.curves import Curves

_DRAWS = 64


@dataclass(frozen=True)
class Binned:
    radius: Floats
    moments: dict[str, Floats]
    """For each profile that moments measure, a row of values and a row of standard errors."""


def bin_members(result: Result, curves: Curves) -> Binned:
    """Bins with equal numbers of members, in which each star counts by its membership.

    Moments are about each star's own fitted mean, so that a gradient adds nothing to them.
    """
    catalog, membership, radius = result.catalog, result.membership, result.fitted.radius
    count = int(np.clip(np.sqrt(membership.sum() / 35), 1, 12))
    edges = np.quantile(
        radius, np.arange(1, count) / count, weights=membership + 1e-12, method="inverted_cdf"
    )
    which = np.searchsorted(edges, radius)
    model = result.model
    side = model.velocities[0].rotation_side(model.stars)
    with precision():
        expected = expected_velocities(model.padded(), evenly(result.fitted.draws, _DRAWS))
    residual = catalog.velocity - np.asarray(expected)[: len(catalog)]
    mu, rotation = curves.mean("mu", radius), curves.mean("rotation", radius)
    blur = (catalog.error / curves.mean("dispersion", radius)) ** 2

    rows, centres = [], []
    for number in np.unique(which):
        stars = (which == number) & (membership > 0)
        if membership[stars].sum() < 3:
            continue
        weight, error = membership[stars], catalog.error[stars]
        row = moments(residual[stars], error, weight, 1 / (1 + blur[stars]))
        weights = weight / (1 + blur[stars])
        row["mu"] = _measure(*_average((residual + mu)[stars], weights))
        if side is not None and (signs := side[stars]).any():
            spin = signs * residual[stars] + rotation[stars]
            row["rotation"] = _measure(*_average(spin, weights * signs**2))
        rows.append(row)
        centres.append(np.average(radius[stars], weights=weight))
    names = dict.fromkeys(name for row in rows for name in row)
    table = {n: np.array([row.get(n, (np.nan, np.nan)) for row in rows]).T for n in names}
    return Binned(np.array(centres), table)


def moments(
    residual: Floats, error: Floats, weight: Floats, quality: Floats
) -> dict[str, tuple[float, float]]:
    """Intrinsic moments with their errors; none where the measurement errors explain all scatter.

    With d the residual and e its error, d^2 - e^2 and d^4 - 6 d^2 e^2 + 3 e^4 are unbiased for the
    true moments. ``quality``, the true share of a star's variance, discounts the noisy ones.
    """
    square, noise = residual**2, error**2
    second, second_terms = _average(square - noise, weight * quality**2)
    fourth, fourth_terms = _average(
        square**2 - 6 * square * noise + 3 * noise**2, weight * quality**4
    )
    if second <= 0:
        return {}
    kurtosis = fourth / second**2
    return {
        "dispersion": _measure(np.sqrt(second), second_terms / (2 * np.sqrt(second))),
        "fourth_moment": _measure(fourth, fourth_terms),
        "excess_kurtosis": _measure(
            kurtosis - 3, fourth_terms / second**2 - 2 * kurtosis * second_terms / second
        ),
    }


def _average(values: Floats, weights: Floats) -> tuple[float, Floats]:
    """A weighted mean, and each star's contribution to its error."""
    mean = float(np.average(values, weights=weights))
    return mean, weights * (values - mean) / weights.sum()


def _measure(value: float, terms: Floats) -> tuple[float, float]:
    return value, float(np.linalg.norm(terms))
