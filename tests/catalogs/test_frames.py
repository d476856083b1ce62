"""Perspective on the sky, frames of rest, units and masks."""

from dataclasses import replace
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import LSR, CartesianDifferential, SkyCoord
from astropy.utils.masked import Masked

from jaxnearnormal.catalogs import Catalog, CatalogError, Epochs, System, read_catalog
from tests.catalogs.samples import DEC, ERROR, RA, VELOCITY

CLUSTER = System.preset("ngc-3201")
KM_S, MAS_YR = u.km / u.s, u.mas / u.yr


def moving_with(system, count=400, size=0.3, dispersion=0.0):
    """Stars that share the system's space velocity, as astropy projects it."""
    rng = np.random.default_rng(0)
    centre = SkyCoord(
        system.ra * u.deg,
        system.dec * u.deg,
        distance=system.distance * u.kpc,
        pm_ra_cosdec=system.pmra * MAS_YR,
        pm_dec=system.pmdec * MAS_YR,
        radial_velocity=system.velocity * KM_S,
    )
    ra, dec = rng.normal([system.ra, system.dec], size, (count, 2)).T * u.deg
    space = centre.velocity.d_xyz[:, None] + rng.normal(0, dispersion, (3, count)) * KM_S
    places = SkyCoord(ra, dec, distance=centre.distance).cartesian
    seen = SkyCoord(places.with_differentials(CartesianDifferential(space)))
    motions = {"pmra": seen.pm_ra_cosdec, "pmdec": seen.pm_dec}
    return {"ra": ra, "dec": dec, "vlos": seen.radial_velocity} | motions


@pytest.mark.parametrize("system", [CLUSTER, System.preset("lmc")])
def test_a_rigidly_moving_system_has_one_proper_motion(system):
    stars = moving_with(system, size=1.0)
    assert np.ptp(stars["pmdec"].value) > 0.2
    catalog = read_catalog(stars, galaxy=system)
    np.testing.assert_allclose(catalog.pmra, system.pmra, atol=1e-8)
    np.testing.assert_allclose(catalog.pmdec, system.pmdec, atol=1e-8)


@pytest.mark.parametrize(
    "known",
    [
        {"pmra": 8.0, "pmdec": -2.2, "velocity": 490},
        {"pmra": None, "pmdec": None, "velocity": None},
    ],
)
def test_a_rough_or_unknown_mean_motion_is_enough(known):
    stars = moving_with(CLUSTER, dispersion=3.0)
    exact, rough = (read_catalog(stars, galaxy=s) for s in (CLUSTER, replace(CLUSTER, **known)))
    assert np.abs(stars["pmra"].value - exact.pmra).max() > 0.15
    for name, tolerance in (("pmra", 0.006), ("pmdec", 0.006), ("velocity", 0.15)):
        np.testing.assert_allclose(getattr(rough, name), getattr(exact, name), atol=tolerance)


def test_the_foregrounds_motion_is_not_taken_for_the_systems():
    stars = moving_with(CLUSTER, dispersion=40.0)
    far = replace(CLUSTER, distance=100, pmra=None, pmdec=None)
    assert "not removed" in read_catalog(stars, galaxy=far).notes[0]


def test_relative_motions_are_left_alone():
    stars = moving_with(CLUSTER)
    stars["pmra"], stars["pmdec"] = np.random.default_rng(1).normal(0, 0.15, (2, 400))
    np.testing.assert_array_equal(read_catalog(stars, galaxy=CLUSTER).pmra, stars["pmra"])


def test_galactocentric_velocities():
    path = Path(__file__).parent / "cases" / "galactocentric.csv"
    catalog = read_catalog(path, galaxy="fornax", columns={"velocity": "Vgsr"})
    np.testing.assert_allclose(catalog.velocity, 55.2, atol=0.02)
    assert "solar motion" in catalog.notes[0]
    with pytest.raises(CatalogError, match="needs a place on the sky"):
        read_catalog({"v_gsr": VELOCITY}, columns={"velocity": "v_gsr"})


def test_velocities_in_the_local_standard_of_rest():
    still = {"pm_ra_cosdec": [0] * 6 * MAS_YR, "pm_dec": [0] * 6 * MAS_YR, "distance": 1 * u.kpc}
    sky = SkyCoord(RA * u.deg, DEC * u.deg, radial_velocity=VELOCITY * KM_S, **still)
    rows = {"ra": RA, "dec": DEC, "VLSR": sky.transform_to(LSR()).radial_velocity}
    np.testing.assert_allclose(read_catalog(rows).velocity, VELOCITY, atol=1e-6)


def test_quantities_are_converted():
    catalog = Catalog(
        [v * u.m / u.s for v in VELOCITY],
        radius=RA,
        x=RA * u.arcsec,
        y=RA * u.deg,
        index=DEC * u.nm,
        index_error=ERROR * u.AA,
        membership=RA * u.percent,
        extra={"width": DEC * u.nm, "width_error": ERROR * u.AA},
    )
    found = [catalog.velocity * 1e3, catalog.x * 60, catalog.y / 60, catalog.membership * 100]
    np.testing.assert_allclose(found, [VELOCITY, RA, RA, RA])
    for error in (catalog.index_error, catalog.extra["width_error"]):
        np.testing.assert_allclose(10 * error, ERROR)
    with pytest.raises(CatalogError, match="membership is in km"):
        Catalog(VELOCITY, membership=ERROR * u.km)


def test_masked_values_are_missing_or_refused():
    blank = np.arange(6) == 2
    assert System(distance=Masked(5 * u.pc, mask=True), velocity=np.ma.masked) == System()
    assert np.isnan(Catalog(VELOCITY, index=Masked(DEC * u.nm, mask=blank)).index[2])
    for call in (
        lambda: Catalog(VELOCITY).select(np.ma.array(VELOCITY, mask=blank) > 0),
        lambda: Catalog(VELOCITY, id=np.ma.array(range(6), mask=blank)),
        lambda: Catalog(Masked(VELOCITY * KM_S, mask=blank)),
        lambda: Epochs(np.ma.array(range(6), mask=blank), VELOCITY, ERROR),
        lambda: read_catalog({"v": VELOCITY}, match_radius=Masked(1 * u.arcsec, mask=True)),
    ):
        with pytest.raises(CatalogError):
            call()
