"""The pure functions of the near-normal distribution, with h3 traced."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxnearnormal.core import near_normal
from tests.core.compilation import light_compilation  # noqa: F401
from tests.core.near_normal_truth import (
    batched,
    density,
    hermite,
    members,
    mixture_truth,
    region_points,
    with_slopes,
)

pytestmark = pytest.mark.usefixtures("light_compilation")

GRID = np.linspace(-60, 60, 8001)
SHAPES = [(0.08, 0), (-0.05, -0.08), (0.05, 0.08), (0.1, -0.12), (-0.14, -0.02), (1e-6, 1e-9)]
NEXT_TO_ZERO = np.array([[0, 0], [0, 1e-12], [0, -1e-12], [1e-15, 0], [1e-300, 0], [-1e-18, 1e-30]])

log_cdf = with_slopes(near_normal.log_cdf)
tails = batched(
    lambda x, h3, h4, error: [
        function(x, 0.0, 1.0, h3=h3, h4=h4, error=error)
        for function in (near_normal.log_cdf, near_normal.log_survival)
    ]
)


def integral(values):
    return np.trapezoid(values, GRID)


def scattered(count, farthest):
    """(x, h3, h4, error), all exact in float32, with errors up to 100 and far outliers."""
    rng = np.random.default_rng(1)
    h3, h4 = region_points(count, margin=0.01)
    error = np.where(rng.random(count) < 0.5, 0, 10 ** rng.uniform(-2, 2, count))
    distance = np.where(rng.random(count) < 0.7, 1.5, farthest ** rng.random(count))
    x = rng.normal(size=count) * distance * np.hypot(1, error)
    return [np.float32(v).astype(float) for v in (x, 0.999 * h3, h4, error)]


def assert_close(found, expected, tolerance):
    assert np.isfinite(found).all()
    assert np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))) < tolerance


def test_density_and_tails_agree_with_mpmath():
    x, h3, h4, error = scattered(250, 1000)
    pair = members()(h3, h4)
    rows = [(x[i], error[i], [[v[i] for v in member] for member in pair]) for i in range(x.size)]
    assert_close(density(x, h3, h4, error)[0], [mixture_truth(*row) for row in rows], 1e-11)
    survival = [mixture_truth(*row, survival=True) for row in rows]
    assert_close(tails(x, h3, h4, error)[1], survival, 1e-11)
    assert_close(tails(-x, -h3, h4, error)[0], survival, 1e-11)


@pytest.mark.parametrize(("h3", "h4"), [*SHAPES, (0.1, 0.12), (0.1, 0.04), (0, 0)])
def test_coefficients_and_their_slopes_by_quadrature(h3, h4):
    h3 = 0.9999 * h3
    value, (_, d_h3, d_h4, _) = density(GRID, h3, h4, 0)
    p = np.exp(value)
    basis = np.array([hermite(n, GRID) for n in range(5)]) * np.exp(-0.5 * GRID**2)
    h = integral(basis * p)
    assert integral(p) == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(h[1:] / h[0], [0, 0, h3, h4], rtol=0, atol=1e-8)
    for slope, wanted in ((d_h3, [0, 0, 1, 0]), (d_h4, [0, 0, 0, 1])):
        change = integral(basis * p * slope)
        found = (change[1:] - change[0] * h[1:] / h[0]) / h[0]
        np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-5)


def test_slopes_agree_with_differences():
    arguments = np.array(scattered(2000, 10))
    arguments[3] += 0.01
    value, slopes = density(*arguments)
    size = np.abs(arguments[2]) + np.abs(arguments[1]) ** (4 / 3)
    steps = [1e-5, np.minimum(1e-4 * size**0.75, 1e-7), np.minimum(1e-4 * size, 1e-7), 1e-6]
    for axis, step, slope in zip(np.eye(4)[:, :, None], steps, slopes, strict=True):
        ahead, behind = (density(*(arguments + side * axis * step))[0] for side in (1, -1))
        rounding = 3e-14 * (1 + np.abs(value)) / step
        miss = np.abs((ahead - behind) / (2 * step) - slope)
        assert (miss < 1e-5 * (1 + np.abs(slope)) + rounding).all()


@pytest.mark.slow
def test_slopes_next_to_the_gaussian_are_the_analytic_limits(dtype):
    x = np.array([0, -1, 2.5])[:, None]
    value, (d_x, d_h3, d_h4, d_error) = density(x, *NEXT_TO_ZERO.T, 0)
    assert_close(value, stats.norm.logpdf(x), 1e-6)
    assert_close(d_x, -x, 1e-6)
    assert_close(d_h3, hermite(3, x), 1e-4)
    assert_close(d_h4, hermite(4, x) - np.sqrt(3 / 8), 1e-4)
    assert (d_error == 0).all()


def test_far_stars_have_finite_values_and_slopes(dtype):
    x = np.array([-1e4, -40, 40, 100, 1e4])[:, None]
    value, slopes = density(x, *np.array([*SHAPES, *NEXT_TO_ZERO]).T * 0.999, 0)
    assert np.isfinite([value, *slopes]).all()
    assert_close(density(x, 0, 0, 0)[1][2], hermite(4, x) - np.sqrt(3 / 8), 1e-5)
    assert (density([-np.inf, np.inf], 0.05, 0, 0)[0] == -np.inf).all()


def test_float32_follows_float64():
    arguments = scattered(4000, 10)
    value, slopes = density(*arguments)
    with jax.enable_x64(False):
        single, single_slopes = density(*arguments)
    assert single.dtype == np.float32
    assert_close(single, value, 2e-5)
    assert_close(np.array(single_slopes), np.array(slopes), 2e-2)


@pytest.mark.parametrize("across", ["h3", "h4"])
def test_value_and_slopes_have_no_jump(across):
    """No step of a fine sweep over the gap holds more than a sliver of the whole change."""
    t = np.linspace(-1, 1, 8001)
    shape = (0.13 * t, 0.02) if across == "h3" else (0.08, 0.12 * t)
    value, (_, d_h3, d_h4, _) = density(1.7, *shape, 0.1)
    for curve in (value, d_h3, d_h4):
        assert np.abs(np.diff(curve)).max() < 6e-3 * np.ptp(curve)


def test_every_density_has_one_peak():
    x = np.linspace(-6, 6, 400)
    h3, h4 = region_points(300, seed=2, margin=0.02)
    slope = density(x, h3[:, None], h4[:, None], 0)[1][0]
    assert (np.count_nonzero(np.diff(slope > 0), axis=1) == 1).all()


def test_traced_values_outside_the_region_give_nan():
    h3, h4, error = np.array([[0.2, 0, 0, np.nan, 0], [0, 0.15, -0.19, 0, 0], [0, 0, 1e3, 0, -1]])
    for x in (0.3, np.inf):
        assert np.isnan([density(x, h3, h4, error)[0], *tails(x, h3, h4, error)]).all()


@pytest.mark.parametrize("calibration", ["exact", pytest.param("paper", marks=pytest.mark.slow)])
def test_the_symmetric_path_gives_the_same_density(calibration):
    x, h4 = np.arange(-6, 7)[:, None], [-0.18, -0.05, -1e-9, 0, 1e-9, 0.05, 0.14]
    options = {"h4": h4, "error": 0.2, "calibration": calibration}
    fast = near_normal.log_density(x, 0, 1, **options)
    if calibration == "exact":
        general = density(x, 0, h4, 0.2)[0]
    else:
        general = near_normal.log_density(x, 0, 1, h3=np.sign(h4) * 1e-40, **options)
    assert_close(fast, general, 1e-11)


@pytest.mark.slow
def test_long_arrays_of_shapes_go_in_blocks_and_give_the_same():
    x, h3, h4, error = (v.reshape(3, -1) for v in scattered(21_000, 10))

    def total(h3):
        return near_normal.log_density(x, 0.0, 1.0, h3=h3, h4=h4, error=error).sum()

    value, slope = jax.jit(jax.value_and_grad(total))(h3)
    expected, slopes = density(x, h3, h4, error)
    assert_close(value, expected.sum(), 1e-13)
    assert_close(slope, slopes[1], 1e-7)


def test_table_columns_are_accepted_and_masked_cells_stay_missing():
    x = np.ma.array(np.arange(-6, 7)[:, None], dtype=">f8", mask=np.arange(13) == 2)
    value = np.asarray(near_normal.log_density(x, 0, 1, h4=np.zeros(7), error=0.2))[:, 0]
    expected = stats.norm.logpdf(x.filled(np.nan)[:, 0], scale=np.hypot(1, 0.2))
    np.testing.assert_allclose(value, expected, rtol=1e-13)


@pytest.mark.slow
def test_cumulants_and_transform_agree_with_quadrature():
    h3, h4 = 0.9999 * np.array([*SHAPES, (0, 0)]).T[:, :, None]
    p = np.exp(density(GRID, h3, h4, 0.25)[0])
    x, options = 3 + 2 * GRID, {"h3": h3, "h4": h4, "error": 0.5}
    mean = integral(p * x)[:, None]
    m2, m3, m4, m5 = (integral(p * (x - mean) ** n)[:, None] for n in range(2, 6))
    found = jax.jit(lambda: near_normal.cumulants(3.0, 2.0, order=5, **options))()
    assert_close(np.array(found), np.array([mean, m2, m3, m4 - 3 * m2**2, m5 - 10 * m3 * m2]), 1e-7)
    u = np.array([0, 1e-3, -0.4, 1.5])
    expected = integral(p[:, None] * np.exp(1j * u[:, None] * x))
    assert_close(near_normal.characteristic_function(u, 3.0, 2.0, **options), expected, 1e-12)


@pytest.mark.slow
def test_transform_slopes_at_the_gaussian_and_at_zero_frequency():
    def transform(u, h3, h4):
        return near_normal.characteristic_function(u, 0.0, 1.0, h3=h3, h4=h4)

    slopes = batched(lambda *a: jax.vmap(jax.jacfwd(transform, (0, 1, 2)))(*a))
    u = np.array([0, 0.7, 3])[:, None]
    _, d_h3, d_h4 = slopes(u, *NEXT_TO_ZERO.T)
    assert_close(d_h3, -1j * hermite(3, u) * np.exp(-u * u / 2), 1e-4)
    assert_close(d_h4, (hermite(4, u) - np.sqrt(3 / 8)) * np.exp(-u * u / 2), 1e-4)
    mean = integral(GRID * np.exp(density(GRID, 0.08, 0, 0)[0]))
    assert_close(np.array(slopes(0, 0.08, 0)), np.array([1j * mean, 0, 0]), 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("x", [-3.0, 0.0, 1.5])
def test_cdf_slopes_are_integrals_of_the_density_slopes(x):
    h3, h4 = 0.9999 * np.array([*SHAPES, *NEXT_TO_ZERO]).T
    nodes, weights = np.polynomial.legendre.leggauss(600)
    value, slopes = density(x - 20 * (1 + nodes[:, None]), h3, h4, 0.2)
    found, found_slopes = log_cdf(x, h3, h4, 0.2)
    mass = 20 * weights[:, None] * np.exp(value - found)
    assert_close(np.array(found_slopes), np.sum(mass * np.array(slopes), axis=1), 1e-6)


@pytest.mark.slow
def test_quantile_inverts_the_cdf_in_both_tails():
    q = np.array([1e-200, 1e-9, 0.3, 0.5, 1 - 1e-9])[:, None]
    h3, h4 = 0.9999 * np.array([*SHAPES, (0, 0)]).T
    x = near_normal.quantile(q, 3.0, 2.0, h3=h3, h4=h4, error=0.5)
    lower, upper = tails((x - 3) / 2, h3, h4, 0.25)
    assert_close(lower - upper, np.log(q) - np.log1p(-q), 1e-11)


@pytest.mark.slow
def test_second_derivatives_are_finite_and_right():
    def slope(*arguments):
        x, h3, h4, error = arguments
        return near_normal.log_density(x, 0.0, 1.0, h3=h3, h4=h4, error=error).sum()

    direction = np.array([1, 0.3, 0.2, 0.5])[:, None]
    curvature = batched(
        lambda *a: jax.jvp(jax.grad(slope, (0, 1, 2, 3)), a, tuple(direction + 0 * a[0]))[1]
    )
    x = np.array([0, 1.3, -100, 1e4])[:, None]
    assert np.isfinite(curvature(x, *0.999 * np.array([*SHAPES, (0, 0), (0, 0.05)]).T, 0)).all()
    for shape in [*SHAPES[:4], (0, 0.05)]:
        point = np.array(np.broadcast_arrays(x[:, 0], *shape, 0.2))
        ahead, behind = (np.array(density(*(point + s * direction))[1]) for s in (1e-6, -1e-6))
        assert_close(np.array(curvature(*point)), (ahead - behind) / 2e-6, 1e-4)
