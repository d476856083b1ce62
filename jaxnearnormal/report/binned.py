"""Moments of the members in radial bins, to set beside the fitted profiles."""

from dataclasses import dataclass

import numpy as np

from jaxnearnormal._types import Floats
from jaxnearnormal.inference import Result
from jaxnearnormal.kinematics.estimates import moments, weighted_mean, with_error
from jaxnearnormal.report.curves import Curves


@dataclass(frozen=True)
class Binned:
    radius: Floats
    moments: dict[str, Floats]
    """For each profile that moments measure, a row of values and a row of standard errors."""


def bin_members(result: Result, curves: Curves) -> Binned:
    """Bins with equal numbers of members, in which each star counts by its membership.

    Moments are about each star's own fitted mean, so that a gradient adds nothing to them.
    """
    model, radius = result.model, result.fitted.radius
    residual, errors, membership = result.fitted.scatter(model)
    count = int(np.clip(np.sqrt(membership.sum() / 35), 1, 12))
    edges = np.quantile(
        radius, np.arange(1, count) / count, weights=membership + 1e-12, method="inverted_cdf"
    )
    which = np.searchsorted(edges, radius)
    side = model.stars.get("side")
    mu, rotation = curves.mean("mu", radius), curves.mean("rotation", radius)
    blur = (errors / curves.mean("dispersion", radius)) ** 2

    rows, centres = [], []
    for number in np.unique(which):
        stars = (which == number) & (membership > 0)
        if membership[stars].sum() < 3:
            continue
        weight, error = membership[stars], errors[stars]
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
