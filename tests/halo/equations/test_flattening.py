"""Ellipsoidal masses: their averages, their potential, and their J and D factors."""

import jax
import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose
from scipy.integrate import quad, simpson

from jaxnearnormal import halo
from jaxnearnormal.halo.equations import flattening, grid
from tests.core.compilation import light_compilation  # noqa: F401

pytestmark = pytest.mark.usefixtures("light_compilation")
Q, DEPTH = 0.6, 1.4
HALO = halo.Ellipsoid(halo.NFW(1e7, 1.0), Q, DEPTH)


def density(x, y, z):
    m = np.sqrt(Q * x * x + y * y / Q + (z / DEPTH) ** 2)
    return np.where(m < 4, 1e7 / (m * (1 + m) ** 2 * DEPTH), 0.0)


def test_density_and_mass_are_those_of_spheres():
    r, z = np.linspace(0, 2, 201)[:, None, None], (np.arange(100)[:, None] + 0.5) / 100
    r[0], azimuth = 1e-9, (np.arange(20) + 0.5) * np.pi / 40
    across = r * np.sqrt(1 - z * z)
    mean = density(across * np.cos(azimuth), across * np.sin(azimuth), r * z).mean((1, 2))
    r = r.ravel()
    found = jax.jit(lambda p: (p.density(r[[20, -1]]), p.mass(2.0)))(HALO)
    assert_allclose(found[0], mean[[20, -1]], rtol=1e-4)
    assert_allclose(found[1], simpson(4 * np.pi * r * r * mean, x=r), rtol=1e-4)


@pytest.mark.parametrize("axes", [(1.0, 1.0, 0.6), (1.5, 1.0, 0.8)])
def test_the_potential_inside_a_uniform_ellipsoid(axes):
    # It is pi G density sum(A_i x_i^2), with A_i an integral over the axes (Chandrasekhar 1969).
    axes = np.array(axes)

    def integrand(t, axis):
        return axes.prod() / (axis**2 + t) / np.sqrt((axes**2 + t).prod())

    expected = [quad(integrand, 0, np.inf, (axis,))[0] for axis in axes]
    uniform = flattening.Source(grid.RADIUS**2, np.log(axes) - np.log(axes).mean())
    stars = halo.DoublePowerLaw(1.0, 1.0, 0.0, 9.0, 2.0)
    speed, log_axes = jax.jit(lambda: flattening.potential(grid.RADIUS, [uniform], stars))()
    found = 2 / 3 * speed[20] / grid.RADIUS[20] ** 2 * np.exp(-2 * log_axes)
    assert_allclose(found, expected, rtol=0.02)  # the axes are right to first order only


def along_lines_of_sight(x, y, distance):
    """dJ/dOmega and dD/dOmega by brute force, for x and y in radians on the tangent plane."""
    norm = np.sqrt(1 + x * x + y * y)[..., None]
    s = np.linspace(-14, 14, 2001)
    length = distance / norm + 1e-5 * np.sinh(s)
    along = length / norm
    rho = 3.79652e-8 * density(along * x[..., None], along * y[..., None], along - distance)
    return 3.08568e21 * simpson(np.array([rho**2, rho]) * 1e-5 * np.cosh(s), x=s)


def test_the_factors_of_a_flattened_halo_are_integrals_over_the_cone():
    angles = np.array([0.05, 0.5, 5.0])
    azimuth = (np.arange(8) + 0.5) * np.pi / 16
    log = np.linspace(-14, 0, 141)
    angle = np.radians(angles)[:, None] * np.exp(log)
    rays = (np.tan(angle) * np.exp(1j * turn) for turn in azimuth)
    each = np.stack([along_lines_of_sight(ray.real, ray.imag, 30.0) for ray in rays], 1)
    expected = simpson(2 * np.pi * each.mean(1) * np.sin(angle) * angle, x=log)
    found = jax.jit(halo.log10_factors)(HALO + halo.PointMass(1e6), angles, 30.0, 4.0)
    assert_allclose(found, np.log10(expected), atol=2e-3)


def test_what_cannot_be_flattened():
    sphere = halo.NFW(1e7, 1.0)
    with pytest.raises(ValueError, match="axis_ratio must be above 0"):
        halo.Ellipsoid(sphere, 0.0)
    with pytest.raises(ValueError, match="depth is in kpc"):
        halo.Ellipsoid(sphere, depth=2 * u.kpc)
    with pytest.raises(TypeError, match="point mass"):
        halo.Ellipsoid(sphere + halo.PointMass(1e4))
    with pytest.raises(ValueError, match="one shape"):
        halo.log10_factors(HALO + sphere, 0.5, 100.0, 5.0)
