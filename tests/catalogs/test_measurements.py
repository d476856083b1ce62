"""Epochs, motions, redshifts, errors and further columns."""

import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from astropy.time import Time

from jaxnearnormal.catalogs import CatalogError, System, read_catalog
from tests.catalogs.samples import DEC, ERROR, NAMES, RA, VELOCITY, assert_sample

BASE = {"vhel": VELOCITY, "e_vhel": ERROR}
MJD = 59425.25 + np.arange(6)
WHEN = Time(MJD, format="mjd")
LIGHT = 299792.458
Z = 0.2 + np.arange(-3, 4) * 1e-3


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("MJD", MJD),
        ("MJD-50000", MJD - 50000),
        ("JD", WHEN.jd),
        ("HJD", WHEN.jd - 2400000),
        ("HJD", WHEN.jd - 2450000),
        ("BJD - 2,457,000", WHEN.jd - 2457000),
        ("HJD (-2455000)", WHEN.jd - 2455000),
        ("HJD-2400000.5", MJD),
        ("epoch", WHEN.jyear),
        ("date", WHEN.isot),
        ("UT Date", WHEN.strftime("%Y %b %d.25")),
        ("date", WHEN.strftime("%d %B %Y %H:%M")),
        ("date", WHEN.strftime("%b %d, %Y %H:%M")),
        ("date", WHEN.strftime("%d/%m/%Y %H:%M")),
        ("date", WHEN.strftime("%m/%d/%Y %H:%M")),
        ("DATE-OBS", WHEN.strftime("%Y%m%d.25")),
        ("date", WHEN.datetime64),
        ("date", pd.Series(WHEN.datetime64).dt.tz_localize("UTC")),
        ("when", WHEN),
    ],
)
def test_times_become_mjd(name, cells):
    np.testing.assert_allclose(
        read_catalog(BASE | {name: cells}).epochs.time, MJD, atol=1e-6, rtol=0
    )


@pytest.mark.parametrize(
    "column",
    [{"date": ["01/02/2020"] * 6}, {"epoch": [2016.0] * 6}, {"time": [900] * 6}, {"date": NAMES}],
)
def test_what_is_not_surely_a_time_is_not_used(column):
    catalog = read_catalog(BASE | column)
    assert catalog.epochs is None
    assert "No time is used" in catalog.notes[0]


def test_each_velocity_is_the_mean_of_its_epochs_after_every_correction():
    rng = np.random.default_rng(0)
    star = rng.integers(20, size=60)
    ra, dec = rng.normal([40, -34.5], 0.5, (20, 2))[star].T
    ra[star == star[0]] = np.nan
    rows = {"id": star, "ra": ra, "dec": dec, "mjd": 5e4 + np.arange(60)}
    rows |= {"v": rng.normal(55, 2, 60), "e": rng.uniform(1, 3, 60)}
    catalog = read_catalog(rows, galaxy="fornax")
    epochs, weight = catalog.epochs, catalog.epochs.error**-2
    mean = np.bincount(epochs.star, weight * epochs.velocity) / np.bincount(epochs.star, weight)
    np.testing.assert_allclose(mean, catalog.velocity, rtol=1e-13)
    row = (epochs.time - 5e4).astype(int)
    assert catalog.id[epochs.star].tolist() == star[row].astype(str).tolist()
    assert np.abs(epochs.velocity - rows["v"][row]).max() > 1


@pytest.mark.parametrize("mean", [{}, BASE])
def test_a_column_for_each_epoch(mean):
    rows = {"RV1": np.add(VELOCITY, 1), "e_RV1": ERROR, "MJD1": MJD}
    rows |= {"RV_2": np.add(VELOCITY, -1), "RV_err_2": ERROR, "MJD_2": MJD + 100}
    catalog = read_catalog(mean | rows)
    np.testing.assert_allclose(catalog.velocity, VELOCITY)
    np.testing.assert_allclose(catalog.error, np.divide(ERROR, np.sqrt(2)))
    assert catalog.epochs.time[:3].tolist() == [MJD[0], MJD[0] + 100, MJD[1]]
    assert read_catalog(mean | rows, columns={"velocity": "RV1"}).velocity[0] == VELOCITY[0] + 1


def test_numbered_velocities_that_are_not_the_mean_are_left_alone():
    assert_sample(read_catalog(BASE | {"v1": RA, "e_v1": ERROR, "v2": RA, "e_v2": ERROR}))


@pytest.mark.parametrize(
    "names",
    [
        "pmra,pmdec,pmra_error,pmdec_error,pmra_pmdec_corr",
        "pmRA,pmDE,e_pmRA,e_pmDE,pmRApmDEcor",
        r"$\mu_\alpha \cos\delta$ (mas yr$^{-1}$),$\mu_\delta$,"
        "e_mualphacosdelta,mudelta_err,pm_corr",
    ],
)
def test_proper_motions(names):
    given = [[-999, *RA[1:]], DEC, ERROR, ERROR[::-1], DEC]
    catalog = read_catalog(BASE | dict(zip(names.split(","), given, strict=True)))
    found = [catalog.pmra, catalog.pmdec, catalog.pmra_error, catalog.pmdec_error]
    np.testing.assert_array_equal(np.array(found)[:, 1:], np.array(given)[:4, 1:])
    assert np.isnan(np.array(found)[:, 0]).all()
    assert catalog.pm_correlation.tolist() == DEC
    assert "pmra for 5 stars" in catalog.describe()


def test_motions_are_converted_and_never_stop_a_read():
    stars = Table(BASE | {"pmra": RA, "pmdec": DEC}, units={"pmra": "arcsec/yr"})
    np.testing.assert_allclose(read_catalog(stars).pmra, np.multiply(RA, 1000))
    stars["pmdec"] = ["1 or 2"] * 6
    assert read_catalog(stars).pmra is None


def test_extra_columns_are_combined():
    rows = {"id": [*"aabcde"], "mg_fe": [1, 4, 0, 0, 0, -999], "s": [1, 2, 1, 1, 1, 1]}
    extra = {"alpha": "mg_fe", "alpha_error": "s", "plain": "mg_fe"}
    found = read_catalog(BASE | rows, extra=extra).extra
    np.testing.assert_allclose([found[name][0] for name in extra], [1.6, 1.25**-0.5, 2.5])
    assert np.isnan(found["alpha"][-1])
    with pytest.raises(CatalogError, match="no column 'ca'"):
        read_catalog(BASE, extra={"alpha": "ca"})


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ({"z": Z, "e_z": [1e-4] * 7}, {}),
        ({"redshift": Z, "redshift_err (km/s)": [1e-4 * LIGHT] * 7}, {}),
        ({"zspec": [f"{z:.4f}(1)" for z in Z]}, {}),
        ({"a": Z, "b": [1e-4] * 7}, {"velocity": "a:z", "error": "b"}),
        ({"cz": Z * LIGHT, "e_cz": [1e-4 * LIGHT] * 7}, {"velocity": "cz:cz"}),
    ],
)
def test_redshifts_become_rest_frame_velocities(rows, columns):
    catalog = read_catalog(rows, columns=columns)
    np.testing.assert_allclose(catalog.velocity, LIGHT * (Z - 0.2) / 1.2, atol=1e-8)
    np.testing.assert_allclose(catalog.error, LIGHT * 1e-4 / 1.2)


def test_the_rest_frame_is_the_systems_whatever_lies_behind_it():
    catalog = read_catalog({"z": [*Z, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 3.0, -1]})
    assert catalog.source["redshift"] == 0.2
    assert catalog.skipped == {"no velocity": 1, "a redshift far beyond the system's": 1}
    catalog = read_catalog({"z": Z}, galaxy=System(velocity=Z[0] * LIGHT))
    assert (catalog.velocity[0], catalog.system.velocity) == pytest.approx((0, 0), abs=1e-8)


def test_cz_is_kept_with_a_note_and_a_magnitude_is_no_redshift():
    catalog = read_catalog({"cz": Z * LIGHT})
    assert "1 + z = 1.2000" in catalog.notes[0]
    assert "m/s" not in " ".join(catalog.notes + catalog.warnings).replace("km/s", "")
    assert "velocity=a:z" in read_catalog({"a": Z}, columns={"velocity": "a"}).warnings[0]
    for rows in ({"z": RA}, {"x": RA, "y": RA, "z": ERROR}):
        with pytest.raises(CatalogError, match="no velocity column"):
            read_catalog(rows)


@pytest.mark.parametrize(
    ("rows", "advice"),
    [({"vhel (mas/yr)": RA}, ":km/s"), ({"vhel": [*VELOCITY, 1e7]}, ":m/s")],
)
def test_no_advice_leads_to_a_wrong_result(rows, advice):
    with pytest.raises(CatalogError) as caught:
        read_catalog(rows)
    assert advice not in str(caught.value)


@pytest.mark.parametrize(
    "names", [("e_vhel", "E_vhel"), ("vhel_err_lo", "vhel_err_hi"), ("-err", "+err")]
)
def test_columns_of_unequal_errors_are_averaged(names):
    sides = dict(zip(names, np.outer([-0.5, 1.5], ERROR), strict=True))
    assert_sample(read_catalog({"vhel": VELOCITY} | sides))


def test_errors_that_may_belong_to_the_velocity_are_a_warning():
    catalog = read_catalog({"vhel": VELOCITY, "rv_total_err": ERROR})
    assert "rv_total_err" in catalog.warnings[0]
    catalog = read_catalog({"vhel": VELOCITY, "FeH": DEC, "err": ERROR})
    assert "follows the index" in catalog.warnings[0]


def test_published_epochs_and_motions(data_dir):
    fornax = read_catalog(data_dir / "walker2009", galaxy="fornax").epochs
    assert len(fornax) == 3150
    assert Time("2004-01-01").mjd < fornax.time.min() < fornax.time.max() < Time("2009-01-01").mjd
    path = data_dir / "catalogs" / "centaurus1_heiger2024_mrt.txt"
    catalog, published = read_catalog(path), read_catalog(path, columns={"velocity": "vhel"})
    assert set(catalog.epochs.time) == {58881.3, 59410.0, 59608.6, 59609.3}
    np.testing.assert_allclose(catalog.velocity, published.velocity, atol=0.2)
    assert np.nanmin(catalog.pmra_error) > 0
    antlia = read_catalog(data_dir / "catalogs" / "antlia2_ji2021.csv")
    assert (antlia.pmra[0], antlia.pmra_error) == (pytest.approx(0.88), None)
