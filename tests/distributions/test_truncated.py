"""TruncatedNearNormal, against SciPy's truncated normal and quadrature."""

import jax
import numpy as np
import pytest
from numpyro.distributions import constraints
from scipy import stats

from jaxnearnormal.distributions import TruncatedNearNormal
from tests.core.compilation import light_compilation  # noqa: F401
from tests.core.near_normal_truth import hermite

pytestmark = pytest.mark.usefixtures("light_compilation")

# The first three are Gaussian; the second and third lie far in a tail.
H3, H4 = np.array([0, 0, 0, 0.08, -0.05]), np.array([0, 0, 0, 0, -0.08])
LOW, HIGH = np.array([-1, 80, -np.inf, -2, 0]), np.array([4, np.inf, -70, 12, 6])
NORMAL = stats.truncnorm((LOW[:3] - 3) / 2.5, (HIGH[:3] - 3) / 2.5, 3, 2.5)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(100)


def made():
    options = {"error": 1.5, "low": LOW, "high": HIGH, "validate_args": False}
    return TruncatedNearNormal(3.0, 2.0, h3=H3, h4=H4, **options)


def rule():
    low, high = np.array([-1, 80, -74, -2, 0]), np.array([4, 84, -70, 12, 6])
    return low + (high - low) * (1 + NODES[:, None]) / 2, (high - low) * WEIGHTS[:, None] / 2


def test_density_is_normalised_and_zero_beyond_the_bounds():
    x, weights = rule()
    value = np.asarray(made().log_prob(x))
    np.testing.assert_allclose(np.sum(weights * np.exp(value), axis=0), 1, rtol=1e-11)
    np.testing.assert_allclose(value[:, :3], NORMAL.logpdf(x[:, :3]), rtol=1e-10, atol=1e-11)
    assert (made().log_prob(0 * x + 50) == -np.inf).all()


def test_support_follows_the_bounds_that_are_given():
    assert TruncatedNearNormal().support is constraints.real
    assert TruncatedNearNormal(low=1.0, high=np.inf).support.lower_bound == 1
    assert TruncatedNearNormal(high=2.0).support.upper_bound == 2
    assert isinstance(TruncatedNearNormal(low=0.0, high=1.0).support, constraints.interval)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="low must be less than high"):
        TruncatedNearNormal(low=[0.0, 2.0], high=1.0)
    with pytest.raises(ValueError, match=r"h4 = 0\.2"):
        TruncatedNearNormal(h4=0.2, low=0.0)


@pytest.mark.slow
def test_cdf_quantiles_and_moments():
    cut, q = made(), np.array([0, 1e-3, 0.4, 0.999, 1])[:, None]
    x = np.asarray(cut.icdf(q))
    np.testing.assert_array_equal(x[[0, -1]], [LOW, HIGH])
    np.testing.assert_allclose(x[:, :3], NORMAL.ppf(q), rtol=1e-9)
    np.testing.assert_allclose(cut.cdf(x) - q, 0, atol=1e-10)
    np.testing.assert_allclose(cut.survival(x) + q, 1, atol=1e-10)
    x, weights = rule()
    mass = weights * np.exp(cut.log_prob(x))
    mean = np.sum(mass * x, axis=0)
    np.testing.assert_allclose(cut.mean, mean, rtol=1e-10)
    np.testing.assert_allclose(cut.variance, np.sum(mass * (x - mean) ** 2, axis=0), rtol=1e-9)
    transform = np.sum(mass * np.exp(2j * x), axis=0)
    np.testing.assert_allclose(cut.characteristic_function(2.0), transform, atol=1e-10)


@pytest.mark.slow
def test_the_slope_in_h4_is_right_through_zero():
    def log_prob(h4):
        return (
            TruncatedNearNormal(h4=h4, low=-1.0, high=np.array([2, 2, np.inf])).log_prob(0.5).sum()
        )

    slope = jax.jit(jax.grad(log_prob))(np.array([1e-12, -1e-12, 0]))
    average = [stats.truncnorm(-1, high).expect(lambda w: hermite(4, w)) for high in (2, 2, 40)]
    np.testing.assert_allclose(slope, hermite(4, 0.5) - np.array(average), rtol=1e-4)
