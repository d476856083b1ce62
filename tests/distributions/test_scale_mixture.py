import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial.hermite import hermval
from numpy.testing import assert_allclose
from scipy import integrate, stats

from jaxnearnormal import fit
from jaxnearnormal.core import scale_mixture
from jaxnearnormal.core.scale_mixture import H4_MAX, H4_MIN, KURTOSIS_MAX, KURTOSIS_MIN
from jaxnearnormal.distributions import NearNormal, ScaleMixtureNormal
from jaxnearnormal.dynamics import DynamicalModel

H4 = np.array([-0.15, -0.01, 0, 1e-17, 1e-9, 1e-4, 0.03, 0.08, 0.12, 0.1454])
STEP = 0.02
W = STEP * np.arange(-2000, 2001)[:, None]


def density(error=0.0):
    return np.exp(ScaleMixtureNormal(h4=H4, error=error).log_prob(W))


def test_scale_and_h4_are_the_true_gauss_hermite_values():
    weight = density() * np.exp(-(W**2) / 2)
    h2, h4 = ((weight * hermval(W, np.eye(5)[n])).sum(0) / weight.sum(0) for n in (2, 4))
    assert_allclose(h2, 0, atol=1e-10)
    assert_allclose(h4 / np.sqrt(384), H4, atol=1e-10)


def test_errors_and_moments_match_quadrature():
    blurred = STEP * stats.norm.pdf(W[::200] - W.T, 0, 0.7) @ density()
    assert_allclose(density(0.7)[::200], blurred, atol=1e-13)
    d = ScaleMixtureNormal(h4=H4, error=0.7)
    total, second, fourth = (STEP * (density(0.7) * W**n).sum(0) for n in (0, 2, 4))
    assert_allclose(total, 1, rtol=1e-12)
    assert_allclose(d.variance, second, rtol=1e-11)
    assert_allclose(d.excess_kurtosis, fourth / second**2 - 3, atol=1e-10)


def test_negative_h4_is_near_normal_and_impossible_parameters_have_no_density():
    assert_allclose(density()[:, :3], np.exp(NearNormal(h4=H4[:3]).log_prob(W)), rtol=1e-11)
    with pytest.raises(ValueError, match="allowed range"):
        ScaleMixtureNormal(h4=0.15)
    with pytest.raises(ValueError, match=r"-1\.2 < excess_kurtosis < 6\.27"):
        ScaleMixtureNormal.from_moments(0, 1, 6.3)
    traced = jax.jit(lambda s, h4, e: scale_mixture.log_density(1, 0, s, h4=h4, error=e))
    bad = [(1, H4_MAX + 1e-9, 0), (1, H4_MIN - 1e-9, 0), (-1, 0.05, 0), (1, 0.05, -1)]
    assert np.isnan(traced(*np.transpose(bad))).all()


def test_the_gradient_is_continuous_through_the_gaussian(dtype):
    h4 = np.array([-1e-12, 0, 1e-30, 3e-16, 1e-12, 2e-7, 0.03, 0.145], dtype)
    w = np.array([[2.5], [1e4]], dtype)
    total = jax.grad(lambda h4, w: ScaleMixtureNormal(h4=h4).log_prob(w).sum(), (0, 1))
    by_h4, by_w = jax.jit(total)(*np.broadcast_arrays(h4, w))
    assert_allclose(by_h4[0, :5], 16.585087, rtol=2e-5)
    assert_allclose(by_h4[0, 5], 16.585087, rtol=5e-3)
    assert np.isfinite(by_h4).all()
    assert (by_w < 0).all()


def test_from_moments_has_those_moments_and_their_gradient(dtype):
    kurtosis = np.random.default_rng(0).uniform(KURTOSIS_MIN, KURTOSIS_MAX, 3000).astype(dtype)
    kurtosis[:7] = 0, 1e-12, -1e-12, 1e-5, 1e-3, KURTOSIS_MAX * (1 - 2e-7), KURTOSIS_MAX + 1e-4

    def moments(kurtosis):
        d = ScaleMixtureNormal.from_moments(dtype(3), dtype(4), kurtosis)
        return jnp.stack([d.variance, d.excess_kurtosis])

    found, slopes = jax.jit(lambda k: jax.jvp(moments, [k], [jnp.ones_like(k)]))(kurtosis)
    assert np.isnan(found[:, 6]).all()
    kurtosis, found, slopes = (np.delete(a, 6, axis=-1) for a in (kurtosis, found, slopes))
    tolerance = 1e-9 if dtype is np.float64 else 2e-5
    assert_allclose(found, [4 + 0 * kurtosis, kurtosis], atol=tolerance)
    assert_allclose(slopes[1], 1, atol=tolerance**0.5)


@pytest.mark.slow
def test_cdf_transform_high_cumulants_and_draws_match_the_density():
    d, p = ScaleMixtureNormal(h4=H4, error=0.7), density(0.7)
    cdf = integrate.cumulative_simpson(p, dx=STEP, axis=0, initial=0)
    assert_allclose(d.cdf(W[::50]), cdf[::50], atol=1e-8)
    assert_allclose(d.characteristic_function(1.3), STEP * np.cos(1.3 * W.T[0]) @ p, atol=1e-12)
    second, fourth, sixth = (STEP * W.T[0] ** n @ p for n in (2, 4, 6))
    expected = sixth - 15 * fourth * second + 30 * second**3
    assert_allclose(d.cumulants(6)[5], expected, rtol=1e-9, atol=1e-9)
    for draws, column in zip(d.sample(jax.random.key(0), (20_000,)).T, cdf.T, strict=True):
        assert stats.kstest(np.interp(draws, W[:, 0], column), "uniform").pvalue > 1e-4


@pytest.mark.slow
def test_a_fit_finds_the_h4_of_a_cored_galaxy():
    stars = DynamicalModel.preset("cored").draw(60_000, seed=1)["velocity", "error"]
    result = fit(stars, family="scale-mixture", knots=1, foreground="none", quick=True)
    found = result.summary["parameters"]
    assert abs(found["overall_h4"]["median"] - 0.0317) < 0.005
    assert abs(found["overall_excess_kurtosis"]["median"] - 0.365) < 0.06
