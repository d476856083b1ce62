import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from jaxnearnormal.core.special import faddeeva

# Dense enough to cross every jump of the quadrature grid.
Z = np.concatenate([np.arange(0, 45, 1 / 32), np.geomspace(45, 1e15, 30)])


def test_voigt_matches_scipy(dtype):
    width = np.geomspace(1e-10, 1e6, 33).astype(dtype)[:, None]
    z = Z.astype(dtype)
    expected = np.log(special.voigt_profile(z.astype(float), 1.0, width.astype(float)))
    tolerance = 1e-13 if dtype is np.float64 else 2e-6
    assert_allclose(jax.jit(faddeeva.log_voigt)(z, width), expected, rtol=tolerance)


def test_sine_transform_is_dawsons_integral():
    u = np.concatenate([-Z, Z])
    expected = 2 / np.sqrt(np.pi) * special.dawsn(u / np.sqrt(2))
    computed = jax.jit(faddeeva.half_normal_sine_transform)(u)
    assert_allclose(computed, expected, rtol=1e-13, atol=1e-16)
