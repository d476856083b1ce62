"""Published tables with their columns renamed, reordered and joined to others, at random.

The result is the same or a refusal. What is lost must be warned of, and nothing is misread.
"""

import os

import numpy as np
import pytest
from astropy.table import Column, MaskedColumn, Table

from jaxnearnormal.catalogs import CatalogError, read_catalog

SEEDS = int(os.environ.get("JAXNEARNORMAL_SEEDS", 8))
TABLES = {
    "antlia-2": ("antlia2_ji2021.csv", "ascii.ecsv"),
    "centaurus-1": ("centaurus1_heiger2024_mrt.txt", "ascii.mrt"),
    "segue-1": ("segue1_simon2011.csv", "ascii.csv"),
    "leo-2": ("deimos_geha2026_mrt.txt", "ascii.mrt"),
}
NAMES = {
    "ra": ["RA", "RA_J2000", "Gaia-RA", "ra_deg", "alpha", "targetRA", "RA_fibre", "c91"],
    "dec": ["Dec", "DE_J2000", "Gaia-DEC", "dec_deg", "delta", "targetDec", "DEC_fibre", "c92"],
    "velocity": ["vlos", "meanVel", "RV_final", "V_helio", "vel_avg", "rv_keck", "VRAD", "c93"],
}
ERRORS = ["e_{}", "{}_err", "{}Error", "sigma_{}", "err-{}", "unc {}", "verr", "c94"]


def neighbours(rng, velocity):
    """What a join to other catalogues brings."""
    count = len(velocity)
    few = np.arange(count) >= max(3, count // 8)
    few = rng.permutation(few)
    speed = {"unit": "km/s", "meta": {"ucd": "spect.dopplerVeloc.opt"}, "mask": few}
    light = rng.normal(19, 1, count)
    return [
        {
            "radial_velocity": MaskedColumn(velocity + rng.normal(0, 2, count), **speed),
            "radial_velocity_error": MaskedColumn(rng.uniform(2, 4, count), unit="km/s", mask=few),
        },
        {"vbroad": MaskedColumn(rng.uniform(5, 30, count), **speed)},
        {"mh_gspphot": Column(rng.normal(-1, 1, count), meta={"ucd": "phys.abund.Z"})},
        {"z": rng.random(count)},
        {"V": light, "e_V": rng.uniform(0, 0.1, count), "I": light - rng.normal(1, 0.1, count)},
        {"g0": light, "Mg": light - 20},
        {"v_turb": rng.uniform(1, 3, count), "v_turb_err": rng.uniform(0.1, 0.3, count)},
        {"rv_flag": rng.integers(3, size=count), "n_rv": rng.integers(1, 5, size=count)},
        {"ra_error": rng.random(count), "dec_error": rng.random(count)},
        {"dRA": rng.normal(0, 5, count), "dDec": rng.normal(0, 5, count)},
    ]


def shuffled(stars, used, rng):
    stars = stars.copy()
    for group in neighbours(rng, np.ma.filled(stars[used["velocity"]], np.nan).astype(float)):
        if rng.random() < 0.5 and not set(group) & set(stars.colnames):
            stars.update(group)
    new = {role: str(rng.choice(names)) for role, names in NAMES.items()}
    new["error"] = str(rng.choice(ERRORS)).format(new["velocity"])
    for role, name in new.items():
        if rng.random() < 0.7 and name not in stars.colnames:
            stars.rename_column(used[role], name)
            if rng.random() < 0.7:
                stars[name].description, stars[name].meta, stars[name].unit = None, {}, None
    return stars[list(rng.permutation(stars.colnames))]


@pytest.mark.parametrize("galaxy", TABLES)
def test_the_result_is_the_same_or_a_refusal(data_dir, galaxy):
    name, format = TABLES[galaxy]
    stars = Table.read(data_dir / "catalogs" / name, format=format)
    stars = stars[stars["System"] == "Leo2"] if "System" in stars.colnames else stars
    stars.remove_columns([n for n in stars.colnames if n.startswith(("_RA.", "_DE."))])
    expected = read_catalog(stars, galaxy=galaxy)
    used, whole = expected.source["columns"], 0
    for seed in range(SEEDS):
        try:
            found = read_catalog(shuffled(stars, used, np.random.default_rng(seed)), galaxy=galaxy)
        except CatalogError:
            continue
        assert len(found) == len(expected), seed
        assert found.index_name == expected.index_name, seed
        for role in ("ra", "dec", "membership"):
            np.testing.assert_array_equal(getattr(found, role), getattr(expected, role), str(seed))
        if not found.error.any():
            assert any("No errors were found" in text for text in found.warnings), seed
            continue
        # A table's mean velocity may stand in for the mean of its epochs.
        np.testing.assert_allclose(found.velocity, expected.velocity, atol=0.2, err_msg=str(seed))
        np.testing.assert_allclose(found.error, expected.error, rtol=0.2, err_msg=str(seed))
        whole += 1
    assert whole >= SEEDS / 2
