"""Cumulants, transforms, coefficients and draws against integrals of the density."""

import functools
import math

import jax
import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from jaxnearnormal.core import kernels
from jaxnearnormal.core.kernels import KernelParameters
from tests.core.compilation import light_compilation  # noqa: F401
from tests.core.kernel_truth import DEFINITIONS
from tests.core.test_kernels import MAIN_QUICK, NAMES, asymmetry

pytestmark = pytest.mark.usefixtures("light_compilation")

A, D, B, W0, BETA = 0.9, 0.27, 1.3, -0.2, 2.6
ROOT = math.sqrt(2 / pi)
# The table of cumulants of Sanders & Evans (2020), with D for their Delta = a delta.
TABLE = {
    "uniform": (
        D / 2,
        A**2 / 3 + D**2 / 12,
        D * A**2 / 4,
        -(16 * A**4 - 4 * A**2 * D**2 + D**4) / 120,
    ),
    "cosine": (
        D * (1 - 2 / pi),
        (1 - 8 / pi**2) * A**2 + 4 / pi * (1 - 3 / pi) * D**2,
        2 * D / pi * (3 * (4 / pi - 1) ** 2 * A**2 + (12 / pi - 8 / pi**2 - 3) * D**2),
        -2 * A**4 / pi**4 * (pi**4 - 96)
        + 24 * A**2 * D**2 / pi**4 * (112 - 32 * pi + 2 * pi**2 - pi**3)
        - 8 * D**4 / pi**4 * (12 * pi**2 - pi**3 - 24 * pi - 12),
    ),
    "laplace": (
        D,
        2 * A**2 + D**2,
        2 * D * (6 * A**2 + D**2),
        6 * (2 * A**4 + 12 * A**2 * D**2 + D**4),
    ),
    "gaussian": (
        ROOT * D,
        A**2 + (1 - 2 / pi) * D**2,
        ROOT * D * (3 * A**2 + (4 / pi - 1) * D**2),
        4 * D**2 * (3 * (1 - 2 / pi) * A**2 + 2 / pi * (1 - 3 / pi) * D**2),
    ),
    "gamma": (A * BETA, A**2 * BETA, 2 * A**3 * BETA, 6 * A**4 * BETA),
}
WITH_MOMENTS = [name for name in NAMES if name != "cauchy"]
W = np.arange(-600, 600) / 8


def parameters_of(name):
    return KernelParameters(A, asymmetry(name, D / A) * (name != "gamma"), B, W0)


@functools.cache
def masses(name):
    """Weights of the trapezoid rule, which is exact to rounding for so smooth a density."""
    return np.exp(kernels.log_density(DEFINITIONS[name].kernel, W, parameters_of(name))) / 8


@pytest.mark.parametrize("name", WITH_MOMENTS)
@pytest.mark.slow
def test_cumulants_match_numerical_moments_and_the_published_table(name):
    mean = masses(name) @ W
    m2, m3, m4, m5, m6 = (masses(name) @ (W - mean) ** n for n in range(2, 7))
    sixth = m6 - 15 * m4 * m2 - 10 * m3**2 + 30 * m2**3
    numerical = [mean, m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2, sixth]
    assert_allclose(masses(name).sum(), 1, rtol=1e-13)
    computed = kernels.cumulants(DEFINITIONS[name].kernel, parameters_of(name), 6)
    assert_allclose(computed, numerical, rtol=1e-10)
    if name in TABLE:
        published = np.array(TABLE[name]) / B ** np.arange(1, 5) + [W0, B**-2, 0, 0]
        assert_allclose(numerical[:4], published, rtol=1e-10)


def test_the_voigt_profile_has_no_moments():
    values = np.array(kernels.cumulants(kernels.CAUCHY, KernelParameters(np.array([1.0, 0.0]))))
    assert np.isnan(values[:, 0]).all()
    assert_allclose(values[:, 1], [0, 1, 0, 0])


@pytest.mark.parametrize("name", WITH_MOMENTS)
def test_characteristic_function_is_the_fourier_transform(name):
    removable = B * pi / 2 / (A + D)  # where the printed cosine form is 0/0
    u, s = np.array([0, 1e-9, -0.3, removable, -removable, 2.3, 7]), 0.4
    expected = np.exp(1j * np.outer(u, W)) @ masses(name) * np.exp(-0.5 * (u * s) ** 2)
    computed = kernels.characteristic_function(DEFINITIONS[name].kernel, u, parameters_of(name), s)
    assert_allclose(computed, expected, atol=1e-13, rtol=0)


def test_characteristic_function_of_the_voigt_profile():
    def profile(w):
        return special.voigt_profile(w, 1 / B, A / B)

    expected = 2 * integrate.quad(profile, 0, np.inf, weight="cos", wvar=0.7)[0]
    computed = kernels.characteristic_function(kernels.CAUCHY, -0.7, KernelParameters(A, b=B))
    assert_allclose(computed, expected, rtol=1e-8)


@pytest.mark.parametrize("name", MAIN_QUICK[:-1])
def test_derivatives_at_zero_frequency_are_the_moments(name, dtype):
    def transform(u):
        return kernels.characteristic_function(DEFINITIONS[name].kernel, u, parameters_of(name))

    with jax.enable_x64(True):
        expected = [1j * (masses(name) @ W), -masses(name) @ W**2]
    both = jax.jit(jax.vmap(lambda u: jax.jvp(jax.jacfwd(transform), (u,), (dtype(1),))))
    for computed in np.transpose(both(np.array([0, 1e-20, -1e-15], dtype))):
        assert_allclose(computed, expected, atol=300 * np.finfo(dtype).eps)


def projected(w, masses, order):
    n = np.arange(order + 1)[:, None]
    hermite = special.eval_hermite(n, w) / np.sqrt(2.0**n * special.factorial(n))
    h = hermite @ (masses * np.exp(-0.5 * w**2))
    return h / h[0]


@pytest.mark.parametrize("name", MAIN_QUICK)
@pytest.mark.parametrize("order", [4, pytest.param(60, marks=pytest.mark.slow)])
def test_gauss_hermite_coefficients_are_projections(name, order):
    h = kernels.gauss_hermite_coefficients(DEFINITIONS[name].kernel, parameters_of(name), order)
    assert_allclose(h, projected(W, masses(name), order), atol=1e-12, rtol=0)


def test_gauss_hermite_coefficients_of_sharp_and_wide_kernels():
    """With b huge the density is the bare box, which Gauss-Legendre integrates exactly."""
    half_widths = np.array([0.01, 1.3999852768782, 7.0])
    h = kernels.gauss_hermite_coefficients(
        kernels.UNIFORM, KernelParameters(1e9 * half_widths, 0, 1e9), 8
    )
    nodes, weights = np.polynomial.legendre.leggauss(80)
    assert_allclose(h, [projected(k * nodes, weights, 8) for k in half_widths], atol=1e-12)
    assert_allclose(h[1, 2:5], [0, 0, -0.187777383771824], atol=1e-12)


@pytest.mark.parametrize("name", MAIN_QUICK)
def test_draws_follow_the_cdf(name):
    kernel, parameters = DEFINITIONS[name].kernel, KernelParameters(3, asymmetry(name, 0.5), B, W0)
    draws = kernels.sample(kernel, jax.random.key(0), parameters, (2000,))
    assert stats.kstest(np.exp(kernels.log_cdf(kernel, draws, parameters)), "uniform").pvalue > 1e-3


def test_orders_are_checked():
    with pytest.raises(ValueError, match="order must be at least 1"):
        kernels.cumulants(kernels.UNIFORM, KernelParameters(1), 0)
    with pytest.raises(ValueError, match="order must be at least 0"):
        kernels.gauss_hermite_coefficients(kernels.UNIFORM, KernelParameters(1), -1)
