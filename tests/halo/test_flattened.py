from dataclasses import replace

import astropy.units as u
import jax
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose
from scipy import stats

import jaxnearnormal
from jaxnearnormal import NearNormal, halo
from jaxnearnormal.catalogs import System, read_catalog
from jaxnearnormal.halo.parts.flattening import depth_prior
from jaxnearnormal.halo.parts.isophotes import measure_shape
from jaxnearnormal.halo.parts.results.profiles import ANGLES, RADII, evaluate
from jaxnearnormal.halo.parts.velocity import within_range
from jaxnearnormal.kinematics import Prior
from tests.core.compilation import light_compilation  # noqa: F401
from tests.halo.making import POINT, assembled, plummer_radii, stars

SYSTEM = System(
    ra=40.0,
    dec=0.0,
    distance=100.0,
    position_angle=30.0,
    ellipticity=0.3,
    ellipticity_error=0.05,
    position_angle_error=5.0,
)
KPC = np.radians(1 / 60) * 100
ELLIPSOID = {"geometry": "ellipsoid", "tracer_radius": 0.3}


def on_ellipses(rng, count, ratio, degrees):
    """Places as x + i y, for a Plummer profile of 0.3 kpc."""
    angle = rng.uniform(0, 2 * np.pi, count)
    round_one = plummer_radii(rng, count) * (np.cos(angle) + 1j * ratio * np.sin(angle))
    return round_one / ratio**0.5 * np.exp(1j * np.radians(degrees))


def sky_table(rng, count):
    place = on_ellipses(rng, count, 0.7, 30) * np.degrees(1 / 100)
    velocity = {"velocity": rng.normal(50, 9, count), "velocity_error": np.full(count, 2.0)}
    return {"ra": 40 + place.imag, "dec": place.real} | velocity


@pytest.mark.parametrize(("ratio", "degrees"), [(0.6, 25.0), (0.85, -70.0)])
def test_imaged_stars_give_the_ellipse_through_a_background_and_an_oblong_field(ratio, degrees):
    rng = np.random.default_rng(0)
    field = rng.uniform(-3, 3, 20_000) + 1j * rng.uniform(-1.2, 1.2, 20_000)
    place = np.append(on_ellipses(rng, 10_000, ratio, degrees), field)
    place = place[(abs(place.real) < 3) & (abs(place.imag) < 1.2)]
    found, error, turn, turn_error = measure_shape(place.real, place.imag)
    assert abs(found - ratio) < 3 * error < 0.06
    assert abs(turn - degrees) < 3 * turn_error < 12


def test_photometry_places_the_stars_on_its_own_ellipses():
    rng = np.random.default_rng(1)
    catalog = read_catalog(sky_table(rng, 200), galaxy=System(ra=40.0, dec=0.0, distance=100.0))
    imaged = on_ellipses(rng, 20_000, 0.7, 30)
    photometry = {"x": 1e3 * imaged.real * u.pc, "y": imaged.imag * u.kpc}
    placed, model, _ = assembled(catalog, geometry="ellipsoid", photometry=photometry)
    assert_allclose(placed.system.ellipticity, 0.3, atol=0.02)
    assert_allclose(placed.system.position_angle, 30, atol=2)
    again = read_catalog(sky_table(np.random.default_rng(1), 200), galaxy=placed.system)
    assert_allclose([placed.x, placed.y, placed.radius], [again.x, again.y, again.radius])
    assert_allclose(model.shared[0].light.scale, 0.3, rtol=0.03)
    assert {"axis_ratio", "turn"} < set(model.priors)


def test_the_depth_is_unknown_even_with_radii_alone_and_less_so_for_a_cluster():
    dwarf, cluster = (
        assembled(stars(system=System(kind=kind)), **ELLIPSOID).model.priors
        for kind in (None, "cluster")
    )
    assert dwarf["depth"].width > 0.2 > 0.1 > cluster["depth"].width > 0
    assert not {"axis_ratio", "turn", "dark_flattening"} & set(dwarf)
    # What looks round is seen down an axis, most often the short one of an oblate body.
    assert depth_prior(1.0, 0.0, "galaxy")[0] < 1 < depth_prior(0.6, 0.0, "galaxy")[0]


SHAPE = {"axis_ratio": 0.65, "turn": 8.0, "depth": 1.3, "dark_flattening": 0.8, "dark_depth": 1.1}


@pytest.mark.slow
@pytest.mark.usefixtures("light_compilation")
def test_the_likelihood_and_the_tables_are_those_of_the_public_ellipsoids():
    rng = np.random.default_rng(2)
    motions = {name: rng.normal(0, 0.02, 150) for name in ("pmra", "pmdec")}
    motions |= {f"{name}_error": np.full(150, 0.005) for name in motions}
    catalog = read_catalog(sky_table(rng, 150), galaxy=SYSTEM)
    catalog = replace(catalog, **motions)
    free = Prior(low=0.1, high=5.0, log=True)
    masses = {"profile": halo.NFW(5e7, free), "masses": {"hole": halo.PointMass(3e5)}}
    catalog, model, _ = assembled(catalog, stellar_mass=2e6, **masses, **ELLIPSOID)
    point = dict.fromkeys(model.priors, 0.0) | POINT | SHAPE | {"pm_dispersion": 1.0}

    # The fit's halo keeps the volume of the round one.
    ratio, depth = 0.8 * 0.65**0.8, 1.1 * 1.3**0.8
    dark = halo.Ellipsoid(halo.NFW(5e7 * depth, 1.2 / depth ** (1 / 3)), ratio, depth)
    light = halo.Ellipsoid(halo.Plummer(0.3, 3e6), 0.65, 1.3)
    every = dark + light + halo.PointMass(3e5)
    place = KPC * (catalog.x + 1j * catalog.y) * np.exp(-1j * np.radians(8))
    orbits = (
        halo.AnisotropySpline(point[f"{name}_centre"], point[f"{name}_bends"], 0.3)
        for name in ("anisotropy", "fourth")
    )
    true = jax.jit(lambda: halo.solve_ellipsoid(place.real, place.imag, every, light, *orbits))()
    kurtosis = within_range(true.excess_kurtosis, -1.15, 3.0)
    along = NearNormal.from_moments(51.0, true.dispersion**2, kurtosis, error=2.0)
    # North is the real axis and east the imaginary one, as x is turned towards y.
    outward = np.exp(1j * np.radians(38)) * place / abs(place)
    motion, unit = (catalog.pmdec + 1j * catalog.pmra) / outward, 474.047
    widths = np.column_stack([true.dispersion_radial, true.dispersion_tangential]) / unit
    sky = [
        stats.multivariate_normal.logpdf(
            [m.real, m.imag], cov=np.outer(w, w) * [[1, c], [c, 1]] + 0.005**2 * np.eye(2)
        )
        for m, w, c in zip(motion, widths, np.asarray(true.correlation), strict=True)
    ]
    ours = jax.jit(lambda m: m.log_likelihood(point, m.stars))(model.on(catalog))
    difference = np.abs(ours - along.log_prob(catalog.velocity) - np.array(sky))
    assert np.abs(true.correlation).max() > 0.05
    assert np.median(difference) < 0.003
    assert np.quantile(difference, 0.9) < 0.03

    found = evaluate(model, {name: np.array([x]) for name, x in point.items()}, 6.0)
    assert_allclose(found["density"][0], dark.density(0.3 * RADII), rtol=1e-6)
    assert_allclose(found["mass"][0], dark.mass(0.3 * RADII), rtol=2e-3)
    assert_allclose(found["total_mass"][0], every.mass(0.3 * RADII), rtol=2e-3)
    edge = 6.0 / depth ** (1 / 3)
    assert_allclose(found["log10_j"][0], halo.log10_factors(dark, ANGLES, 100.0, edge)[0])
    # As large and as deep as Antlia II may be, a halo would reach past the observer.
    deep = {name: np.array([x]) for name, x in (point | {"depth": 5.0, "dark_depth": 2.0}).items()}
    assert np.isfinite(evaluate(model, deep, 33.0)["log10_j"]).all()


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    options = {"anisotropy": "isotropic", "order": 2, "foreground": "none", "progress": False}
    table = sky_table(np.random.default_rng(3), 600)
    flat = {"dark_flattening": (0.9, 1.1)}
    result = jaxnearnormal.fit_halo(
        table, galaxy=SYSTEM, profile="nfw", priors=flat, quick=True, **options, **ELLIPSOID
    )
    assert "lacks" not in " ".join(result.warnings)
    return result, jaxnearnormal.save(result, tmp_path_factory.mktemp("flattened") / "fit")


@pytest.mark.slow
def test_the_report_has_both_axes_and_the_depth(saved):
    result, folder = saved
    page, depth = (folder / "report.html").read_text("utf-8"), result.summary["halo"]["depth"]
    assert all(words in page for words in ("major axis", "minor axis", "depth over size"))
    assert depth["low95"] < depth["median"] < depth["high95"]
    # The stars were drawn with one dispersion everywhere.
    binned = result.fitted.tables["axes_binned"]
    for axis in ("major", "minor"):
        assert (
            abs(binned[f"{axis}_dispersion"] - 8.8) < 3 * binned[f"{axis}_dispersion_error"]
        ).all()


@pytest.mark.slow
def test_gammapy_loads_the_map_as_a_spatial_template(saved):
    models = pytest.importorskip("gammapy.modeling.models")
    result, folder = saved
    template = models.TemplateSpatialModel.read(folder / "j_map.fits", normalize=False)
    geometry, centre = template.map.geom, SkyCoord(40, 0, unit="deg")
    shares = (template.map.quantity * geometry.solid_angle()).to_value("").squeeze()
    assert_allclose(shares.sum(), 1, rtol=0.01)
    inside = shares[geometry.separation(centre).deg.squeeze() < 0.5].sum()
    whole = fits.getval(folder / "j_map.fits", "LOG10J")
    assert_allclose(
        whole + np.log10(inside), result.summary["halo"]["log10_j"]["median"], atol=0.02
    )
    points = centre.directional_offset_by([30, 210, 120, 75, -15] * u.deg, 0.2 * u.deg)
    major, opposite, minor, left, right = template(points.ra, points.dec).to_value("1/sr").ravel()
    assert_allclose(opposite, major, rtol=0.02)
    assert major > max(left, right) > min(left, right) > minor > 0


@pytest.mark.slow
def test_galpy_loads_the_table_as_a_potential(saved):
    potentials = pytest.importorskip("galpy.potential")
    from scipy.interpolate import CubicSpline

    result, folder = saved
    table = Table.read(folder / "potential.ecsv")
    radius = table["radius"].value
    pull = CubicSpline(radius, -(table["circular_speed"].value ** 2) / radius)
    potential = potentials.interpSphericalPotential(pull, radius, Phi0=0.0, ro=1.0, vo=1.0)
    expected = result.summary["halo"]["total_mass_half_light"]["median"]
    assert_allclose(potential.mass(0.3 * u.kpc, quantity=False), expected, rtol=0.01)
