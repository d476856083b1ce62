"""Densities and tails against mpmath quadrature of the convolutions that define them."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxnearnormal.core import kernels
from jaxnearnormal.core.kernels import KernelParameters
from tests.core import kernel_truth as truth
from tests.core.compilation import light_compilation  # noqa: F401
from tests.core.kernel_truth import DEFINITIONS

pytestmark = pytest.mark.usefixtures("light_compilation")
slow = pytest.mark.slow
NAMES = list(DEFINITIONS)
MAIN_QUICK = [pytest.param(n, marks=() if n in ("uniform", "laplace") else slow) for n in NAMES]


def asymmetry(name, delta):
    return delta * (name != "cauchy")


def assert_matches_quadrature(definition, points):
    """An error in a logarithm is a relative error. Huge logarithms have their own rounding."""
    w, *parameters, s = np.transpose(points)
    arguments = (definition.kernel, w, KernelParameters(*parameters), s)
    rows = [(definition, w, KernelParameters(*rest), s) for w, *rest, s in points]
    density = [truth.log_density(*row) for row in rows]
    assert_allclose(kernels.log_density(*arguments), density, rtol=1e-14, atol=1e-12)

    tails = np.transpose([truth.log_tails(*row) for row in rows])
    computed = np.array([kernels.log_cdf(*arguments), kernels.log_survival(*arguments)])
    assert_allclose(computed, tails, rtol=1e-14, atol=1e-12)
    assert_allclose(computed, tails, rtol=1e-10, atol=1e-300)  # the logarithm next to 0 as well


@pytest.mark.parametrize("name", NAMES)
def test_matches_the_defining_convolution(name):
    points = [
        (0.4, 1.5, asymmetry(name, 0.3), 1.4, -0.2, 0.5),
        (-9.0, 0.7, asymmetry(name, -0.6), 1.1, 0.3, 0.0),
        (2.0, 0.01, asymmetry(name, 0.5), 1.0, 0.0, 0.1),
    ]
    assert_matches_quadrature(DEFINITIONS[name], points)


def random_points(name, count):
    rng = np.random.default_rng(0)
    a = 10 ** rng.uniform(-1, 1, count)
    a = a ** rng.choice([1, 4], count)
    b = 10 ** rng.uniform(-0.3, 0.3, count)
    s = rng.choice([0, 1], count) * 10 ** rng.uniform(-2, 2, count)
    a[:2], s[2] = (1e-4, 1e4), 100
    distance = 10 ** rng.uniform(-1, 1, count) * rng.choice([1, 1, 100], count)
    w = rng.choice([-1, 1], count) * distance * np.where(rng.random(count) < 0.5, 1 + a, 1 + s)
    delta = asymmetry(name, rng.uniform(-0.95, 0.95, count))
    return np.transpose([w, a, delta, b, rng.normal(0, 0.3, count), s])


@slow
@pytest.mark.parametrize("name", NAMES)
def test_matches_the_defining_convolution_everywhere(name):
    assert_matches_quadrature(DEFINITIONS[name], random_points(name, 12))


@slow
@pytest.mark.parametrize("beta", [0.01, 1000.0])
def test_gamma_at_extreme_shapes(beta):
    points = random_points("gamma", 12)
    points[:6, 0] = points[:6, 1] * (1 + points[:6, 2]) * beta / points[:6, 3]  # near the mean
    assert_matches_quadrature(truth.gamma(beta), points)


def test_gamma_where_the_printed_formula_cancels():
    """In float64 the formula of the paper's table gives about 6e9 here."""
    parameters = KernelParameters(0.1)
    value = kernels.log_density(kernels.GammaKernel(2.6), 0.0, parameters)
    assert_allclose(value, truth.log_density(truth.gamma(2.6), 0.0, parameters), atol=1e-13)
    assert_allclose(np.exp(value), 0.381, atol=1e-3)


@partial(jax.jit, static_argnums=0)
def with_gradient(function, kernel, points):
    """Values, and their derivatives in the rows (w, a, delta, s) of ``points``."""
    value, pull = jax.vjp(lambda x: function(kernel, x[0], KernelParameters(*x[1:3]), x[3]), points)
    return value, pull(jnp.ones_like(value))[0]


def hard_points(name):
    """Zero and extreme widths, the seams between formulas, and the far tails."""
    w = [1e-3, 0.3, 1, 2.5, 9.3, 26.6, 40, 1e3, 1e4]
    a = [0, 1e-12, 1e-4, 1e-3, 0.005, 0.03, 0.5, 1, 3, 40, 1e4]
    delta = asymmetry(name, np.array([0, 0.4, -1]))
    grid = itertools.product([0, *w, *np.negative(w)], a, delta, [0, 0.5, 100])
    return np.array(list(grid), np.float32).T


@pytest.mark.parametrize("name", MAIN_QUICK)
@pytest.mark.parametrize(
    "function", [kernels.log_density, pytest.param(kernels.log_cdf, marks=slow)], ids=["pdf", "cdf"]
)
@pytest.mark.slow
def test_float32_follows_float64(name, function):
    kernel, points = DEFINITIONS[name].kernel, hard_points(name)
    value, gradient = map(np.array, with_gradient(function, kernel, points.astype(float)))
    with jax.enable_x64(False):
        single, single_gradient = map(np.array, with_gradient(function, kernel, points))
    assert single.dtype == np.float32
    assert all(np.isfinite(x).all() for x in (value, gradient, single, single_gradient))
    assert_allclose(single, value, rtol=3e-6, atol=3e-6)
    error = np.abs(single_gradient - gradient)[:2] / np.maximum(1, np.abs(gradient[:2]).max(0))
    # The two gamma halves are weighed by their logarithms, which float32 blurs far out.
    resolved = np.abs(value) < (1e3 if name == "double-gamma" else np.inf)
    assert error[:, resolved].max() < 3e-4


@pytest.mark.parametrize("name", MAIN_QUICK)
def test_gradient_matches_quadrature(name):
    definition, points = DEFINITIONS[name], hard_points(name).astype(float)
    _, gradient = with_gradient(kernels.log_density, definition.kernel, points)
    delta = np.float32(asymmetry(name, 0.4))
    for w, a in [(0, 1), (2.5, 0), (-1, 0.5), (1e3, 1e-4), (-1e3, 3), (1, 1e4)]:
        if name == "cauchy" and a == 0:
            a = 1e-3  # under the integral, the derivative at zero width diverges
        index = np.abs(points.T - [w, a, delta, 0]).sum(1).argmin()
        expected = truth.gradient(definition, *points[:3, index])
        assert_allclose(gradient[:2, index], expected, rtol=1e-10, atol=1e-13)


@slow
@pytest.mark.parametrize("name", NAMES)
def test_slope_of_the_cdf_is_the_density(name):
    kernel, points = DEFINITIONS[name].kernel, hard_points(name).astype(float)
    log_pdf, _ = with_gradient(kernels.log_density, kernel, points)
    log_cdf, gradient = with_gradient(kernels.log_cdf, kernel, points)
    resolved = np.abs(log_pdf) < 600
    slope, expected = gradient[0][resolved], np.exp(log_pdf - log_cdf)[resolved]
    # A very wide kernel has a tiny slope, which is known only to the rounding of the tail.
    rounding = -1e-13 * np.expm1(log_cdf)[resolved]
    assert (np.abs(slope - expected) <= 1e-10 * expected + rounding).all()


@slow
@pytest.mark.parametrize("name", NAMES)
def test_second_derivatives_obey_the_heat_equation(name):
    """An error diffuses the density: df/ds = s d2f/dw2."""
    parameters = KernelParameters(np.array([[0.0], [0.2], [3.0]]), asymmetry(name, 0.3))
    w, s = np.array([-1e3, -4, 0, 0.7, 100, 1e4]), 0.5

    def log_f(w, s):
        return kernels.log_density(DEFINITIONS[name].kernel, w, parameters, s)

    @jax.jit
    def both_sides(w):
        ones = jnp.ones_like(w)
        slope, curvature = jax.jvp(
            lambda w: jax.jvp(lambda w: log_f(w, s), (w,), (ones,))[1], (w,), (ones,)
        )
        return jax.jvp(lambda s: log_f(w, s), (s,), (1.0,))[1], s * (curvature + slope**2)

    assert_allclose(*both_sides(w), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("name", MAIN_QUICK)
def test_zero_width_is_the_gaussian(name):
    w = np.array([-np.inf, -50, -3, 0, 1, 13, np.inf])
    arguments = (DEFINITIONS[name].kernel, w, KernelParameters(0, 0, 2, 1), 0.3)
    normal = stats.norm(1, np.hypot(0.5, 0.3))
    assert_allclose(kernels.log_density(*arguments), normal.logpdf(w), rtol=1e-13)
    assert_allclose(kernels.log_tails(*arguments), [normal.logcdf(w), normal.logsf(w)], rtol=1e-12)


def test_integers_broadcasting_and_float32_inputs():
    parameters = KernelParameters(np.array([[1], [2]]))
    value = kernels.log_density(kernels.LAPLACE, np.arange(3), parameters)
    assert value.shape == (2, 3)
    assert_allclose(value[1, 2], truth.log_density(DEFINITIONS["laplace"], 2, KernelParameters(2)))
    single = jax.eval_shape(
        kernels.log_density, kernels.GammaKernel(2), np.float32(1), KernelParameters(1.0)
    )
    assert single.dtype == np.float32


@pytest.mark.parametrize("name", MAIN_QUICK)
def test_bad_arguments_are_never_finite(name):
    good = np.array([0.5, 1.0, 0.0, 1.0, 0.0, 0.1])
    changes = [(0, np.nan), (1, -0.1), (1, np.nan), (2, 1.1), (3, 0.0), (3, -1.0), (5, -0.1)]
    w, *parameters, s = np.transpose([np.where(np.arange(6) == i, x, good) for i, x in changes])
    arguments = (DEFINITIONS[name].kernel, w, KernelParameters(*parameters), s)
    assert np.isnan(kernels.log_density(*arguments)).all()
    assert np.isnan(kernels.log_tails(*arguments)).all()


def test_limits_of_single_kernels():
    assert np.isnan(kernels.log_density(kernels.CAUCHY, 0.0, KernelParameters(1.0, 0.2)))
    assert np.isnan(kernels.log_density(kernels.GammaKernel(1e-3), 0.0, KernelParameters(0.1)))
