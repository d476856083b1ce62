"""Which rows are one star, and which stars are in the system."""

import numpy as np
import pytest
from astropy.table import Table
from scipy.sparse.csgraph import connected_components

from jaxnearnormal.catalogs import CatalogError, System, read_catalog
from tests.catalogs.samples import DEC, ERROR, NAMES, RA, VELOCITY, assert_sample, read, text

PLACED = {"ra": RA, "dec": DEC, "v": VELOCITY, "e": ERROR}


def twice(rows, arcsec=0.0, change=0.5, **columns):
    """The sample, with some of its rows seen again a little to the north."""
    stars = {name: np.r_[x, np.take(x, rows)] for name, x in PLACED.items()}
    stars["dec"][6:] += arcsec / 3600
    stars["v"][6:] += change
    return columns | stars


@pytest.mark.parametrize(
    ("arcsec", "options", "stars"),
    [
        (0.9, {}, 6),
        (1.1, {}, 8),
        (1.1, {"match_radius": 2}, 6),
        (0, {"match_radius": 0}, 8),
        (0, {"columns": {"id": None}}, 8),
        (0, {"columns": {"id": None}, "match_radius": 1}, 6),
    ],
)
def test_rows_with_no_id_are_matched_by_position(arcsec, options, stars):
    catalog = read_catalog(twice([0, 3], arcsec), **options)
    assert len(catalog) == stars
    assert any("--match-radius 0" in note for note in catalog.notes) == (stars == 6)


@pytest.mark.parametrize("radius", [-1, np.nan, 3600, "wide"])
def test_a_bad_match_radius_is_refused(radius):
    with pytest.raises(CatalogError, match="from 0 to 60 arcsec"):
        read_catalog(PLACED, match_radius=radius)


def test_matching_across_zero_right_ascension_and_the_pole():
    ra, dec = [359.99995, 0.00005, 1, 2, 3, 4], [0.0] * 6
    assert len(read_catalog({"ra": ra, "dec": dec, "v": VELOCITY})) == 5
    ra, dec = [0.0, 180, 1, 2, 3, 4], [89.9999, 89.9999, 89, 89, 89, 89]
    assert len(read_catalog({"ra": ra, "dec": dec, "v": VELOCITY})) == 5


def test_chance_matches_in_a_crowded_field_are_a_warning():
    ra, dec, velocity = np.random.default_rng(0).uniform(0, 200 / 3600, (3, 1000))
    catalog = read_catalog({"ra": ra, "dec": dec, "v": 1e3 * velocity})
    expected = 1000**2 / 2 * np.pi / 200**2
    assert float(catalog.warnings[0].split()[6]) == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("radius", [0.2, 3.0])
def test_matches_are_those_of_comparing_every_pair(radius):
    ra, dec = np.random.default_rng(1).uniform(0, 200 / 3600, (2, 200))
    near = np.hypot(ra - ra[:, None], dec - dec[:, None]) * 3600 <= radius
    catalog = read_catalog({"ra": ra, "dec": dec, "v": np.arange(1, 201)}, match_radius=radius)
    assert len(catalog) == connected_components(near)[0]


def test_one_position_for_every_row_is_not_one_star():
    catalog = read_catalog(PLACED | {"ra": [30.0] * 6, "dec": [0.0] * 6})
    assert_sample(catalog)
    assert "only 1 position" in catalog.warnings[0]


def test_one_id_at_two_places_is_two_stars():
    catalog = read_catalog(twice([0, 0], 100, id=[*NAMES, "a", "a"]) | {"e": np.arange(1, 9)})
    assert catalog.id.tolist() == [*NAMES, "a (row 7)"]
    assert "taken as different stars (a)" in catalog.warnings[0]


def test_two_ids_at_one_place_stay_apart_unless_they_name_spectra():
    catalog = read_catalog(twice([0], id=[*"abcdefg"]))
    assert (len(catalog), "a and g" in catalog.warnings[0]) == (7, True)
    spectra = twice([0, 1, 2], id=[*"abcdefghi"])
    assert len(read_catalog(spectra)) == 6
    assert "name spectra" in read_catalog(spectra).warnings[0]
    assert len(read_catalog(spectra, columns={"id": "id"})) == 9
    assert len(read_catalog(twice([0, 1, 2], change=50, id=[*"abcdefghi"]))) == 9


def test_of_several_ids_the_one_that_names_stars_is_used():
    rows = twice([0, 1, 2], id=np.arange(9), source_id=[*NAMES, *"abc"])
    assert read_catalog(rows).id.tolist() == NAMES
    # A spectrum's name does not part a binary's epochs.
    rows = twice([0], change=50, label=[*"pqrstuv"], name=[*NAMES, "a"], mjd=5e4 + np.arange(7))
    assert read_catalog(rows).id.tolist() == NAMES


def test_a_missing_cross_match_does_not_continue_the_row_above():
    catalog = read_catalog(twice([0, 5], source_id=["1", "", "", "4", "5", "", "", "6"]))
    assert catalog.id.tolist() == ["1", "row 2", "row 3", "4", "5", "6"]


def test_conditions_keep_the_rows_that_continue_a_star(tmp_path):
    content = text("id,ra,dec,v,e,snr,mem", "{n},{ra},{dec},{v},{e},3,Y\n(alias),,,{v},9,20,")
    assert len(read(tmp_path, content, where=["mem=Y", "id=?"]).epochs) == 12
    assert read(tmp_path, content, where="snr>5").ra.tolist() == RA


def test_a_position_on_a_row_with_no_velocity_is_kept(tmp_path):
    assert read(tmp_path, text("id,ra,dec,v", "{n},{ra},{dec},\n{n},,,{v}")).ra.tolist() == RA


def test_a_continuation_that_nothing_confirms_is_a_warning(tmp_path):
    catalog = read(tmp_path, text() + ",16,1\n")
    assert (len(catalog), catalog.velocity[-1]) == (6, 15.75)
    assert "continued the row above" in catalog.warnings[0]


def test_copied_rows_are_a_warning_and_a_copied_index_counts_once():
    rows = twice([0], change=0, id=[*NAMES, "a"], feh=[*DEC, DEC[0]], e_feh=[0.1] * 7)
    catalog = read_catalog(rows)
    assert "copies" in catalog.warnings[0]
    assert catalog.index_error[0] == 0.1


@pytest.mark.parametrize("format", ["ascii.ecsv", "votable", "fits", "ascii.mrt"])
def test_metadata_come_before_names(tmp_path, format):
    columns = {
        "ID": ([1, 1, 1, 2, 2, 2], "ID_FIELD", "Field number"),
        "Cat": (NAMES, "meta.id;meta.main", "Star identifier"),
        "c1": (RA, "pos.eq.ra;meta.main", "Right ascension (J2000)"),
        "c2": (DEC, "POS_EQ_DEC_MAIN", "Declination (J2000)"),
        "RV": (RA, "VELOC_GC", "Galactocentric radial velocity"),
        "U": (VELOCITY, "spect.dopplerVeloc.opt", "Heliocentric radial velocity"),
        "dU2": (ERROR, "stat.error", "Uncertainty in U"),
        "T": (np.arange(6) + 5e4, "time.epoch", "Modified Julian date"),
        "P": (np.ones(6), "meta.code.member", "Membership probability"),
    }
    stars = Table({name: x for name, (x, _, _) in columns.items()})
    for name, (_, ucd, description) in columns.items():
        stars[name].meta["ucd"] = ucd
        stars[name].description = description if format == "ascii.mrt" else None
    if format == "fits":
        stars.meta = {f"TUCD{n}": ucd for n, (_, ucd, _) in enumerate(columns.values(), 1)}
    stars.write(tmp_path / "t", format=format)
    catalog = read_catalog(tmp_path / "t")
    assert list(catalog.source["columns"].values()) == ["Cat", "c1", "c2", "U", "dU2", "P", "T"]


@pytest.mark.parametrize("size", [None, 10])
def test_stars_of_another_system_are_left_out(size):
    system = System(ra=30, dec=0, half_light_radius=size, distance=100, pmra=1, pmdec=1)
    catalog = read_catalog(twice([0, 1, 2], 8 * 3600), galaxy=system)
    assert (len(catalog), catalog.skipped) == (6, {"over 5 degrees from the centre": 3})
    assert np.abs(catalog.velocity - VELOCITY).max() < 10
    assert "3 rows from 7.5 to 7.9 degrees" in catalog.warnings[0]


def test_with_no_centre_a_stray_is_left_out_and_two_systems_are_refused():
    assert_sample(read_catalog(twice([0], 8 * 3600)))
    with pytest.raises(CatalogError, match=r"separate places.*--galaxy"):
        read_catalog(twice(range(6), 8 * 3600))


def test_several_systems_in_one_field_are_a_warning():
    assert "galaxy (A, B)" in read_catalog(PLACED | {"galaxy": [*"AAABBB"]}).warnings[0]


def test_the_walker_summary_alone_gives_only_the_galaxy_asked_for(data_dir):
    stars = Table.read(data_dir / "walker2009" / "stars.csv", format="ascii.ecsv")
    stars = stars["Target", "RAJ2000", "DEJ2000", "<HV>"]
    catalog = read_catalog(stars, galaxy="fornax")
    assert {name[:3] for name in catalog.id} == {"For"}
    assert len(catalog) == 2633
