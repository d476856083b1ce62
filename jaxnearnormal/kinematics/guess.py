"""A first look at the data: where the system is in velocity, and which stars may belong to it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_MOST_STARS = 3000
# Under the foreground's density, so that it and not the system takes a wild velocity.
_FLOOR = 1e-30


class Guess(NamedTuple):
    mean: float
    dispersion: float
    membership: Floats

    def likely(self) -> NDArray[np.bool_]:
        """The stars that are more likely members than not, or else the five most likely."""
        return self.membership >= min(0.5, np.sort(self.membership)[-5])


def robust_width(values: Floats) -> float:
    """Half the central 68% range, or the standard deviation where that is zero."""
    low, high = np.percentile(values, [16, 84])
    return float((high - low) / 2 or values.std())


def members_only(velocity: Floats, error: Floats, membership: Floats) -> Guess:
    """The weighted mean and error-corrected dispersion of stars whose membership is known."""
    mean = np.average(velocity, weights=membership)
    scatter = np.average((velocity - mean) ** 2, weights=membership)
    noise = np.median(error[membership >= membership.mean()]) ** 2
    return Guess(float(mean), float(np.sqrt(max(scatter - noise, scatter / 10))), membership)


def find_system(
    velocity: Floats, error: Floats, means: Floats, widths: Floats, systemic: float | None
) -> Guess:
    """Fit one free Gaussian, beside fixed foreground Gaussians, by expectation-maximisation."""
    step = 1 + len(velocity) // _MOST_STARS
    v, e = velocity[::step], error[::step]
    ordered = np.sort(v)
    fifth = max(2, len(v) // 5)
    densest = np.argmin(ordered[fifth:] - ordered[:-fifth])
    centres = [ordered[densest + fifth // 2], np.median(v)] if systemic is None else [systemic]
    spread = robust_width(v)
    fixed = _densities(v, e, means, widths) + _FLOOR
    fits = [
        _maximise(v, e, fixed, centre, width, floor=min(spread / 50, 1.0))
        for centre in centres
        for width in (spread, min(spread / 3, 8.0))
    ]
    _, mean, dispersion, weights = max(fits, key=lambda fit: fit[0])
    terms = weights[:, None] * _densities(
        velocity, error, np.append(mean, means), np.append(dispersion, widths)
    )
    terms[1:] += _FLOOR
    return Guess(mean, dispersion, terms[0] / terms.sum(axis=0))


def find_system_anywhere(velocity: Floats, error: Floats, systemic: float | None) -> Guess:
    """With no expected foreground: a narrow peak if there is a clear one, or else the bulk."""
    middle, spread = np.full(3, np.median(velocity)), robust_width(velocity)
    peak = find_system(velocity, error, middle, spread * np.array([0.5, 1, 3]), systemic)
    if peak.dispersion < spread / 4 and peak.membership.sum() > max(20, len(velocity) / 10):
        return peak
    return find_system(velocity, error, middle, spread * np.array([3, 6, 12]), systemic)


def weigh_by_radius(guess: Guess, log_tracer: Floats) -> Guess:
    """Fold in the tracer density, so that a far star at the right velocity is not a sure member."""
    share = np.clip(guess.membership.mean(), 1e-3, 1 - 1e-3)
    evidence = guess.membership / np.maximum(1 - guess.membership, 1e-30) * (1 - share) / share
    tracer = np.exp(log_tracer - log_tracer.max())
    step = 1 + len(tracer) // _MOST_STARS
    ratios = np.geomspace(1e-3, 1e6, 46)
    odds = ratios[:, None] * tracer[::step]
    best = (np.log1p(odds * evidence[::step]) - np.log1p(odds)).sum(axis=1).argmax()
    posterior = ratios[best] * tracer * evidence
    return guess._replace(membership=posterior / (1 + posterior))


def _densities(velocity: Floats, error: Floats, means: Floats, widths: Floats) -> Floats:
    variance = widths[:, None] ** 2 + error**2
    return np.exp(-0.5 * (velocity - means[:, None]) ** 2 / variance) / np.sqrt(variance)


def _maximise(
    velocity: Floats, error: Floats, fixed: Floats, mean: float, width: float, floor: float
) -> tuple[float, float, float, Floats]:
    weights = np.append(0.5, np.full(len(fixed), 0.5 / len(fixed)))
    for _ in range(40):
        member = _densities(velocity, error, np.array([mean]), np.array([width]))
        terms = weights[:, None] * np.concatenate([member, fixed])
        total = terms.sum(axis=0)
        shares = terms / total + 1e-300  # a start far from every star must still have a mean
        weights = shares.mean(axis=1)
        precision = 1 / (width**2 + error**2)
        mean = float(np.average(velocity, weights=shares[0] * precision))
        excess = (velocity - mean) ** 2 - error**2
        variance = np.average(excess, weights=shares[0] * precision**2)
        width = float(np.sqrt(max(variance, (width / 2) ** 2, floor**2)))
    return float(np.log(total).sum()), mean, width, weights
