"""Made-up files, each after a published table that is easy to misread."""

from pathlib import Path

import numpy as np
import pytest

from jaxnearnormal.catalogs import System, read_catalog

CASES = Path(__file__).parent / "cases"


def dispersion(catalog):
    """The Gaussian's maximum likelihood, on a grid."""
    sigma = np.arange(0, 20, 0.01)[:, None]
    variance = sigma**2 + catalog.error**2
    mean = np.average(np.broadcast_to(catalog.velocity, variance.shape), 1, 1 / variance)
    cost = (np.log(variance) + (catalog.velocity - mean[:, None]) ** 2 / variance).sum(1)
    return sigma[cost.argmin(), 0]


@pytest.mark.parametrize("strip", ["", ", description: Identifier, meta: {ucd: ID_MAIN}"])
def test_an_id_named_after_its_survey(tmp_path, strip):
    (tmp_path / "t").write_text((CASES / "survey_id.ecsv").read_text().replace(strip, ""))
    catalog = read_catalog(tmp_path / "t")
    assert (len(catalog), len(catalog.epochs), catalog.id[0]) == (14, 31, "S00")
    assert dispersion(catalog) == pytest.approx(3.0, abs=0.35)
    assert "3 stars disagree" in catalog.warnings[0]
    assert all(name in catalog.warnings[0] for name in ("S00", "S01", "S02"))


@pytest.mark.parametrize("name", ["with_position", "no_position"])
def test_a_blank_id_continues_the_row_above(name):
    catalog = read_catalog(CASES / f"continuation_{name}.txt")
    np.testing.assert_allclose(catalog.velocity, [-90.7, -87.9, -94.5, -86.7, -90.3, -93.1])
    assert catalog.epochs.star.tolist() == [0, 0, 1, 1, 2, 2, 3, 4, 5]
    assert catalog.epochs.time[:2].tolist() == [60001.2, 60300.7]
    assert not catalog.warnings


def test_two_stars_with_one_gaia_id():
    catalog = read_catalog(CASES / "shared_gaia_id.csv")
    assert (len(catalog), catalog.id[1:3].tolist()) == (8, ["11A", "11B"])
    merged = read_catalog(CASES / "shared_gaia_id.csv", columns={"id": "Gaia"})
    assert len(merged) == 7
    assert "(up to 37) and were averaged: 102" in merged.warnings[0]


@pytest.mark.parametrize("columns", [{}, {"velocity": "z"}])
def test_redshifts(columns):
    catalog = read_catalog(CASES / "redshift.csv", columns=columns)
    assert catalog.velocity.std() == pytest.approx(690, rel=0.03)
    assert "rest-frame" in catalog.notes[0]


def test_errors_given_for_another_frame():
    catalog = read_catalog(CASES / "two_frames.csv", columns={"velocity": "rv_helio"})
    assert catalog.source["columns"]["error"] == "e_rv"
    assert (catalog.error == 4).all()
    assert dispersion(catalog) < 2.5


@pytest.mark.parametrize("name", ["plus_or_minus.txt", "latex_unit.txt"])
def test_journal_text(name):
    catalog = read_catalog(CASES / name)
    assert (len(catalog), np.median(catalog.velocity)) == (6, -90.75)
    assert (catalog.error == 1.4).all()


def test_spare_columns():
    assert read_catalog(CASES / "link_column.csv").velocity[[0, 5]].tolist() == [17.26, 20.53]
    catalog = read_catalog(CASES / "second_position.csv")
    assert (len(catalog), catalog.ra[1]) == (6, 75.004167)


def test_a_neighbour_and_a_foreground_are_left_for_the_fit():
    system = System(ra=120, dec=-50, half_light_radius=2.5, velocity=259)
    assert len(read_catalog(CASES / "neighbour.csv", galaxy=system)) == 40
    system = System(ra=10, dec=-58, half_light_radius=7, velocity=16)
    assert read_catalog(CASES / "in_foreground.csv", galaxy=system).membership.sum() == 10
