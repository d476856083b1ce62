import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.polynomial import hermite_e
from numpy.testing import assert_allclose

from jaxnearnormal.core import gauss_hermite as gh

LOC, SCALE = 1.5, 2.0
SHAPE = (0.06, 0.1, -0.01, 0.02)


def series(x, coefficients=SHAPE):
    """The defining series, before normalisation."""
    w = (mp.mpf(x) - LOC) / SCALE
    terms = (
        h * mp.hermite(n, w) / mp.sqrt(2**n * mp.fac(n)) for n, h in enumerate(coefficients, 3)
    )
    return mp.npdf(w) * (1 + mp.fsum(terms)) / SCALE


def integral(function, centre=LOC, width=SCALE):
    return mp.quad(function, centre + width * np.arange(-15, 16, 5), method="gauss-legendre")


@pytest.fixture(scope="module")
def total():
    return integral(series)


@pytest.mark.parametrize("error", [0.7, SCALE, 3.4])
def test_density_is_the_convolution_with_the_error(error, total):
    x = np.array([-6.0, 1.5, 4.0])
    expected = [
        float(integral(lambda y, at=at: series(y) * mp.npdf(at, y, error), at, error) / total)
        for at in x
    ]
    assert_allclose(gh.density(x, LOC, SCALE, SHAPE, error=error), expected, rtol=1e-11)
    assert_allclose(gh.log_density(x, LOC, SCALE, SHAPE, error=error), np.log(expected), atol=1e-11)


def test_order_forty_keeps_its_digits():
    shape = tuple(np.random.default_rng(0).normal(0, 0.01, 38))
    x = np.linspace(-30, 30, 2001)
    density = gh.density(x, LOC, SCALE, shape)
    assert_allclose(np.trapezoid(density, x), 1, rtol=1e-13)
    ratios = [float(series(x[i], shape)) / density[i] for i in range(600, 1500, 100)]
    assert_allclose(ratios, ratios[0], rtol=1e-11)


@pytest.mark.parametrize("w", [-40, -6, -0.3, 0, 2, 40])
def test_both_tails_match_quadrature(w, total, dtype):
    x, side = LOC + SCALE * w, 1 if w > 0 else -1
    edges = np.array([0, 1, 4, 12, 40]) * SCALE / max(abs(w), 2)
    at = series(x)
    tail = mp.quad(lambda y: series(x + side * y) / at, edges, method="gauss-legendre") * at / total
    expected = [float(mp.log(tail)), float(mp.log1p(-tail))][::-side]
    found = [function(x, LOC, SCALE, SHAPE) for function in (gh.log_cdf, gh.log_survival)]
    assert found[0].dtype == dtype
    assert_allclose(found, expected, rtol=1e-11 if dtype is np.float64 else 1e-5)


def test_the_cdf_with_errors_has_the_density_as_its_slope():
    x = np.array([-20, -3, LOC, 2, 9])
    slope = jax.jit(jax.grad(lambda x: gh.cdf(x, LOC, SCALE, SHAPE, error=1.3).sum()))(x)
    assert_allclose(slope, gh.density(x, LOC, SCALE, SHAPE, error=1.3), rtol=1e-10)


def test_infinite_limits_have_finite_gradients():
    def mass(scale):
        return jnp.diff(gh.cdf(jnp.array([-jnp.inf, jnp.inf]), 0.0, scale, (0.1, 0.1)))[0]

    assert jax.jit(jax.value_and_grad(mass))(2.0) == (1, 0)


def test_characteristic_function_matches_quadrature(total):
    u = np.array([0.0, 0.4, -1.3])
    expected = [complex(integral(lambda x, k=k: series(x) * mp.expj(k * x)) / total) for k in u]
    found = gh.characteristic_function(u, LOC, SCALE, SHAPE, error=0.5)
    assert_allclose(found, expected * np.exp(-0.125 * u**2), atol=1e-12)


def test_cumulants_match_numerical_moments():
    x = np.linspace(-40, 40, 801)
    weights = np.asarray(gh.density(x, LOC, SCALE, SHAPE, error=0.5)) * 0.1
    mean = weights @ x
    m2, m3, m4, m5, m6 = (weights @ (x - mean) ** n for n in range(2, 7))
    sixth = m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3
    expected = [mean, m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2, sixth]
    assert_allclose(gh.cumulants(LOC, SCALE, SHAPE, order=6, error=0.5), expected, rtol=1e-10)


def test_the_kurtosis_peaks_at_four_sevenths():
    peak = 2 * math.sqrt(6) / 57
    _, variance, _, fourth = gh.cumulants(0, 1, (0, peak + np.array([-1e-3, 0, 1e-3])))
    kurtosis = np.asarray(fourth / variance**2)
    assert kurtosis.argmax() == 1
    assert_allclose(kurtosis[1], 4 / 7)


def test_no_coefficients_give_a_gaussian_at_integer_x():
    x = np.arange(-3, 4)
    assert_allclose(gh.log_density(x, 0, 1, ()), -0.5 * x**2 - 0.5 * math.log(2 * math.pi))


def test_far_outliers_have_accurate_derivatives(dtype):
    def log_density(x):
        return gh.log_density(x, 0.0, 1.0, (0.0, 0.1))

    x = np.array([100, 1e4], dtype)
    assert_allclose(jax.jit(jax.vmap(jax.grad(log_density)))(x), 4 / x - x, rtol=1e-6)
    assert_allclose(jax.jit(jax.vmap(jax.hessian(log_density)))(x), -1 - 4 / x**2, rtol=1e-5)


def test_negative_wings_are_signed_and_have_no_log():
    x = np.array([2.28, 2.29])  # The series with h4 = -0.1 vanishes at 2.28205.
    assert np.sign(gh.density(x, 0.0, 1.0, (0.0, -0.1))).tolist() == [1, -1]
    value, slope = jax.value_and_grad(lambda h4: gh.log_density(3.0, 0.0, 1.0, (0.0, h4)))(-0.1)
    assert value == -np.inf
    assert np.isfinite(slope)


def test_impossible_widths_give_nan():
    assert np.isnan(
        gh.log_density(0, 0, np.array([-1, 0, 1]), (), error=np.array([0, 1, -1]))
    ).all()


def test_known_limits_of_positivity(dtype):
    top = math.sqrt(2 / 3)
    h3 = np.array([0, 0, 0, 0, 0, 1e-6, 0, 0], dtype)
    h4 = np.array([0, 1e-9, top, -1e-9, top + 1e-4, 0, 1, np.nan], dtype)
    assert gh.is_non_negative((h3, h4)).tolist() == [True] * 3 + [False] * 5


@pytest.mark.parametrize("order", [4, 8])
def test_positivity_agrees_with_the_roots(order):
    rng = np.random.default_rng(order)
    shapes = rng.normal(0, 0.1, (400, order - 2))
    shapes[:, 1::2] += 0.15
    shapes[::3, 2:] = 0
    norms = np.sqrt([float(math.factorial(n)) for n in range(order + 1)])
    roots = [hermite_e.hermeroots(np.r_[1, 0, 0, shape] / norms) for shape in shapes]
    expected = [bool(np.all(np.abs(found.imag) > 1e-9)) for found in roots]
    assert 50 < sum(expected) < 350
    assert gh.is_non_negative(tuple(shapes.T)).tolist() == expected


def test_the_polynomials_are_orthonormal():
    w, weights = np.polynomial.hermite.hermgauss(12)
    values = np.asarray(gh.hermite(w, 8))
    assert_allclose(values * weights @ values.T / math.sqrt(math.pi), np.eye(9), atol=1e-13)
