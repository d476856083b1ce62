"""The moments of a bin of stars, to set beside a fitted profile."""

import numpy as np

from jaxnearnormal._types import Floats


def moments(
    residual: Floats, error: Floats, weight: Floats, quality: Floats
) -> dict[str, tuple[float, float]]:
    """Intrinsic moments with their errors; none where the measurement errors explain all scatter.

    With d the residual and e its error, d^2 - e^2 and d^4 - 6 d^2 e^2 + 3 e^4 are unbiased for the
    true moments. ``quality``, the true share of a star's variance, discounts the noisy ones.
    """
    square, noise = residual**2, error**2
    second, second_terms = weighted_mean(square - noise, weight * quality**2)
    fourth, fourth_terms = weighted_mean(
        square**2 - 6 * square * noise + 3 * noise**2, weight * quality**4
    )
    if second <= 0:
        return {}
    kurtosis = fourth / second**2
    return {
        "dispersion": with_error(np.sqrt(second), second_terms / (2 * np.sqrt(second))),
        "fourth_moment": with_error(fourth, fourth_terms),
        "excess_kurtosis": with_error(
            kurtosis - 3, fourth_terms / second**2 - 2 * kurtosis * second_terms / second
        ),
    }


def weighted_mean(values: Floats, weights: Floats) -> tuple[float, Floats]:
    """A weighted mean, and each star's contribution to its error."""
    mean = float(np.average(values, weights=weights))
    return mean, weights * (values - mean) / weights.sum()


def with_error(value: float, terms: Floats) -> tuple[float, float]:
    return value, float(np.linalg.norm(terms))
