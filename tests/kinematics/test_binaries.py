"""Binaries and the error floor as parts of the model, on orbits drawn by separate code."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from jaxnearnormal import fit, load
from jaxnearnormal.catalogs import Catalog, Epochs
from jaxnearnormal.kinematics import MixtureModel
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.kinematics.parts.binaries.checks import without_binaries
from jaxnearnormal.report import save
from tests.kinematics.kepler import observe, orbital_velocities

PLAIN = {"foreground": "none", "family": "gaussian", "knots": 1}
DAYS = (0.0, 380.0)


def cold(stars, fraction, days=DAYS, seed=0, **options):
    rng = np.random.default_rng(seed)
    error = rng.uniform(0.5, 1.5, (len(days), stars))
    return observe(rng, rng.normal(0, 3, stars), fraction, days, error, **options)


def at(fraction=0.5, floor=0.0, sigma=3.0):
    named = {"mu": [0.0], "sigma": [sigma], "binary_fraction": fraction, "error_floor": floor}
    return {name: np.array(value) for name, value in named.items()}


log_likelihood = jax.jit(lambda model, parameters: model.log_likelihood(parameters, model.stars))


def warned(catalog, draws=None, **options):
    model = MixtureModel.from_catalog(catalog, **PLAIN, **options)
    draws = draws or ({"binary_fraction": np.linspace(0.4, 0.6, 9)} if options else {})
    fitted = Fitted(model, catalog, draws, np.ones(len(catalog)))
    own = model.members[0].parts["velocity"].warnings(fitted) if options else []
    return " ".join(own + without_binaries(fitted))


def test_likelihood_matches_a_direct_average_over_orbits():
    catalog = cold(60, 0.5)[0]
    priors = {"error_floor": (0, 4)}
    model = MixtureModel.from_catalog(
        catalog, binaries=True, error_floor=True, priors=priors, **PLAIN
    )
    motion = orbital_velocities(np.random.default_rng(1), np.outer(DAYS, np.ones(40_000)))
    pairs = np.reshape([catalog.epochs.velocity, catalog.epochs.error], (2, -1, 2)).swapaxes(0, 1)
    misses = []
    for fraction, floor, sigma in [(0.5, 0, 3), (0.1, 0, 3), (0.9, 0.37, 2.5), (0.4, 1.9, 4)]:
        exact = []
        for velocity, error in pairs:
            joint = stats.multivariate_normal([0, 0], np.diag(error**2 + floor**2) + sigma**2)
            binary = logsumexp(joint.logpdf(velocity - motion.T), b=fraction / motion.shape[1])
            exact.append(np.logaddexp(np.log1p(-fraction) + joint.logpdf(velocity), binary))
        misses.append(
            log_likelihood(model, at(float(fraction), float(floor), float(sigma))) - np.array(exact)
        )
    # Each star's likelihood is known up to a constant.
    changes = np.subtract(misses[1:], misses[0])
    assert np.median(np.abs(changes)) < 0.01
    assert np.abs(changes.sum(axis=1)).max() < 0.5


@pytest.mark.parametrize("window", [None, (-6.0, 9.0)])
def test_density_of_a_star_seen_once_is_normalised(window):
    grid = np.linspace(*(window or (-80, 80)), 2001)
    model = MixtureModel.from_catalog(cold(50, 0.5, [0])[0], binaries=True, window=window, **PLAIN)
    density = np.exp(log_likelihood(model.on(Catalog(velocity=grid, error=1.0)), at(0.7)))
    assert np.trapezoid(density, grid) == pytest.approx(1, abs=1e-5)
    if window is None:
        motion = orbital_velocities(np.random.default_rng(2), np.zeros((1, 100_000)))
        variance = np.trapezoid(density * grid**2, grid)
        assert variance == pytest.approx(10 + 0.7 * motion.var(), rel=0.02)


@pytest.mark.parametrize("dtype", [np.float32], indirect=True)
def test_wild_repeats_and_exact_velocities_keep_the_gradient_finite(dtype):
    catalog = cold(20, 0.5, repeated=0.5)[0]
    epochs = catalog.epochs
    once = np.bincount(epochs.star) == 1
    velocity = epochs.velocity + 500 * (np.arange(len(epochs)) == np.argmin(once[epochs.star]))
    error = np.where(once[epochs.star], 0.0, epochs.error)
    catalog = replace(
        catalog,
        error=catalog.error * ~once,
        epochs=Epochs(epochs.star, velocity, error, epochs.time),
    )
    model = MixtureModel.from_catalog(catalog, binaries=True, error_floor=True, **PLAIN)
    slope = jax.jit(jax.grad(lambda parameters: log_likelihood(model, parameters).sum()))
    for fraction, floor in [(1e-6, 0.0), (1 - 1e-6, 5.0)]:
        assert all(np.isfinite(x).all() for x in slope(at(fraction, floor)).values())


def test_undated_changes_do_not_count_towards_the_fraction():
    catalog = cold(200, 1.0, dated=False)[0]
    model = MixtureModel.from_catalog(catalog, binaries=True, **PLAIN)
    few, many = (log_likelihood(model, at(f, sigma=1e4)) for f in (0.1, 0.9))
    assert_allclose(few, many, atol=1e-3)
    assert "have no times" in warned(catalog, binaries=True)


def test_repeats_that_vary_are_reported_without_the_flag():
    assert not any(warned(cold(300, 0.0, seed=seed)[0]) for seed in range(5))
    binaries = warned(cold(300, 0.5)[0])
    assert "--binaries" in binaries
    assert "--error-floor" not in binaries
    assert "--error-floor" in warned(cold(300, 0.0, floor=1.5)[0])


def test_fits_with_binaries_say_what_they_rest_on():
    assert not warned(cold(300, 0.5)[0], binaries=True)
    assert "rests on its prior (0.5 +- 0.2" in warned(cold(50, 0.5, [0])[0], binaries=True)
    assert "--error-floor" in warned(cold(300, 0.5, floor=1.0)[0], binaries=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"error_floor": True}, "measured from repeated velocities"),
        ({"error_floor": 2.0}, "True or False"),
        ({"binary_mass": 1.0}, "add --binaries"),
        ({"binaries": True, "priors": {"binary_fraction": (0, 2)}}, "between 0.0 and 1.0"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        MixtureModel.from_catalog(cold(20, 0.5, [0])[0], **options)


def test_repeats_need_errors():
    catalog = Catalog(velocity=np.arange(6.0), epochs=Epochs([0, 0, 1], [-1, 1, 1], 0.0))
    with pytest.raises(ValueError, match="need an error on every repeated velocity"):
        MixtureModel.from_catalog(catalog, binaries=True)


SHORT = {"foreground": "none", "knots": 1, "chains": 2, "samples": 400, "progress": False}


@pytest.mark.slow
@pytest.mark.parametrize("days", [[0], [0, 370, 1100]], ids=["once", "thrice"])
def test_binaries_are_taken_out_of_a_cold_gaussian_galaxy(days):
    catalog, binary = cold(2000, 0.5, days, repeated=0.5)
    result = fit(catalog, binaries=True, **SHORT)
    found = result.summary["parameters"]
    assert found["overall_dispersion"]["median"] == pytest.approx(3, rel=0.05)
    assert found["overall_h4"]["low95"] < 0 < found["overall_h4"]["high95"]
    assert found["binary_fraction"]["low95"] < 0.5 < found["binary_fraction"]["high95"]
    chance = result._stars["binary_probability"]
    assert binary[chance > 0.95].mean() > 0.95
    assert binary.mean() == pytest.approx(chance.mean(), abs=2 * found["binary_fraction"]["sd"])


@pytest.mark.slow
def test_a_floor_is_told_from_binaries_and_the_saved_fit_is_the_same_model(tmp_path):
    catalog = cold(600, 0.5, [0, 3, 370], floor=1.2)[0]
    result = fit(catalog, binaries=True, error_floor=True, family="gaussian", **SHORT)
    found = result.summary["parameters"]
    for name, true in [("error_floor", 1.2), ("binary_fraction", 0.5), ("overall_dispersion", 3)]:
        assert found[name]["median"] == pytest.approx(true, abs=3 * found[name]["sd"])
    assert found["error_floor"]["sd"] < 0.06
    save(result, tmp_path / "fit")
    assert "binary_probability" in (tmp_path / "fit" / "members.ecsv").read_text()
    point = at(0.3, 0.7)
    assert_allclose(*(log_likelihood(r.model, point) for r in (load(tmp_path / "fit"), result)))
