"""The kernel distributions in physical units, against SciPy and their own densities."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from jaxnearnormal import distributions as ours
from tests.core.compilation import light_compilation  # noqa: F401

pytestmark = pytest.mark.usefixtures("light_compilation")

X = np.array([-30.0, 40, 55, 61, 150])
SHAPE = {"a": 1.2, "delta": 0.3, "b": 1.5, "w0": -0.2}


def test_one_sided_laplace_and_gamma_are_exponentially_modified_gaussians():
    width = np.hypot(10, 3)
    tail = stats.exponnorm(14 / width, 55, width)
    gamma = ours.GammaNormal(55, 10, a=1.4, beta=1, error=3)
    assert_allclose(gamma.log_prob(X), tail.logpdf(X), rtol=1e-12)
    laplace = ours.LaplaceNormal(55, 10, a=0.7, delta=1, error=3)
    assert_allclose(laplace.survival(X), (tail.sf(X) + stats.norm.sf(X, 55, width)) / 2, rtol=1e-12)


def test_voigt_has_the_usual_widths():
    d = ours.Voigt(55, 10, a=0.3, error=2)
    assert_allclose(np.exp(d.log_prob(X)), special.voigt_profile(X - 55, np.hypot(10, 2), 3))
    assert np.isnan(d.mean)
    assert np.isnan(d.variance)


def test_moments_and_transform_include_the_error():
    d = ours.LaplaceNormal(55, 10, error=4, **SHAPE)
    x = np.arange(-400.0, 600)
    mass = np.exp(d.log_prob(x))
    mean = mass @ x
    m2, m3, m4 = (mass @ (x - mean) ** n for n in (2, 3, 4))
    expected = [mean, m2, m3 / m2**1.5, m4 / m2**2 - 3]
    assert_allclose([d.mean, d.variance, d.skewness, d.excess_kurtosis], expected, rtol=1e-10)
    assert_allclose(d.characteristic_function(0.1), mass @ np.exp(0.1j * x), rtol=1e-10)


def test_published_calibration_has_its_coefficients():
    d = ours.LaplaceNormal(np.zeros(2), a=1.1617541635, b=1.6317404237, error=1)
    assert_allclose(d.gauss_hermite_coefficients(), [[1, 0, 0, 0, 0.05]] * 2, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cls", "extra"),
    [(ours.UniformNormal, {"delta": 0.6}), (ours.GammaNormal, {"beta": 0.2}), (ours.Voigt, {})],
)
def test_quantiles_far_out_in_both_tails(cls, extra, dtype):
    d = cls(0, 2, a=np.array([[0], [1e-3], [2], [1e4]], dtype), **extra)
    smallest = 1e-250 if dtype is np.float64 else 1e-25
    q = np.array([smallest, 1e-12, 1e-3, 0.3, 0.5], dtype)
    for inverse, log_tail in [(d.icdf, d.log_cdf), (d.inverse_survival, d.log_survival)]:
        x = np.array(inverse(q))
        # The answer must be right to some ulps; sinh amplifies them by the logarithm.
        slack = 16 * np.finfo(dtype).eps * (2 + np.abs(x)) * (1 + np.arcsinh(np.abs(x)))
        either_side = np.array([log_tail(x - slack), log_tail(x + slack)])
        rounding = 64 * np.finfo(dtype).eps * (1 - np.log(q))
        assert (either_side.min(0) <= np.log(q) + rounding).all()
        assert (either_side.max(0) >= np.log(q) - rounding).all()


@pytest.mark.slow
def test_infinite_values_and_extreme_probabilities():
    def both_ends(loc):
        d = ours.LaplaceNormal(loc, 2.0, **SHAPE)
        return d.cdf(np.array([-np.inf, np.inf]))

    assert_array_equal(both_ends(1.0), [0, 1])
    assert jax.grad(lambda loc: both_ends(loc).sum())(1.0) == 0
    x = ours.LaplaceNormal(**SHAPE).icdf(np.array([0, 1, -0.1, 1.1]))
    assert_array_equal(x, [-np.inf, np.inf, np.nan, np.nan])


@pytest.mark.slow
def test_gamma_draws_carry_an_unbiased_derivative_in_beta():
    def mean(beta):
        return ours.GammaNormal(a=2.0, beta=beta).sample(jax.random.key(0), (20_000,)).mean()

    assert_allclose(jax.jit(jax.grad(mean))(1.5), 2.0, rtol=0.02)


@pytest.mark.parametrize("bad", [{"a": -1}, {"delta": 1.5}, {"b": 0}, {"beta": 0}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(ValueError, match=f"invalid {next(iter(bad))} "):
        ours.GammaNormal(**{"a": 1, "beta": 2, **bad}, validate_args=True)


def test_mismatched_shapes_are_named():
    with pytest.raises(ValueError, match=r"loc \(3,\), error \(4,\)"):
        ours.UniformNormal(np.zeros(3), a=1, error=np.ones(4))
