"""Stray stars, faint systems, refits, and the comparison of fits in ArviZ."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from jaxnearnormal import fit, read_catalog, save
from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.inference import fit_sharded
from jaxnearnormal.kinematics import MixtureModel, simulate_fornax
from tests.report.results import result_of, stars

CASES = Path(__file__).parents[1] / "catalogs" / "cases"
BESIDE_A_NEIGHBOUR = System(ra=120, dec=-50, half_light_radius=2.5, velocity=259)
IN_THE_DISC = System(ra=10, dec=-58, half_light_radius=7, velocity=16)


@pytest.mark.parametrize("velocity", [259, -200])
def test_the_priors_stay_about_a_given_systemic_velocity(velocity):
    catalog = read_catalog(
        CASES / "neighbour.csv", galaxy=replace(BESIDE_A_NEIGHBOUR, velocity=velocity)
    )
    priors = MixtureModel.from_catalog(catalog).priors
    assert velocity - 60 < priors["mu"].low < velocity < priors["mu"].high < velocity + 60
    assert priors["sigma"].low <= 0.2 and priors["sigma"].high >= 25


def test_a_fit_far_from_the_given_velocity_says_so_first():
    result = result_of(stars(system=System(name="Test", velocity=285)))
    assert str(result).startswith("The system was not found: the stars taken for members are at 50")


@pytest.mark.slow
def test_faint_systems_beside_a_neighbour_in_the_disc_and_absent():
    def run(name, system):
        result = fit(CASES / name, galaxy=system, progress=False)
        return result, result.summary["parameters"]

    result, found = run("neighbour.csv", BESIDE_A_NEIGHBOUR)
    assert result.summary["n_members"] == pytest.approx(5, abs=0.5)
    assert found["mean_velocity"]["median"] == pytest.approx(259, abs=1)
    assert found["overall_dispersion"]["low"] < 4 < found["overall_dispersion"]["high"]
    assert "not constrained" in str(result) and "P(h4" not in str(result)

    result, _ = run("neighbour.csv", replace(BESIDE_A_NEIGHBOUR, velocity=-200))
    assert str(result).startswith("The system was not found")

    result, found = run("in_foreground.csv", IN_THE_DISC)
    assert found["overall_dispersion"]["low95"] < 4 < found["overall_dispersion"]["high95"]
    assert found["overall_dispersion"]["upper_limit"] > 4 and "upper limit" in str(result)
    assert any("The catalogue counts 10 members" in text for text in result.summary["warnings"])


@pytest.mark.slow
def test_a_stray_star_is_foreground_beyond_any_sample_and_is_named_without_one():
    rng = np.random.default_rng(0)
    velocity = np.append(rng.normal(55, 10, 600), -260)
    catalog = Catalog(velocity, 1.0, id=[*map(str, range(600)), "stray"])
    assert fit(catalog, foreground=rng.normal(30, 40, 900), quick=True).membership[-1] < 1e-3
    alone = fit(catalog, foreground="none", samples=300, progress=False)
    assert alone.members["influence_h4"].argmax() == 600
    assert any("move h4" in text and "stray" in text for text in alone.summary["warnings"])


@pytest.mark.slow
def test_arviz_scores_and_compares_fits_saved_with_loo(tmp_path):
    import arviz

    velocity, opened, scores = np.random.default_rng(0).laplace(0, 7, 600), {}, {}
    for family in ("near-normal", "gaussian"):
        options = {"family": family, "foreground": "none", "samples": 300, "progress": False}
        result = fit(Catalog(velocity, 1.0), loo=True, **options)
        opened[family] = arviz.from_netcdf(save(result, tmp_path / family) / "posterior.nc")
        scores[family] = arviz.loo(opened[family])
        elpd = getattr(scores[family], "elpd_loo", None) or scores[family].elpd
        assert elpd == pytest.approx(result.summary["loo"]["elpd"], abs=0.1)
    assert arviz.compare(opened).index[0] == "near-normal"
    assert {"tree_depth", "reached_max_treedepth"} <= set(opened["gaussian"].sample_stats)


@pytest.mark.slow
def test_robustness_adds_a_row_for_each_choice_and_says_which_it_could_not_make(tmp_path):
    catalog = replace(simulate_fornax(90), index=None, index_error=None)
    result = fit(catalog, robustness=True, quick=True, progress=False)
    rows = {row["choice"]: row for row in result.summary["robustness"]}
    assert rows["as fitted"]["h4"] == result.summary["parameters"]["overall_h4"]
    assert "fit fewer" in rows.pop("two populations")["skipped"]
    assert {"binaries", "scale-mixture family", "two knots"} < set(rows)
    assert len({row["dispersion"]["median"] for row in rows.values()}) == len(rows)
    page = (save(result, tmp_path) / "report.html").read_text("utf-8")
    assert "most influential" in page and "figures/robustness.pdf" in page


@pytest.mark.slow
def test_a_sharded_fit_saves_like_any_other(tmp_path):
    from jaxnearnormal import load

    result = fit_sharded(stars(), family="gaussian", foreground="none", knots=3, quick=True)
    loaded = load(save(result, tmp_path))
    np.testing.assert_equal(loaded.posterior, result.posterior)
    assert loaded.summary["model"]["knots"] == result.knots
