import json
import subprocess
import sys
from dataclasses import dataclass

import astropy.units as u
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from astropy.coordinates import CartesianDifferential, CartesianRepresentation, SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose
from scipy import stats

import jaxnearnormal
from jaxnearnormal import halo
from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.halo.parts.results.profiles import RADII, evaluate
from jaxnearnormal.halo.parts.template import template_of
from jaxnearnormal.kinematics import Part, Prior
from tests.core.compilation import light_compilation  # noqa: F401
from tests.halo import clusters
from tests.halo.making import assembled, stars

MASS = Prior(low=1e4, high=1e8, log=True)
SIZE = Prior(low=0.1, high=5.0, log=True)
PLAIN = {"tracer_radius": 0.3, "order": 2, "anisotropy": "isotropic"}
BRIEF = {"chains": 2, "warmup": 200, "samples": 300, "progress": False, "foreground": "none"}


@dataclass(frozen=True)
class Hernquist(halo.Profile):
    mass: float
    scale_radius: float

    def log_density(self, radius):
        a = self.scale_radius
        return jnp.log(self.mass * a / (2 * np.pi * radius * (radius + a) ** 3))


@pytest.mark.usefixtures("light_compilation")
def test_every_mass_is_in_the_likelihood():
    masses = {"hole": halo.PointMass(MASS), "gas": halo.Plummer(0.6, MASS) + Hernquist(1e6, 0.1)}
    options = {"profile": Hernquist(MASS, SIZE), "stellar_mass": 2e6, "stellar_mass_error": 0}
    catalog, model, _ = assembled(stars(), masses=masses, **options, **PLAIN)
    point = {"mu": 50.0, "mass": 9e7, "scale_radius": 1.1}
    point |= {"hole_mass": 2e6, "gas_term1_total_mass": 8e6}
    assert set(model.priors) == set(point)
    light = halo.Plummer(0.3, 2e6)
    every = Hernquist(9e7, 1.1) + halo.PointMass(2e6) + halo.Plummer(0.6, 8e6) + Hernquist(1e6, 0.1)
    ours = jax.jit(lambda m: m.log_likelihood(point, m.stars))(model.on(catalog))
    width = jax.jit(lambda: halo.solve(catalog.radius, every + light, light).dispersion)()
    assert_allclose(ours, stats.norm.logpdf(catalog.velocity, 50, np.hypot(width, 2)), atol=2e-3)


class Wormhole(Part):
    """A point mass, added as users did before ``masses``."""

    def prepare(self, parameters):
        return {
            "speed_squared": parameters["speed_squared"] + halo.G * 1e6 / 0.3 / halo.grid.RADIUS
        }

    def log_density(self, parameters, stars):
        return 0.0


@pytest.mark.slow
@pytest.mark.parametrize("role", ["black_hole", "wormhole"])
def test_a_mass_that_a_part_adds_is_reported_under_any_role(role):
    options = {"profile": halo.NFW(5e7, 1.0), "stellar_mass": 0} | PLAIN
    added = assembled(stars(), parts=lambda c, _: c.with_part(role, Wormhole()), **options)
    given = assembled(stars(), masses={"hole": halo.PointMass(1e6)}, **options)
    first, second = (evaluate(x.model, {"mu": np.zeros(1)}, None) for x in (added, given))
    assert_allclose(first["total_mass"][0], halo.NFW(5e7, 1.0).mass(0.3 * RADII) + 1e6, rtol=1e-3)
    for name in ("total_mass", "mass", "log_dispersion"):
        assert_allclose(first[name], second[name], rtol=1e-9)


def test_a_prior_may_stand_anywhere_in_a_profile():
    spline = halo.SlopeSpline(MASS, 1.0, [Prior(low=0.0, high=1.0), 2.0, SIZE], (0.5, 2.0))
    template, priors = template_of(spline, "own_")
    assert list(priors) == ["own_scale_density", "own_slopes_1", "own_slopes_3"]
    built = template.build(dict(zip(priors, (1e7, 0.5, 3.0), strict=True)))
    assert built == halo.SlopeSpline(1e7, 1.0, (0.5, 2.0, 3.0), (0.5, 2.0))


def test_an_edited_class_does_not_pass_for_the_old_one():
    def define(power):
        @dataclass(frozen=True)
        class Edited(halo.Profile):
            scale_radius: float

            def log_density(self, radius):
                return -power * jnp.log1p(radius / self.scale_radius)

        return Edited

    old, new = define(3), define(4)
    assert template_of(old(SIZE))[0] == template_of(old(SIZE))[0] != template_of(new(SIZE))[0]


def test_options_convert_their_units():
    given = {"tracer_radius": 300 * u.pc, "stellar_mass": (2e6 * u.Msun).to("kg")}
    hole = {"hole": halo.PointMass((1e5 * u.Msun).to("kg"))}
    gravity = assembled(stars(), masses=hole, **given).model.shared[0].gravity
    assert_allclose([gravity.scale, gravity.priors["stellar_mass"].centre], [0.3, 2e6])
    assert_allclose(dict(gravity.masses)["hole"].build({}).total_mass, 1e5)


class NoDataclass(halo.Profile):
    def __init__(self, scale_radius):
        self.scale_radius = scale_radius


@dataclass(frozen=True)
class InNumpy(halo.Profile):
    scale_radius: float

    def log_density(self, radius):
        return -np.log1p(radius / self.scale_radius)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"profile": halo.NFW}, "an instance of a subclass"),
        ({"profile": NoDataclass(SIZE)}, "@dataclass"),
        ({"profile": InNumpy(SIZE)}, "written with jax.numpy"),
        ({"profile": Hernquist(-1.0, SIZE)}, "negative or not finite"),
        ({"profile": Hernquist(lambda: 1, SIZE)}, "mass is a function"),
        ({"profile": halo.PointMass(MASS)}, "among masses"),
        ({"profile": "none", "stellar_mass": 0}, "there is no mass"),
        ({"masses": [halo.PointMass(MASS)]}, "must be a dict"),
        ({"masses": {"black hole": halo.PointMass(MASS)}}, "letters, digits"),
        ({"masses": {"stellar": halo.PointMass(MASS)}}, "another key"),
        ({"masses": {"black_hole": halo.PointMass(MASS)}, "black_hole": True}, "share the name"),
        ({"masses": {"gas": halo.Sersic(1.0, 1e6, SIZE)}}, "index of Sersic cannot be fitted"),
        ({"masses": {"hole": halo.PointMass(Prior(low=0.0, high=1.0, log=True))}}, "positive"),
    ],
)
def test_refusals_name_the_remedy(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        assembled(stars(), **PLAIN | options)


def cluster(black_hole):
    rng = np.random.default_rng(0)
    place, velocity = clusters.about_a_black_hole(rng, 3000, 1e6, 0.005, black_hole)
    seen = velocity[:, 2] + rng.normal(size=3000)
    catalog = Catalog(seen, np.ones(3000), radius=np.hypot(*place.T[:2]), radius_unit="kpc")
    options = {"profile": "none", "anisotropy": "constant", "geometry": "sphere"}
    return jaxnearnormal.fit_halo(catalog, tracer_radius=0.005, black_hole=True, **options, **BRIEF)


@pytest.mark.slow
def test_a_black_hole_is_recovered_and_where_there_is_none_it_has_an_upper_limit(tmp_path):
    found, empty = cluster(2e5), cluster(0.0)
    for name, true, precision in (("black_hole_mass", 2e5, 0.25), ("stellar_mass", 1e6, 0.1)):
        estimate = found.summary["parameters"][name]
        assert abs(estimate["median"] - true) < 3 * estimate["sd"] < 3 * precision * true
        assert "upper_limit" not in estimate
    assert_allclose(found.halo["total_mass"][[0, -1]], [2e5, 1.2e6], rtol=0.4)
    assert found.summary["halo"]["density_150pc"] is None
    assert 0 < empty.summary["parameters"]["black_hole_mass"]["upper_limit"] < 2e4
    assert "black hole mass is not measured" in " ".join(empty.warnings)
    assert "lacks" not in " ".join(found.warnings + empty.warnings)
    page = (jaxnearnormal.save(empty, tmp_path / "empty") / "report.html").read_text("utf-8")
    assert "(95% upper limit)" in page
    assert "(95% upper limit)" in str(empty)


@pytest.mark.slow
def test_a_fit_with_a_class_of_ones_own_is_redrawn_where_the_class_is_unknown(tmp_path):
    options = {"profile": Hernquist(MASS, SIZE), "masses": {"gas": Hernquist(MASS, 0.2)}}
    result = jaxnearnormal.fit_halo(
        stars(), geometry="sphere", quick=True, foreground="none", **options, **PLAIN
    )
    folder = jaxnearnormal.save(result, tmp_path / "own")
    assert jaxnearnormal.load(folder).model.shared[0].gravity.halo.missing() == []
    assert {"mass", "gas_mass"} < set(
        json.loads((folder / "summary.json").read_text())["parameters"]
    )
    table = Table.read(folder / "halo.ecsv")
    assert table["gas_mass_low"].unit == "solMass"

    exported = min((folder / "gravsphere").glob("*vel*"))
    before = np.loadtxt(exported)
    for path in (exported, folder / "report.html"):
        path.unlink()
    subprocess.run([sys.executable, "-m", "jaxnearnormal", "report", folder], check=True)
    text = (folder / "report.html").read_text("utf-8")
    assert "the halo the Hernquist one" in text
    assert_allclose(np.loadtxt(exported), before, rtol=1e-6)


@pytest.mark.slow
def test_a_cluster_that_moves_as_ngc_3201_does_has_isotropic_orbits_and_no_halo():
    rng, count, distance = np.random.default_rng(0), 3000, 4.74
    place, velocity = clusters.isotropic(rng, count, 1.6e5, 0.004)
    motion = {"pm_ra_cosdec": 8.35 * u.mas / u.yr, "pm_dec": -1.96 * u.mas / u.yr}
    centre = SkyCoord(
        154.403 * u.deg,
        -46.412 * u.deg,
        distance * u.kpc,
        radial_velocity=495 * u.km / u.s,
        **motion,
    )
    moving = CartesianDifferential(centre.velocity.d_xyz[:, None] + velocity.T * u.km / u.s)
    seen = SkyCoord(
        CartesianRepresentation(
            centre.cartesian.xyz[:, None] + place.T * u.kpc, differentials=moving
        )
    )
    table = {
        "ra": seen.ra.deg,
        "dec": seen.dec.deg,
        "velocity": seen.radial_velocity.to_value("km/s") + rng.normal(0, 0.5, count),
        "velocity_error": np.full(count, 0.5),
    }
    for name, values in (("pmra", seen.pm_ra_cosdec), ("pmdec", seen.pm_dec)):
        table[name] = values.to_value("mas/yr") + rng.normal(0, 0.02, count)
        table[f"{name}_error"] = np.full(count, 0.02)
    system = System(
        ra=154.403, dec=-46.412, distance=distance, pmra=8.35, pmdec=-1.96, velocity=495
    )
    light = {"tracer_radius": 0.004, "stellar_mass": 1.6e5, "geometry": "sphere"}
    result = jaxnearnormal.fit_halo(table, galaxy=system, order=2, **light, **BRIEF)
    row = result.halo[np.abs(RADII - 4).argmin()]
    assert row["anisotropy_low95"] < 0 < row["anisotropy_high95"] < 0.35
    assert not result.summary["halo"]["detected"]
    assert result.summary["halo"]["verdict"]["prefers"] is None
