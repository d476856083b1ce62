import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from jaxnearnormal.dynamics import PRESETS, DynamicalModel
from tests.dynamics import agama


def binned_statistics(position, velocity, edges):
    """Rows of fraction, dispersion, excess kurtosis and anisotropy."""
    projected, r = np.hypot(*position[:, :2].T), np.linalg.norm(position, axis=1)
    radial = (np.sum(position * velocity, axis=1) / r) ** 2
    tangential = np.sum(velocity**2, axis=1) - radial
    count, second, fourth = (
        np.histogram(projected, edges, weights=velocity[:, 2] ** n)[0] for n in (0, 2, 4)
    )
    ratio = np.divide(*(np.histogram(r, edges, weights=w)[0] for w in (tangential, radial)))
    kurtosis = fourth * count / second**2 - 3
    return np.array([count / r.size, np.sqrt(second / count), kurtosis, 1 - ratio / 2])


def check_draws_against_quadrature(model, stars):
    """The two share only the table of radial actions. Errors come from 40 subsamples."""
    edges = model.half_light_radius * np.array([0, 0.6, 1, 1.6, 1e4])
    truth = model.binned_profiles(edges)
    position, velocity = model.phase_space(stars, seed=1)
    parts = zip(np.split(position, 40), np.split(velocity, 40), strict=True)
    error = stats.sem([binned_statistics(*part, edges) for part in parts])
    expected = [truth[c] for c in ("fraction", "dispersion", "excess_kurtosis", "anisotropy")]
    assert np.abs((binned_statistics(position, velocity, edges) - expected) / error).max() < 4.5

    whole = model.binned_profiles()[0]
    w = velocity[:, 2] / whole["sigma"]
    for residual in (2 * w**2 - 1, (4 * w**4 - 12 * w**2 + 3) / np.sqrt(24) - whole["h4"]):
        assert stats.ttest_1samp(np.exp(-(w**2) / 2) * residual, 0).pvalue > 1e-4


@pytest.mark.parametrize("name", PRESETS)
def test_draws_follow_the_true_profiles(name):
    check_draws_against_quadrature(DynamicalModel.preset(name), 120_000)


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))]
)
def test_draws_follow_the_true_profiles_of_any_model(seed):
    uniform = np.random.default_rng(seed).uniform
    model = DynamicalModel(
        inner_slope=uniform(0, 1.7),
        outer_slope=uniform(2, 4),
        halo_density=10 ** uniform(7.3, 9),
        halo_radius=10 ** uniform(-0.3, 1),
        normalization=1,
        action_slope=uniform(-1, 1.5),
        action_cutoff=10 ** uniform(-1, 0.5),
        radial_weight=uniform(0.4, 2.4),
        cutoff_sharpness=uniform(0.7, 2.5),
        baryon_mass=10 ** uniform(4, 8),
        baryon_radius=10 ** uniform(-1, 0.5),
    )
    check_draws_against_quadrature(model, 60_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", PRESETS)
def test_draws_match_agama(name):
    sample = DynamicalModel.preset(name).phase_space(3_000_000, seed=0)
    fraction, dispersion, kurtosis, anisotropy = binned_statistics(*sample, agama.EDGES)
    expected = np.transpose(agama.BINNED[name])
    assert_allclose(fraction, expected[0], atol=1.5e-3)
    assert_allclose(dispersion, expected[1], rtol=0.01)
    assert_allclose(kurtosis, expected[2], atol=0.03)
    assert anisotropy == pytest.approx(expected[3], abs=0.03, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rotation", "mean", "skewness"), agama.ROTATING)
def test_rotating_draws_match_agama(name, rotation, mean, skewness):
    table = DynamicalModel.preset(name).draw(1_000_000, rotation=rotation, seed=0)
    folded = np.sign(table["x"].value) * table["velocity_true"].value
    assert folded.mean() == pytest.approx(mean, abs=0.04)
    assert stats.skew(folded) == pytest.approx(skewness, abs=0.01)


@pytest.mark.parametrize("rotation", [-1, 0.5])
def test_rotation(rotation):
    model = DynamicalModel.preset("cusp")
    position, velocity = model.phase_space(100_000, rotation=rotation, seed=2)
    spin = np.cross(velocity, position)[:, 1]
    assert np.sign(spin).mean() == pytest.approx(rotation, abs=0.01)
    folded, truth = np.sign(position[:, 0]) * velocity[:, 2], model.rotation_moments(rotation)
    assert folded.mean() == pytest.approx(truth.mean, abs=0.12)
    assert folded.std() == pytest.approx(truth.dispersion, rel=0.01)
    assert stats.skew(folded) == pytest.approx(truth.skewness, abs=0.025)


def test_stars_are_independent():
    position, velocity = DynamicalModel.preset("cored").phase_space(50_000, seed=3)
    assert np.unique(position[:, 0]).size == 50_000
    for vectors in (position, velocity):
        size = np.linalg.norm(vectors, axis=1)
        for lag in (1, 2, 40):
            assert abs(np.corrcoef(size[lag:], size[:-lag])[0, 1]) < 4 / np.sqrt(50_000)


def test_presets_are_shared_and_models_pickle():
    model = DynamicalModel.preset("cusp")
    assert DynamicalModel.preset("cusp") is model
    before = model.phase_space(5, seed=0)
    assert_array_equal(pickle.loads(pickle.dumps(model)).phase_space(5, seed=0), before)


def test_needs_no_jax():
    code = "import sys, jaxnearnormal.dynamics; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inner_slope": -1}, "inner_slope must be a finite number at least 0 and below 2"),
        ({"radial_weight": 3}, "radial_weight"),
        ({"action_slope": 3}, "action_slope"),
        ({"halo_radius": 0}, "halo_radius"),
        ({"halo_density": np.nan}, "halo_density"),
        ({"cutoff_sharpness": "sharp"}, "cutoff_sharpness"),
        ({"halo_density": 0, "baryon_mass": 0}, "no gravity"),
        ({"action_slope": 2.99}, "crowd into a point"),
        ({"cutoff_sharpness": 0.001}, "scale radii"),
        ({"action_cutoff": 1e4}, "scale radii"),
    ],
)
def test_bad_parameters(changes, message):
    with pytest.raises(ValueError, match=message):
        DynamicalModel.preset("cusp", **changes).draw(10)
