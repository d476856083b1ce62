import numpy as np
from arviz_stats.base import array_stats


def _with_error(draws):
    """The mean of (chain, draw, quantity) values, and its Monte Carlo error."""
    ess = array_stats.ess(np.moveaxis(draws, -1, 0), method="mean")
    return draws.mean((0, 1)), draws.std((0, 1)) / np.sqrt(ess)


def assert_same_posterior(first, second):
    """Every mean and variance agrees within 4 Monte Carlo errors. Returns the largest gap."""
    assert first.keys() == second.keys()
    worst = 0.0
    for name in first:
        pair = [each[name].reshape(*each[name].shape[:2], -1) for each in (first, second)]
        if name == "density_ratio" or name.endswith("scatter"):
            pair = [np.log(draws) for draws in pair]  # too long-tailed for a variance
        for values in (pair, [(draws - draws.mean((0, 1))) ** 2 for draws in pair]):
            (a, a_error), (b, b_error) = map(_with_error, values)
            gap = np.abs(a - b) / np.hypot(a_error, b_error)
            assert (gap < 4).all(), f"{name} differs by {gap} Monte Carlo errors"
            worst = max(worst, gap.max())
    return worst
