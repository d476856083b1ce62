import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxnearnormal.core import cumulant_series as cs

CUMULANTS = (1.0, 4.0, 2.5, 6.0)
DENSITIES = [cs.gram_charlier_density, cs.edgeworth_density]


def printed(x, edgeworth):
    """Equations D2 and D3 of Sanders & Evans (2020)."""
    w, skewness, kurtosis = (x - 1) / 2, 2.5 / 8, 6 / 16
    factor = 1 + skewness / 6 * (w**3 - 3 * w) + kurtosis / 24 * (w**4 - 6 * w**2 + 3)
    factor += edgeworth * skewness**2 / 72 * (w**6 - 15 * w**4 + 45 * w**2 - 15)
    return mp.npdf(w) * factor / 2


@pytest.mark.parametrize("edgeworth", [False, True])
def test_density_and_cdf_match_the_convolution(edgeworth):
    def convolved(kernel, x):
        def integrand(y):
            return printed(y, edgeworth) * kernel(x, y, 1.5)

        return float(mp.quad(integrand, range(-24, 25, 6), method="gauss-legendre"))

    x = np.array([-4.0, 0.5, 7.0])
    cdf = cs.edgeworth_cdf if edgeworth else cs.gram_charlier_cdf
    for function, kernel in [(DENSITIES[edgeworth], mp.npdf), (cdf, mp.ncdf)]:
        expected = [convolved(kernel, at) for at in x]
        assert_allclose(function(x, CUMULANTS, error=1.5), expected, rtol=1e-11)


def test_edgeworth_converges_to_a_gamma_density():
    shape, x = 100.0, np.linspace(70, 130, 61)
    cumulants = [shape * math.factorial(r) for r in range(7)]
    errors = [
        np.abs(cs.edgeworth_density(x, cumulants[:count]) - stats.gamma.pdf(x, shape)).max()
        for count in (2, 3, 5, 7)
    ]
    assert np.all(np.diff(np.log10(errors)) < -1)


def test_gram_charlier_has_the_cumulants_it_was_given():
    x = np.linspace(-15, 15, 301)
    weights = 0.1 * np.asarray(cs.gram_charlier_density(x, (0.0, 1.0, 0.3, 0.2, -0.1, 0.4)))
    expected = [1, 0, 1, 0.3, 3.2, -0.1 + 3, 0.4 + 15 * 0.2 + 10 * 0.09 + 15]
    assert_allclose([weights @ x**n for n in range(7)], expected, atol=1e-11)


@pytest.mark.parametrize("density", DENSITIES)
def test_a_variance_is_required(density):
    with pytest.raises(ValueError, match="mean and the variance"):
        density(0.0, (1.0,))
