"""Roles, selection, repeats and geometry."""

import astropy.units as u
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from jaxnearnormal.catalogs import CatalogError, System, read_catalog
from tests.catalogs.samples import DEC, ERROR, NAMES, RA, VELOCITY, assert_sample, table

BASE = {"vhel": VELOCITY, "e_vhel": ERROR}


@pytest.mark.parametrize(
    ("velocity", "error"),
    [
        ("VLOS", "VLOS_ERR"),
        ("radial_velocity", "radial_velocity_error"),
        ("vhel", "verr"),
        ("v", "dv"),
        ("Vr", "sigma_vr"),
        ("RV", "Err"),
        ("speed (km/s)", "e_speed (km/s)"),
    ],
)
def test_usual_names(velocity, error):
    assert_sample(read_catalog({"Vmag": RA, "e_Vmag": RA, velocity: VELOCITY, error: ERROR}))


def test_a_chosen_velocity_takes_its_own_error():
    stars = {"vhel": RA, "e_vhel": RA, "v2": VELOCITY, "e_v2": ERROR}
    assert_sample(read_catalog(stars, columns={"velocity": "V2"}))
    del stars["e_v2"]
    assert not read_catalog(stars, columns={"velocity": "v2"}).error.any()


def test_columns_of_one_name_can_be_told_apart_by_number(tmp_path):
    rows = [f"{v},{e}" for v, e in zip(VELOCITY, ERROR, strict=True)]
    (tmp_path / "stars").write_text("\n".join(["v,v", *rows]))
    assert_sample(read_catalog(tmp_path / "stars", columns={"velocity": 1, "error": 2}))


def test_a_unit_can_be_stated():
    stars = {"a": np.multiply(VELOCITY, 1e3), "b": ERROR, "ra": np.divide(RA, 15), "dec": DEC}
    catalog = read_catalog(stars, columns={"velocity": "a:m/s", "error": "2:km/s", "ra": "ra:hour"})
    assert_sample(catalog)
    np.testing.assert_allclose(catalog.ra, RA)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": {"speed": 1}}, "unknown column role 'speed'"),
        ({"columns": {"velocity": 0}}, "no column '0'"),
        ({"columns": {"velocity": 4, "error": 4}}, "both velocity and error"),
        ({"columns": {"index": "name"}}, "holds no numbers"),
        ({"columns": {"membership": "RA"}}, "not a probability"),
        ({"columns": {"x": "RA"}}, "x is given without y"),
        ({"columns": {"ra": "vhel:deg", "velocity": "RA:km/s"}}, "out of range for ra"),
        ({"where": "name"}, "COLUMN=VALUE"),
        ({"where": "name=z*"}, "no row matches.*a, b, c"),
        ({"where": "vhel>fast"}, "needs a number"),
        ({"where": {"colour": "red"}}, "no column 'colour'"),
        ({"galaxy": "draco"}, "degrees from the centre of draco"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(CatalogError, match=cause):
        read_catalog(table(), **options)


def test_optional_roles_never_stop_a_read_unless_requested():
    stars = BASE | {"FeH": DEC, "metallicity": RA, "member": ["maybe"] * 6}
    catalog = read_catalog(stars)
    assert (catalog.index, catalog.membership) == (None, None)
    assert "FeH, metallicity" in catalog.notes[0]
    assert "'maybe' is not a probability" in catalog.notes[1]
    assert read_catalog(stars, columns={"index": "feh"}).index.tolist() == DEC


def test_a_role_can_be_left_empty():
    stars = BASE | {"FeH": DEC, "e_FeH": ERROR, "ra": RA, "dec": DEC}
    catalog = read_catalog(stars, columns={"index": "none", "error": None, "ra": "None"})
    assert (catalog.index, catalog.radius, catalog.error.any()) == (None, None, False)


@pytest.mark.parametrize(
    "cells", [["Y", "n", "", "yes", "F", "true"], ["100%", "0%", "-", "100%", "0%", "100%"]]
)
def test_membership_flags(cells):
    membership = read_catalog(BASE | {"Member": cells}).membership
    np.testing.assert_array_equal(membership, [1, 0, np.nan, 1, 0, 1])


@pytest.mark.parametrize(
    "where",
    [
        {"name": "?"},
        "id!=[Fe*",
        ["flag=1"],
        ["flag=1.0", "3>0"],
        ["<p> >= 0.95"],
        {"<p>": 0.95},
        "velocity<2000",
    ],
)
def test_where(where):
    stars = {"name": [*NAMES, "[Fe]1"], "flag": ["1.0"] * 6 + ["2"], "e_vhel": [*ERROR, 1]}
    stars |= {"vhel": [*VELOCITY, 3000], "<p>": np.float32([0.95] * 6 + [0.5])}
    catalog = read_catalog(stars, where=where)
    assert_sample(catalog)
    assert sum(catalog.skipped.values()) == 1


def test_repeats_are_inverse_variance_means():
    rng = np.random.default_rng(1)
    ids = rng.integers(30, size=100)
    velocity, error, index = rng.normal(size=100), rng.uniform(1, 3, 100), rng.normal(size=100)
    index[::3] = np.nan
    catalog = read_catalog({"id": ids, "v": velocity, "e": error, "feh": index, "e_feh": error})
    assert catalog.id.tolist() == list(dict.fromkeys(map(str, ids)))
    for star, name in enumerate(catalog.id):
        for given, mean, spread in (
            (velocity, catalog.velocity, catalog.error),
            (index, catalog.index, catalog.index_error),
        ):
            rows = (ids == int(name)) & ~np.isnan(given)
            weights, expected = error[rows] ** -2, [np.nan, np.nan]
            if rows.any():
                expected = [np.average(given[rows], weights=weights), weights.sum() ** -0.5]
            np.testing.assert_allclose([mean[star], spread[star]], expected, rtol=1e-12)


def test_exact_repeats_outweigh_the_rest():
    stars = {"id": [*"aaabcde"], "v": [1.0, 3, 9, 5, 5, 5, 5], "e": [0.0, 0, 1, 1, 1, 1, 1]}
    catalog = read_catalog(stars)
    assert (catalog.velocity[0], catalog.error[0]) == (2, 0)


def test_a_host_name_is_not_an_identifier():
    stars = BASE | {"name": [*"AAABBB"], "ra": RA, "dec": DEC}
    assert_sample(read_catalog(stars))
    with pytest.raises(CatalogError, match="not one star"):
        read_catalog(stars, columns={"id": "name"})


def test_rows_without_a_position_are_counted():
    stars = {"id": [*NAMES, "g", "g"], "v": [*VELOCITY, 1, 2], "dec": [*DEC, 0, 0]}
    assert read_catalog(stars | {"ra": [*RA, np.nan, np.nan]}).skipped == {"no position": 2}


@pytest.mark.parametrize(("ra", "dec"), [(0.1, -35.0), (200.0, 89.5)])
def test_radius_is_constant_on_an_ellipse(ra, dec):
    system = System(ra=ra, dec=dec, position_angle=40, ellipticity=0.36)
    phase = np.arange(12) * np.pi / 6
    x, y = 50 * np.cos(phase), 32 * np.sin(phase)
    sky = SkyCoord(ra * u.deg, dec * u.deg).directional_offset_by(
        40 * u.deg + np.arctan2(y, x) * u.rad, np.hypot(x, y) * u.arcmin
    )
    catalog = read_catalog({"ra": sky.ra, "dec": sky.dec, "v": phase}, galaxy=system)
    np.testing.assert_allclose(catalog.radius, 40, rtol=1e-10)
    np.testing.assert_allclose([catalog.x, catalog.y], [x, y], atol=1e-8)


def test_a_rigidly_moving_galaxy_has_one_velocity_after_correction():
    system = System.preset("antlia-2")
    centre = SkyCoord(
        system.ra * u.deg,
        system.dec * u.deg,
        distance=system.distance * u.kpc,
        pm_ra_cosdec=system.pmra * u.mas / u.yr,
        pm_dec=system.pmdec * u.mas / u.yr,
        radial_velocity=system.velocity * u.km / u.s,
    )
    ra, dec = np.random.default_rng(2).normal([system.ra, system.dec], 2, (20, 2)).T
    seen = centre.velocity.d_xyz.to("km/s") @ SkyCoord(ra * u.deg, dec * u.deg).cartesian.xyz
    assert np.ptp(seen.value) > 5
    catalog = read_catalog({"ra": ra, "dec": dec, "v": seen}, galaxy=system)
    np.testing.assert_allclose(catalog.velocity, system.velocity, atol=1e-7)


def test_a_missing_centre_is_the_median_position_and_says_so():
    catalog = read_catalog(BASE | {"ra": (np.array(RA) - 30.25) % 360, "dec": DEC})
    np.testing.assert_allclose([catalog.system.ra, catalog.system.dec], [0.0625, 0], atol=1e-12)
    assert "median position" in catalog.notes[0]


@pytest.mark.parametrize(
    ("name", "unit", "multiple"),
    [("R (arcsec)", "arcmin", 1 / 60), ("radius_pc", "kpc", 1e-3), ("radius", "", 1)],
)
def test_tabulated_radii(name, unit, multiple):
    catalog = read_catalog(BASE | {name: RA})
    assert catalog.radius_unit == unit
    np.testing.assert_allclose(catalog.radius, np.multiply(RA, multiple))


def test_photometry_is_not_taken_for_anything():
    catalog = read_catalog(BASE | {"g": RA, "r": RA, "V-R": DEC, "M_G": DEC})
    assert catalog.source["columns"] == {"velocity": "vhel", "error": "e_vhel"}


def test_an_instrument_is_not_an_identifier():
    assert len(read_catalog({"source": [*"ABCDE"] * 30, "v": np.arange(1, 151)})) == 150
