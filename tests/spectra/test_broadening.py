import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units
from numpy.testing import assert_allclose
from scipy.stats import norm

from jaxnearnormal.core import gauss_hermite, near_normal
from jaxnearnormal.spectra import broaden

VELSCALE = 20.0
V = VELSCALE * np.arange(-150, 150)
LINE = norm.pdf(V, 0, 50)
H3 = np.array([0, 0, 0, 0, 0.08, -0.05, 0.1])
H4 = np.array([0, 1e-9, -0.18, 0.14, 0, -0.08, 0.1])
ZEROS = np.zeros(7)


def seven(flux, loc, scale, h3=ZEROS, h4=ZEROS, **options):
    """Seven spectra at once, so that one compiled program serves many tests."""
    return np.asarray(broaden(flux, VELSCALE, loc + ZEROS, scale + ZEROS, h3=h3, h4=h4, **options))


@pytest.mark.parametrize("scale", [4.0, 120.0])
def test_a_gaussian_line_becomes_the_error_convolved_density(scale):
    found = seven(LINE, 137.0, scale, H3, H4, extra_sigma=30.0)
    shape = {"h3": H3[:, None], "h4": H4[:, None], "error": np.hypot(50, 30)}
    expected = np.exp(near_normal.log_density(V, 137.0, scale, **shape))
    assert_allclose(found, expected, atol=1e-9 * expected.max(), rtol=0)


def test_the_gauss_hermite_option_to_h6(dtype):
    shape = {"h3": 0.1, "h4": -0.1, "higher": (0.02, 0.03), "family": "gauss-hermite"}
    found = broaden(LINE.astype(">f8"), 2e4 * units.m / units.s, -90, 100, **shape)
    expected = gauss_hermite.density(V, -90.0, 100.0, (0.1, -0.1, 0.02, 0.03), error=50.0)
    assert found.dtype == dtype
    assert_allclose(found, expected, atol=20 * np.finfo(dtype).eps * LINE.max(), rtol=0)


@pytest.mark.parametrize("pixels", [0.02, 0.2, 0.5])
def test_moments_are_exact_for_one_bright_pixel_and_a_narrow_kernel(pixels):
    found = seven(1.0 * (V == 0), 7.3, pixels * VELSCALE, H3, H4)
    mean, variance = near_normal.cumulants(7.3, pixels * VELSCALE, h3=H3, h4=H4, order=2)
    assert_allclose(found.sum(axis=1), 1, atol=1e-12)
    assert_allclose(found @ V, mean, atol=1e-9)
    assert_allclose(found @ V**2, variance + mean**2, atol=1e-6)


def test_nothing_wraps_around():
    step = 1 + norm.cdf(V, 0, 100) + 100 * norm.pdf(V, V[-20], 50)
    assert_allclose(seven(step, 900.0, 100.0, H3, H4)[:, :60], 1, atol=1e-9)


def test_padding_grows_with_a_known_shift_and_a_traced_one_gives_nan():
    def shift(loc):
        return broaden(LINE, VELSCALE, loc, 60.0, family="gauss-hermite")

    assert_allclose(shift(1440 * VELSCALE), 0, atol=1e-15)
    assert np.isnan(jax.jit(shift)(1440 * VELSCALE)).all()


@pytest.mark.slow
def test_gradients_at_the_gaussian_are_those_of_the_series():
    def statistics(parameters, family):
        loc, scale, h3, h4, extra = parameters
        flux = broaden(LINE, VELSCALE, loc, scale, h3=h3, h4=h4, extra_sigma=extra, family=family)
        return flux.sum() + flux @ jnp.cos(V / 150 + 1)  # The sum is the zero frequency.

    gradient = jax.jit(jax.grad(statistics), static_argnums=1)
    for h4 in (0.0, 1e-12, -1e-12):
        point = np.array([30.0, 100.0, 0.0, h4, 0.0])
        expected = gradient(point, "gauss-hermite")
        assert np.count_nonzero(expected) == 4
        assert_allclose(gradient(point, "near-normal"), expected, rtol=1e-4, atol=1e-15)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flux": np.ma.masked_less(LINE, 1e-300)}, "missing or infinite pixels"),
        ({"flux": 1.0}, "last axis"),
        ({"scale": 0.0}, "scale must be positive"),
        ({"velscale": -1.0}, "velscale must be positive"),
        ({"loc": np.nan}, "loc must be finite"),
        ({"extra_sigma": -1.0}, "at least 0"),
        ({"h4": 0.2}, "allowed range"),
        ({"higher": (0.01,)}, "stop at h4"),
        ({"family": "lorentz"}, "family must be"),
        ({"flux": np.ones((2, 9)), "loc": np.zeros(9)}, "one value per spectrum"),
        ({"padding": 3}, "padding must be at least 25"),
        ({"loc": 1e12}, "km/s"),
    ],
)
def test_bad_input_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        broaden(**{"flux": LINE, "velscale": VELSCALE, "loc": 0.0, "scale": 100.0, **changes})
