"""Small seeded versions of the studies in benchmarks/calibration.py."""

import numpy as np
import pytest

from benchmarks.calibration_constant import constant_ranks
from benchmarks.calibration_mixture import PRIORS, mixture_ranks
from benchmarks.calibration_ranks import rank_row, ranks


def least_p(rank):
    return min(value for key, value in rank_row("", "", rank).items() if key.startswith("p "))


def test_ranks_expose_narrow_and_shifted_posteriors():
    rng = np.random.default_rng(0)
    truth, draws = rng.normal(size=300), rng.normal(size=(300, 500))
    assert least_p(ranks(draws, truth)) > 0.01
    assert least_p(ranks(0.7 * draws, truth)) < 1e-4
    assert least_p(ranks(draws + 0.5, truth)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("h4_range", [(-0.1877, 0.1454), (-0.02, 0.02)])
def test_constant_model_is_calibrated(h4_range):
    found, converged = constant_ranks(200, 60, h4_range=h4_range)
    assert converged.mean() > 0.95
    assert min(least_p(rank) for rank in found.values()) > 0.001


@pytest.mark.slow
def test_mixture_model_is_calibrated():
    found, _, _ = mixture_ranks(20, ("sigma", "h4"), stars=200, knots=2, priors=PRIORS)
    assert min(least_p(rank.ravel()) for rank in found.values()) > 0.001
