"""Masses that add, a user's own profile, the centre, and units."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy import units as u
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import gamma, gammainc

from jaxnearnormal import halo
from tests.core.compilation import light_compilation  # noqa: F401

pytestmark = pytest.mark.usefixtures("light_compilation")


@dataclass(frozen=True)
class Hernquist(halo.Profile):
    scale_radius: Any
    mass: Any = 1.0  # which hides the method

    def log_density(self, radius):
        a = self.scale_radius
        return jnp.log(self.mass * a / (2 * np.pi * radius * (radius + a) ** 3))


def test_masses_add():
    r = np.array([0.0, 0.1, 2.0])
    total = sum([halo.PointMass(mass=1e4), Hernquist(0.5, 1e7), halo.Plummer(0.3, 1e6)])
    mass, density = jax.jit(lambda p: (p.mass(r), p.density(r[1:])))(total)
    assert_allclose(mass, 1e4 + 1e7 * (r / (r + 0.5)) ** 2 + 1e6 * (r / np.hypot(r, 0.3)) ** 3)
    r = r[1:]
    plummer = 3e6 * 0.09 / (4 * np.pi * np.hypot(r, 0.3) ** 5)
    assert_allclose(density, 5e6 / (2 * np.pi * r * (r + 0.5) ** 3) + plummer)
    assert total.scale_radius == 0.5
    with pytest.raises(TypeError):
        total + 1e4


def test_a_plain_dataclass_has_gradients_and_one_that_is_registered_still_works():
    assert_allclose(jax.grad(lambda p: p.log_density(1.0))(Hernquist(1.0, 4.0)).mass, 0.25)

    @jax.tree_util.register_dataclass
    @dataclass(frozen=True)
    class Registered(Hernquist):
        pass

    assert jax.tree.leaves(Registered(2.0, 3.0)) == [2.0, 3.0]


def test_the_mass_of_an_einasto_halo():
    r, shape = np.array([0.01, 1.0, 50.0]), np.array([[0.17], [1.0]])
    found = jax.jit(jax.vmap(lambda a: halo.Einasto(1e7, 2.0, a).mass(r)))(shape[:, 0])
    n = 3 / shape
    whole = 4 * np.pi * 8e7 / shape * np.exp(2 / shape) * (shape / 2) ** n * gamma(n)
    assert_allclose(found, whole * gammainc(n, 2 / shape * (r / 2) ** shape), rtol=1e-6)


def test_moments_near_a_point_mass():
    # For isotropic orbits, Sigma <v^2> and Sigma <v^4> are single integrals over the force.
    def moments(projected):
        def over(weight):
            def integrand(s):
                r = projected * np.cosh(s)
                return 2 * weight(r, projected * np.sinh(s)) / (r * (1 + r) ** 3)

            return quad(integrand, 0, np.log(1e5 / projected), epsrel=1e-8, limit=200)[0]

        def force(r):
            return halo.G * (1e4 / r**2 + 1e7 / (1 + r) ** 2)

        def rise(r):
            """The integral of the force times the path, from the projected radius to r."""
            path = lambda s: projected * np.sinh(s)  # noqa: E731
            term = lambda s: force(projected * np.cosh(s)) * path(s) ** 2  # noqa: E731
            return quad(term, 0, np.arccosh(r / projected), epsrel=1e-8)[0]

        surface = over(lambda r, z: r)
        second = over(lambda r, z: force(r) * z * z) / surface
        return second**0.5, 3 * over(lambda r, z: force(r) * z * rise(r)) / surface / second**2

    radius, stars = np.array([1e-5, 1e-4, 1e-3, 0.1]), Hernquist(1.0, 1e7)
    found = jax.jit(halo.solve)(radius, stars + halo.PointMass(1e4), stars)
    dispersion, kurtosis = np.transpose([moments(each) for each in radius])
    assert_allclose(found.dispersion, dispersion, rtol=2e-4)
    assert_allclose(found.excess_kurtosis + 3, kurtosis, rtol=1e-3)


@pytest.mark.slow
def test_radii_inside_the_grid_of_a_point_mass_get_a_warning():
    with pytest.warns(UserWarning, match="1 of the radii are within 2e-06"):
        halo.solve(np.array([1e-8, 0.1]), halo.PointMass(1e4), halo.Plummer(1.0))


def test_what_cannot_be_a_mass_or_a_tracer():
    with pytest.raises(TypeError, match="PointMass"):
        halo.solve(1.0, [1e6], halo.Plummer(1.0))
    with pytest.raises(TypeError, match="with a density"):
        halo.solve(1.0, halo.PointMass(1e6), halo.PointMass(1e6))


def test_limits_at_the_centre(dtype):
    gaussian = np.log(2) ** 1.5 / np.pi**1.5
    cases = [
        (halo.DoublePowerLaw(5.0, 2.0, 0.0), 5.0, 0.0),
        (halo.DoublePowerLaw(5.0, 2.0, 0.5), np.inf, -0.5),
        (halo.DoublePowerLaw(5.0, 2.0, -0.5), 0.0, 0.5),
        (halo.NFW(5.0, 2.0), np.inf, -1.0),
        (halo.Einasto(5.0, 2.0, 1.0), 5 * np.e**2, 0.0),
        (halo.CoreNFWTides(5.0, 2.0, 0.5, 1.0, 9.0, 4.0), 30.0, 0.0),
        (halo.SlopeSpline(5.0, 2.0, (0.0, 3.0), (1.0,)), 10.0, 0.0),
        (halo.Sersic(1.0, 1.0, 0.5), gaussian, 0.0),
    ]
    found = jax.jit(lambda: [(p.density(0.0), p.slope(0.0), p.mass(0.0)) for p, *_ in cases])()
    assert_allclose(found, [(*limits, 0.0) for _, *limits in cases], rtol=1e-5, atol=1e-5)


def test_the_surface_density_at_the_centre():
    found = jax.jit(lambda: [p.surface_density(0.0) for p in (halo.Plummer(1.0), Hernquist(1.0))])
    assert_allclose(found(), [1 / np.pi, np.inf], rtol=1e-5)


def test_factors_in_no_cone_and_over_the_whole_sky():
    angles = np.array([0.0, 20.0, 90.0, 180.0])
    found = np.array(jax.jit(halo.log10_factors)(halo.NFW(1e7, 1.0), angles, 100.0, 10.0))
    assert (found[:, 0] == -np.inf).all()
    assert_allclose(found[:, 2:], found[:, [1, 1]], equal_nan=False)


def test_quantities_are_converted():
    dark = halo.NFW(0.01 * u.Msun / u.pc**3, 1000 * u.pc)
    stars, beta = halo.Plummer(250 * u.pc, 2e36 * u.kg), halo.AnisotropyStep(0, 0.5, 300 * u.pc)
    hole = halo.PointMass(2e33 * u.kg)
    assert_allclose(jax.tree.leaves((dark, stars, hole)), [1e7, 1, 0.25, 1005828, 1005.828], 1e-5)

    @jax.jit
    def results():
        return [
            [
                halo.solve(radius, dark, stars, beta).dispersion,
                *halo.log10_factors(dark, angle, distance, 5.0),
                *(each(radius) for each in (dark.density, dark.mass, stars.slope, beta)),
            ]
            for radius, angle, distance in ((100 * u.pc, 30 * u.arcmin, 8e4 * u.pc), (0.1, 0.5, 80))
        ]

    assert_allclose(*results())


def test_masks_and_wrong_units_are_refused():
    stars = halo.Plummer(1.0)
    with pytest.raises(ValueError, match="radius has 1 masked"):
        halo.solve(np.ma.array([1.0, 2.0], mask=[0, 1]), stars, stars)
    with pytest.raises(ValueError, match="arcmin, which cannot be converted to kpc"):
        halo.Plummer(3 * u.arcmin)


def test_the_methods_of_a_users_profile_take_a_radius_with_a_unit():
    own = Hernquist(0.5)
    assert_allclose(own.log_density(200 * u.pc), own.log_density(0.2), rtol=1e-6)
