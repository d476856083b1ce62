"""Fits to real catalogues, against published values."""

import numpy as np
import pytest

from jaxnearnormal import fit

pytestmark = pytest.mark.slow


def converged(catalog, **options):
    summary = fit(catalog, progress=False, **options).summary
    assert summary["diagnostics"]["max_rhat"] < 1.01
    assert summary["diagnostics"]["divergences"] == 0
    return summary


def test_fornax_reproduces_sanders_and_evans(data_dir):
    summary = converged(data_dir / "walker2009", galaxy="fornax", paper=True)
    median = {name: e and e["median"] for name, e in summary["parameters"].items()}
    assert summary["n_stars"] == 2633
    assert summary["diagnostics"]["min_ess"] > 1000
    assert median["mean_velocity"] == pytest.approx(55.3, abs=0.2)
    assert median["index_mean"][0] == pytest.approx(0.616, abs=0.004)
    assert median["index_scatter"][0] == pytest.approx(0.109, abs=0.004)
    assert 70 < median["density_ratio"] < 130
    np.testing.assert_allclose(summary["knots"], [2.06, 10.40, 18.60, 36.13], atol=0.01)
    # An independent NUTS fit of the same stars: medians, and standard deviations.
    for name, values, errors in [
        ("sigma", [10.6, 10.9, 12.1, 8.9], [1.0, 0.5, 0.4, 1.1]),
        ("h4", [0.019, 0.039, 0.009, 0.067], [0.032, 0.014, 0.013, 0.043]),
    ]:
        assert (np.abs(np.subtract(median[name], values)) < 0.5 * np.array(errors)).all()


# Walker, Mateo & Olszewski (2009): the mean of sure members, and the sum of the probabilities.
@pytest.mark.parametrize(
    ("galaxy", "velocity", "members", "tolerance"),
    [("sculptor", 111.6, 1365, 0.1), ("carina", 223.2, 774, 0.1), ("sextans", 224.6, 442, 0.15)],
)
def test_the_other_walker_galaxies_need_no_options(data_dir, galaxy, velocity, members, tolerance):
    summary = converged(data_dir / "walker2009", galaxy=galaxy)
    assert summary["parameters"]["mean_velocity"]["median"] == pytest.approx(velocity, abs=1)
    assert summary["n_members"] == pytest.approx(members, rel=tolerance)


DRACO = {"galaxy": "draco", "columns": {"ra": 1, "dec": 2, "velocity": 7, "error": 8}}
M87 = {
    "columns": {"id": 1, "ra": 2, "dec": 3, "velocity": 4, "error": 5},
    "where": {"id": "NGC4486*"},
}


@pytest.mark.parametrize(
    ("name", "options", "velocity", "error", "members"),
    [
        ("draco_walker2015.dat", DRACO, -292.7, 1.5, 473),
        ("antlia2_ji2021.csv", {"galaxy": "antlia-2"}, 288.2, 1.5, 284),
        # The sum of the survey's Bayesian probabilities; it flags 71 stars as members.
        ("segue1_simon2011.csv", {"galaxy": "segue-1"}, 208.5, 2, 66.4),
        ("centaurus1_heiger2024_mrt.txt", {"galaxy": "centaurus-1"}, 44.8, 1.5, 34),
        ("globulars_forbes2017.dat", M87, 1320, 30, 653),
    ],
)
def test_other_surveys_fit_from_their_own_files(data_dir, name, options, velocity, error, members):
    summary = converged(data_dir / "catalogs" / name, **options)
    assert summary["parameters"]["mean_velocity"]["median"] == pytest.approx(velocity, abs=error)
    assert summary["n_members"] == pytest.approx(members, rel=0.15)
