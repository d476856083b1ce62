import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import simpson
from scipy.special import gamma, gammaincinv

from jaxnearnormal import halo
from tests.core.compilation import light_compilation  # noqa: F401

pytestmark = pytest.mark.usefixtures("light_compilation")
PROFILES = [
    halo.DoublePowerLaw(1e8, 0.7, 1.4, 4.0, 2.5),
    halo.NFW(1e7, 2.0),
    halo.Burkert(1e8, 0.5),
    halo.CoreNFWTides(1e7, 2.0, 0.4, 0.8, 3.0, 3.0),
    halo.SlopeSpline(1e8, 0.3, np.array([-0.5, 1.0, 3.5]), (0.5, 4.0)),
    halo.Plummer(0.3, 1e6),
]
factors = jax.jit(halo.log10_factors)


@pytest.mark.parametrize("profile", PROFILES, ids=lambda profile: type(profile).__name__)
def test_mass_and_slope_follow_from_the_density(profile):
    x = np.linspace(-18, 3, 21_001)
    rows, r = [11_000, 16_000, 18_500, 20_900], np.exp(x)
    density, mass, slope = jax.jit(lambda p: (p.density(r), p.mass(r[rows]), p.slope(r[rows])))(
        profile
    )
    shells = 4 * np.pi * np.array(density) * r**3
    assert_allclose(mass, [simpson(shells[: n + 1], x=x[: n + 1]) for n in rows], rtol=1e-5)
    assert_allclose(slope, np.gradient(np.log(density), x)[rows], atol=1e-5)


@pytest.mark.parametrize("index", [0.5, 1.0, 4.0])
def test_a_sersic_sphere_projects_to_the_sersic_profile(index):
    radius, b = np.array([0.05, 0.5, 1.0, 2.5]), gammaincinv(2 * index, 0.5)
    centre = 3e5 * b ** (2 * index) / (2 * np.pi * index * gamma(2 * index) * 4)
    found = jax.jit(halo.Sersic(2.0, 3e5, index).surface_density)(2 * radius)
    assert_allclose(found, centre * np.exp(-b * radius ** (1 / index)), rtol=3e-4)


def test_the_factors_of_the_gaia_challenge_models():
    for slope, density, expected in ((0.0, 4e8, (19.224, 18.825)), (1.0, 6.4e7, (18.833, 18.393))):
        found = factors(halo.DoublePowerLaw(density, 1.0, slope), np.array([0.5] * 4), 100.0, 10.0)
        assert_allclose(np.array(found)[:, 0], expected, atol=6e-4)


@pytest.mark.parametrize(
    "profile", [halo.DoublePowerLaw(1e8, 0.7, 1.3), *PROFILES[3:5]], ids=["cusp", "tides", "spline"]
)
def test_factors_against_integrals_along_each_line_of_sight(profile):
    distance, end, angles = 30.0, 4.0, np.array([0.01, 0.5, 5.0, 20.0])  # the last holds it all
    density, expected = jax.jit(profile.density), []
    for angle in np.minimum(np.radians(angles), np.arcsin(end / distance) * (1 - 1e-12)):
        x = np.log(angle) - 25 * np.linspace(1, 0, 301) ** 2
        impact = distance * np.sin(np.exp(x))
        s = np.arccosh(end / impact)[:, None] * np.linspace(0, 1, 301)
        r = impact[:, None] * np.cosh(s)
        rho = np.array(density(r)) * 3.79652e-8  # GeV / cm^3
        lines = 2 * 3.08568e21 * simpson(np.array([rho**2, rho]) * r, axis=-1) * s[:, 1]
        expected.append(np.log10(simpson(2 * np.pi * lines * np.sin(np.exp(x)) * np.exp(x), x=x)))
    assert_allclose(np.transpose(factors(profile, angles, distance, end)), expected, atol=1e-3)


def test_a_halo_that_holds_the_observer_has_no_factors():
    assert np.isnan(factors(halo.DoublePowerLaw(1e8, 1.0, 1.0), np.ones(4), 5.0, 10.0)).all()
