"""Moments of the members in radial bins, to set beside the fitted profiles."""

from dataclasses import dataclass

import numpy as np

from jaxnearnormal._precision import precision
from jaxnearnormal._types import Floats
from jaxnearnormal.inference import Result
from jaxnearnormal.kinematics.averages import expected_velocities
from jaxnearnormal.kinematics.estimates import evenly, moments, weighted_mean, with_error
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
    # A part may have judged the measurements, which the points should then follow.
    membership = np.maximum(membership - result._stars.get("outlier_probability", 0), 0)
    catalog = catalog._with(error=result._stars.get("scaled_error", catalog.error))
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
        row["mu"] = with_error(*weighted_mean((residual + mu)[stars], weights))
        if side is not None and (signs := side[stars]).any():
            spin = signs * residual[stars] + rotation[stars]
            row["rotation"] = with_error(*weighted_mean(spin, weights * signs**2))
        rows.append(row)
        centres.append(np.average(radius[stars], weights=weight))
    names = dict.fromkeys(name for row in rows for name in row)
    table = {n: np.array([row.get(n, (np.nan, np.nan)) for row in rows]).T for n in names}
    return Binned(np.array(centres), table)
