import itertools

import jax
import mpmath as mp
import numpy as np
import pytest

from jaxnearnormal.core.calibration import symmetric_shape
from jaxnearnormal.core.calibration.symmetric import Shape
from jaxnearnormal.core.densities.symmetric import log_density
from tests.core import symmetric_truth as truth

H4 = [1e-12, 1e-7, 1e-5, 3e-4, 0.002, 0.02, 0.1, 0.145]
H4 = [*H4, *(-h for h in H4), -0.1877]


def by_h4(x, loc, scale, h4, error):
    return log_density(x, loc, scale, symmetric_shape(h4), error)


gradients = jax.jit(jax.vmap(jax.grad(by_h4, argnums=range(5))))


def grid(dtype, *axes):
    return np.array(list(itertools.product(*axes)), dtype).T


def test_the_reference_formula_is_the_convolution():
    for case in itertools.product([0, 0.7, 4], [True, False], [0.5], [0.2], [0, 1.5]):
        assert abs(truth.log_density(*case) - truth.convolution(*case)) < 1e-13


def test_log_density_matches_mpmath(dtype):
    offsets = [0, 0.3, -1, 1.4, 2.5, 6, -15, 40, 200, 1000]
    h4, w, error = grid(dtype, H4, offsets, [0, 0.3, 2, 10, 100])
    shape = jax.jit(symmetric_shape)(h4)
    ours = log_density(w, 0, 1, shape, error)
    assert ours.dtype == dtype
    cases = zip(*(a.tolist() for a in (w, h4 > 0, shape.core, shape.spread, error)), strict=True)
    with mp.workdps(50):
        expected = np.array([float(truth.log_density(*case)) for case in cases])
    tolerance = 1e-12 if dtype == np.float64 else 1e-5
    assert (np.abs(ours - expected) / np.maximum(1, np.abs(expected))).max() < tolerance


def test_first_and_second_derivatives_match_mpmath(dtype):
    def ours(p):
        w, variance, quartic = p
        spread = abs(quartic) ** 0.5
        return log_density(w, 0, 1, Shape(variance - 2 * spread, spread, variance, quartic))

    def exact(w, variance, quartic):
        return truth.log_density(w, *truth.widths(variance, quartic))

    quartics = [1e-12, -1e-12, 1e-6, -1e-6, 3e-4, -3e-4, 0.05, -0.05]
    points = grid(dtype, [0.2, -2.0, 7.0, 100.0, 1e4], [1.0], quartics).T
    slopes, curvatures = jax.jit(jax.vmap(lambda p: (jax.grad(ours)(p), jax.hessian(ours)(p))))(
        points
    )
    assert np.isfinite(curvatures).all()
    first, second = (1e-8, 1e-7) if dtype == np.float64 else (3e-3, 3e-3)
    for point, slope, curvature in zip(points.tolist(), slopes, curvatures, strict=True):
        with mp.workdps(60):
            expected = [float(mp.diff(exact, point, n)) for n in np.eye(3, dtype=int).tolist()]
            bend = float(mp.diff(exact, point, (2, 0, 0)))
        np.testing.assert_allclose(slope, expected, rtol=first)
        np.testing.assert_allclose(curvature[0, 0], bend, rtol=second, atol=second)


def test_hand_written_derivatives_agree_with_finite_differences():
    rng = np.random.default_rng(1)
    low, high = [-6, -1, 0.5, -0.18, 0], [6, 1, 2, 0.14, 2]
    point = rng.uniform(low, high, (500, 5)).T
    value = jax.jit(by_h4)
    for step, slope in zip(1e-7 * np.eye(5)[..., None], gradients(*point), strict=True):
        difference = (value(*(point + step)) - value(*(point - step))) / 2e-7
        np.testing.assert_allclose(slope, difference, rtol=1e-5, atol=1e-6)


def test_the_gaussian_limit_and_its_slope_in_h4(dtype):
    h4, w = grid(dtype, [0, 1e-12, -1e-12], [0, 1, 2.5])
    zero = np.zeros_like(w)
    slopes = gradients(w, zero, zero + 1, h4, zero)
    hermite = (4 * w**4 - 12 * w**2 + 3) / np.sqrt(24) - np.sqrt(3 / 8)
    np.testing.assert_allclose(slopes, [-w, w, w**2 - 1, hermite, zero], atol=5e-5, rtol=1e-5)
    gaussian = -0.5 * (w / 5) ** 2 - np.log(5 * np.sqrt(2 * np.pi))
    value = jax.jit(by_h4)(w, 0, 3, zero, 4)
    np.testing.assert_allclose(value, gaussian, rtol=4 * np.finfo(dtype).eps)


def test_the_hessian_at_the_gaussian_is_symmetric_and_right():
    hessian = jax.jit(jax.hessian(lambda p: by_h4(p[0], 0.0, 1.0, p[1], 0.0)))(np.array([2.5, 0]))
    mixed = (16 * 2.5**3 - 24 * 2.5) / np.sqrt(24)
    assert np.isfinite(hessian).all()
    np.testing.assert_allclose([hessian[0, 0], hessian[0, 1], hessian[1, 0]], [-1, mixed, mixed])


@pytest.mark.parametrize("h4", [1e-4, 1e-3, 0.01])
def test_a_dense_sweep_has_no_holes(dtype, h4):
    w = np.linspace(0, 60, 200_001, dtype=dtype)
    values = np.asarray(jax.jit(by_h4)(w, 0, 1, h4, 0), np.float64)
    step = 60 / 200_000
    noise = 40 * np.finfo(dtype).eps * np.maximum(1, np.abs(values[1:-1]))
    assert (np.abs(np.diff(values, 2)) < 1.5 * step**2 + noise).all()


def test_integers_give_the_same_as_floats():
    shape = symmetric_shape(0.05)
    x = np.arange(-3, 4)
    np.testing.assert_array_equal(log_density(x, 0, 1, shape), log_density(1.0 * x, 0, 1, shape))
