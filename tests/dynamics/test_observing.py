import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxnearnormal.dynamics import DynamicalModel, Foreground, ProperMotion, SpectralIndex

model = DynamicalModel.preset("cored")


def follows(sample, distribution):
    return stats.kstest(np.asarray(sample), distribution.cdf).pvalue > 1e-3


def test_default_catalogue_has_the_papers_errors():
    table = model.draw(20_000, seed=0)
    assert table.colnames == ["x", "y", "radius", "velocity_true", "velocity", "error"]
    assert [str(column.unit) for column in table.itercols()] == ["kpc"] * 3 + ["km / s"] * 3
    assert_allclose(table["radius"], np.hypot(table["x"], table["y"]))
    assert follows(table["error"], stats.gamma(1.1, loc=0.3, scale=1.2))
    assert follows((table["velocity"] - table["velocity_true"]) / table["error"], stats.norm())
    assert table.meta["simulated"] is True
    assert table.meta["model"] == "cored"
    assert table.meta["foreground_fraction"] == 0
    assert table.meta["half_light_radius_kpc"] == pytest.approx(np.median(table["radius"]), 0.02)


def test_metadata_is_enough_to_repeat_an_unseeded_draw():
    first = DynamicalModel.preset("cusp", radial_weight=1.0).draw(50)
    assert first.meta["model"] == "custom"
    rebuilt = DynamicalModel(**{name: first.meta[name] for name in model.__dataclass_fields__})
    assert_array_equal(rebuilt.draw(50, seed=first.meta["seed"]), first)
    assert rebuilt.draw(50)["x"][0] != first["x"][0]


def test_one_seed_keeps_the_stars_when_the_survey_changes():
    plain = model.draw(200, seed=1)
    exact = model.draw(200, seed=1, error_floor=0, error_scale=0, index=1, mean_velocity=55)
    assert_allclose(exact["velocity"] - 55, plain["velocity_true"], atol=1e-12)
    assert_array_equal(model.draw(200, seed=1, rotation=0.5)["x"], plain["x"])


def test_foreground_and_index():
    table = model.draw(20_000, foreground=0.3, index=0.4, mean_velocity=55, seed=2)
    field, member = table.meta["field_radius_kpc"], table["is_member"]
    assert len(table) == 20_000
    assert model.binned_profiles([0, field])["fraction"][0] == pytest.approx(0.99, abs=1e-5)
    assert table["radius"].max() <= field
    assert member.mean() == pytest.approx(0.7, abs=0.012)
    assert member[:5000].mean() == pytest.approx(0.7, abs=0.025)
    assert table["velocity"][member].mean() == pytest.approx(55, abs=0.4)
    assert follows(table["radius"][~member] ** 2, stats.uniform(0, field**2))
    assert follows(table["velocity_true"][~member], stats.norm(-25, 60))

    missing = table["index"].mask
    assert missing.mean() == pytest.approx(0.6, abs=0.012)
    assert_array_equal(table["index_error"].mask, missing)
    assert np.isnan(np.asarray(table["index"])[missing]).all()
    assert follows(table["index"][member & ~missing], stats.norm(0.616, np.hypot(0.109, 0.05)))
    assert follows(table["index"][~member & ~missing], stats.norm(0.52, np.hypot(0.34, 0.05)))


def test_foreground_of_any_shape():
    foreground = Foreground(0.5, mean=10, dispersion=30, shape=lambda rng, n: rng.laplace(size=n))
    index = SpectralIndex(mean=2, scatter=0.3, error=0.4)
    table = model.draw(10_000, foreground=foreground, index=index, seed=3)
    assert follows(table["velocity_true"][~table["is_member"]], stats.laplace(10, 30))
    assert follows(table["index"][table["is_member"]], stats.norm(2, 0.5))
    assert table.meta["foreground_shape"] == "custom"


def test_a_small_field_still_gives_every_star():
    table = model.draw(4000, field_radius=0.3, seed=4)
    inner, outer = model.binned_profiles([0, 0.2, 0.3])["fraction"]
    assert len(table) == 4000
    assert table["radius"].max() <= 0.3
    assert np.mean(table["radius"] < 0.2) == pytest.approx(inner / (inner + outer), abs=0.03)


@pytest.mark.parametrize(("foreground", "member"), [(1e-9, True), (1 - 1e-9, False)])
def test_a_single_star(foreground, member):
    assert list(model.draw(1, foreground=foreground, seed=0)["is_member"]) == [member]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stars": 0}, "stars must be an integer"),
        ({"stars": 2.5}, "stars must be an integer"),
        ({"seed": -1}, "seed"),
        ({"rotation": 1.01}, "rotation must be a finite number at least -1 and at most 1"),
        ({"error_floor": -1}, "error_floor"),
        ({"error_scale": np.inf}, "error_scale"),
        ({"mean_velocity": np.nan}, "mean_velocity"),
        ({"foreground": 1}, "foreground fraction"),
        ({"foreground": Foreground(0.5, shape=lambda rng, n: 1.0)}, "count finite numbers"),
        ({"index": 2}, "index fraction"),
        ({"field_radius": 1e-3}, "widen it"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        model.draw(**options)


def test_binaries_and_epochs_keep_the_stars():
    plain = model.draw(3000, index=1, seed=4)
    table = model.draw(3000, index=1, seed=4, binaries=0.4, epochs=3, baseline=700)
    first, single = table[::3], ~table["is_binary"]
    assert_array_equal(table["id"][:6], [1, 1, 1, 2, 2, 2])
    assert_array_equal(np.diff(table["mjd"][:3]), 350)
    assert_array_equal(first["index"], plain["index"])
    assert table["index"].mask.sum() == 6000
    assert_array_equal((first["velocity"] != plain["velocity"]) & single[::3], False)
    assert single.mean() == pytest.approx(0.6, abs=0.03)
    offset = table["velocity"] - table["velocity_true"]
    assert follows((offset / table["error"])[single], stats.norm())
    assert (abs(offset) > 5 * table["error"])[~single].mean() > 0.05


def test_populations_share_out_the_same_stars():
    table = model.draw(9000, index=1, populations=3, seed=5)
    assert_array_equal(table["velocity"], model.draw(9000, seed=5)["velocity"])
    groups = table.group_by("true_population").groups
    assert_allclose([len(group) for group in groups], 3000, rtol=0.06)
    assert_allclose([group["index"].mean() for group in groups], [0.866, 0.616, 0.366], atol=0.01)
    assert np.all(np.diff([np.median(group["radius"]) for group in groups]) > 0.1)
    assert np.all(np.diff([group["velocity"].std() for group in groups]) > 1)
    with pytest.raises(ValueError, match="--index"):
        model.draw(10, populations=2)


def test_proper_motions_are_the_stars_own_with_correlated_errors():
    motion = ProperMotion(distance=10, error=0.05)
    table = model.draw(4000, proper_motion=motion, seed=6)
    true = (0.376, -0.413) + model.phase_space(4000, seed=0)[1][:, :2] / 47.4047
    assert table["pmra"].std() == pytest.approx(np.hypot(true[:, 0].std(), 0.065), rel=0.06)
    far = model.draw(4000, proper_motion=ProperMotion(distance=1e6, fraction=0.5), seed=6)
    far = far[~far["pmra"].mask]
    x, y = (far["pmra"] - 0.376) / far["pmra_error"], (far["pmdec"] + 0.413) / far["pmdec_error"]
    r = far["pm_correlation"]
    assert len(far) == pytest.approx(2000, abs=120)
    assert follows((x**2 - 2 * r * x * y + y**2) / (1 - r**2), stats.chi2(2))
