import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxnearnormal.core.estimators import moment_estimate, projection_estimate


def test_moments_are_the_bias_corrected_ones_and_have_the_stated_scatter():
    samples = np.random.default_rng(0).normal(5, 3, (20000, 20))
    found = moment_estimate(samples)
    assert_allclose(found.h3 * 4 * math.sqrt(3), stats.skew(samples, 1, bias=False), atol=1e-12)
    assert_allclose(found.h4 * 8 * math.sqrt(6), stats.kurtosis(samples, 1, bias=False), atol=1e-12)
    assert_allclose(np.std(found.h3), found.h3_error[0], rtol=0.02)
    assert_allclose(np.std(found.h4), found.h4_error[0], rtol=0.03)


@pytest.mark.parametrize(
    ("distribution", "h4"), [(stats.uniform, -0.187777384), (stats.laplace, 0.145461384)]
)
def test_projection_finds_the_true_h4(distribution, h4):
    found = projection_estimate(distribution.ppf((np.arange(4000) + 0.5) / 4000))
    assert_allclose([found.h3, found.h4], [0, h4], atol=1e-5)


def test_projection_errors_match_the_scatter_of_skewed_samples():
    found = projection_estimate(np.random.default_rng(1).gamma(6, size=(400, 500)))
    assert_allclose(np.std(found.h3), np.mean(found.h3_error), rtol=0.1)
    assert_allclose(np.std(found.h4), np.mean(found.h4_error), rtol=0.1)


@pytest.mark.parametrize("estimate", [moment_estimate, projection_estimate])
@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ([1, 2, 3], "at least 4"),
        ([1, 2, 3, np.nan, 5], "1 missing"),
        (np.ma.masked_equal([1, 2, 3, 4, 5], 2), "1 missing"),
        ([2] * 5, "all equal"),
    ],
)
def test_unusable_samples_are_refused(estimate, sample, message):
    with pytest.raises(ValueError, match=message):
        estimate(sample)
