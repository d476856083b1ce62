"""A star's measurements, reduced to two numbers and their errors.

A measurement is the star's velocity, plus its survey's offset, plus noise. The noise is Gaussian,
with the quoted error times the survey's scale, except that a share of the measurements is bad and
has a broad Student t instead. Summing over which are bad would take 2^n terms. So each star has
one *suspect*, the measurement farthest from its median, and the *rest*, which enter by their mean.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxnearnormal._types import Arrays, Floats
from jaxnearnormal.catalogs import Epochs
from jaxnearnormal.catalogs.stars.surveys import survey_of

_LEAST_ERROR = 1e-3  # km/s, for a velocity that is given as exact
_SURELY_BAD = 10.0  # errors from the star's median, for a further measurement beside its suspect


class Calibration(NamedTuple):
    """An entry for each survey, but one ``width`` for the bad measurements of all."""

    offset: Any
    scale: Any
    share: Any = None
    width: Any = None


class Measured(NamedTuple):
    """A velocity with its offset removed, its variance, and the chance that it is bad."""

    velocity: Any
    variance: Any
    bad: Any


def measurement_columns(epochs: Epochs, offsets: Floats, *, with_suspect: bool) -> Arrays:
    """Sums over each star's measurements, by survey. ``offsets`` need only be rough."""
    star, survey, count = epochs.star, survey_of(epochs), epochs.star[-1] + 1
    velocity, error = epochs.velocity, np.maximum(epochs.error, _LEAST_ERROR)
    visits = np.bincount(star)
    first = np.cumsum(visits) - visits
    suspect, lost = np.zeros((2, len(star)), bool)
    if with_suspect:
        level = velocity - np.asarray(offsets)[survey]
        ordered = level[np.lexsort((level, star))]
        median = (ordered[first + visits // 2] + ordered[first + (visits - 1) // 2]) / 2
        distance = np.abs(level - median[star]) / np.hypot(error, _mean(error, star)[star])
        farthest = np.lexsort((-distance, star))
        suspect[farthest[first[visits > 1]]] = True
        lost = (distance > _SURELY_BAD) & ~suspect
        lost[farthest[first + visits - 1]] = False
    rest = ~(suspect | lost)

    def total(values: Any, rows: Any) -> Floats:
        return np.bincount(star, values * rows, count)

    surveys, several = [], total(1.0, rest) > 1
    for own in (survey == number for number in range(len(offsets))):
        weight = total(error**-2, rest & own)
        mean = total(velocity / error**2, rest & own) / np.where(weight > 0, weight, 1)
        surveys.append(
            {
                "weight": weight,
                "mean": mean,
                "misfit": total(((velocity - mean[star]) / error) ** 2, rest & own),
                "count": total(1.0, rest & own),
                "suspect": total(1.0, suspect & own),
                "lost": total(1.0, lost & own),
            }
        )
    paired = total(1.0, suspect)
    return {
        "surveys": tuple(surveys),
        "several": several * 1.0,
        "paired": paired,
        "suspect_velocity": total(velocity, suspect),
        "suspect_variance": total(error**2, suspect) + 1 - paired,
    }


def mean_of_rest(own: Calibration, columns: Arrays) -> Measured:
    rows = list(enumerate(columns["surveys"]))
    weights = [row["weight"] * own.scale[n] ** -2 for n, row in rows]
    variance = 1 / sum(weights)
    mean = variance * sum(weights[n] * (row["mean"] - own.offset[n]) for n, row in rows)
    if own.share is None:
        return Measured(mean, variance, 0.0)
    # Several that agree are bad together only rarely.
    alone = sum(row["count"] * own.share[n] for n, row in rows) * (1 - columns["several"])
    return Measured(mean, variance, alone + columns["several"] * own.share.min() ** 2)


def suspect(own: Calibration, columns: Arrays) -> Measured:
    """For a star with none, a harmless stand-in that is never bad."""

    def its(values: Any) -> Any:
        return sum(row["suspect"] * values[n] for n, row in enumerate(columns["surveys"]))

    variance = columns["suspect_variance"] * (1 + its(own.scale**2 - 1))
    return Measured(columns["suspect_velocity"] - its(own.offset), variance, its(own.share))


def log_agreement(own: Calibration, columns: Arrays, rest: Measured, xp: Any) -> Any:
    """The log-likelihood of the changes among the rest, and of any that are surely bad."""
    log_scale, rows = xp.log(own.scale), list(enumerate(columns["surveys"]))
    value = 0.5 * xp.log(rest.variance * sum(row["weight"] for _, row in rows))
    for n, row in rows:
        away = row["mean"] - own.offset[n] - rest.velocity
        value -= (row["misfit"] + row["weight"] * away**2) * (0.5 * own.scale[n] ** -2)
        value -= row["count"] * log_scale[n]
        if own.share is not None:
            value += columns["several"] * row["count"] * xp.log1p(-own.share[n])
            value += row["lost"] * xp.log(own.share[n])
    return value


def log_changes(own: Calibration, columns: Arrays, xp: Any) -> Any:
    """The log-likelihood of all of a star's changes, whatever its velocity."""
    rest = mean_of_rest(own, columns)
    value = log_agreement(own, columns, rest, xp)
    if own.share is None:
        return value
    other, paired = suspect(own, columns), columns["paired"]
    gap, variance = paired * (other.velocity - rest.velocity), other.variance + rest.variance
    good = (1 - other.bad) * (1 - rest.bad)
    density = good * gaussian(gap, variance, xp) + (1 - good) * wild(gap, variance, own.width, xp)
    return value + paired * xp.log(density)


def gaussian(distance: Any, variance: Any, xp: Any) -> Any:
    inverse = 1 / variance
    return xp.exp(-0.5 * distance**2 * inverse) * xp.sqrt(inverse / (2 * np.pi))


def wild(distance: Any, variance: Any, width: Any, xp: Any) -> Any:
    """A Student t with two degrees of freedom, widened by this variance."""
    square = width**2 + variance
    inverse = 1 / (2 * square + distance**2)
    return square * inverse * xp.sqrt(inverse)


def wild_below(distance: Any, variance: Any, width: Any, xp: Any) -> Any:
    """The integral of :func:`wild` up to this distance."""
    return 0.5 + 0.5 * distance / xp.sqrt(2 * (width**2 + variance) + distance**2)


def _mean(values: Floats, star: Any) -> Floats:
    return np.bincount(star, values) / np.bincount(star)
