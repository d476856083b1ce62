"""A user's own part gets the sampler, the saved draws and the report."""

import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import stats

import jaxnearnormal
from jaxnearnormal import NearNormal
from jaxnearnormal.inference import log_likelihood_many
from jaxnearnormal.kinematics import MixtureModel, Part, Prior, node, simulate_fornax
from jaxnearnormal.kinematics.shapes import shape_of, shape_of_mixture

SCRIPT = Path(__file__).parents[2] / "models" / "second_abundance.py"


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(SCRIPT))


def at_start(model):
    return handlers.substitute(model.sample_parameters, model.start)()


def test_an_added_part_multiplies_each_term_and_drops_out_where_missing(example):
    assert len(SCRIPT.read_text().splitlines()) < 60
    stars = example["simulate"](100)
    plain, added = (
        MixtureModel.from_catalog(stars, family="gaussian", parts=parts)
        for parts in ((), example["with_alpha"])
    )

    @jax.jit
    def difference(means):
        p = at_start(added) | dict(zip(("alpha_mean", "foreground_alpha_mean"), means, strict=True))
        new, old = (model.log_terms(p, model.stars)[0] for model in (added, plain))
        return [a - b for a, b in zip(new, old, strict=True)]

    width = np.hypot(0.02**0.5, stars.extra["alpha_error"])
    expected = [stats.norm.logpdf(stars.extra["alpha"], mean, width) for mean in (-0.1, 0.3)]
    np.testing.assert_allclose(difference((-0.1, 0.3)), np.nan_to_num(expected), atol=1e-10)
    assert np.isfinite(jax.grad(lambda m: difference((m, 0.3))[0].sum())(0.0))


def test_mistakes_in_a_part_are_refused_before_sampling(example):
    stars, add = example["simulate"](100), example["with_alpha"]

    class Holding(Part):
        function: object = None

    def with_prior(prior):
        return lambda c, _: c.with_part("odd", Part(priors={"x": prior}))

    for parts, message in [
        (lambda c, s: add(c, s) if c.member else c, "every component"),
        (lambda c, s: None, "must return the component"),
        (lambda c, s: c.with_part("velocity", example["Alpha"]()), "subclass of Velocity"),
        (lambda c, s: c.with_part("odd", Holding(function=len)), "can be saved"),
        (with_prior(Prior(low=0, high=1, log=True)), "positive ones"),
        ("alpha", "must be functions"),
    ]:
        with pytest.raises(ValueError, match=message):
            MixtureModel.from_catalog(stars, parts=parts)


def test_padding_changes_no_likelihood_and_like_catalogues_share_a_structure():
    models = [
        MixtureModel.from_catalog(simulate_fornax(n, seed=n), family="gaussian") for n in (300, 311)
    ]
    first, second = (model.padded() for model in models)
    assert jax.tree.map(np.shape, jax.tree.leaves(first)) == jax.tree.map(
        np.shape, jax.tree.leaves(second)
    )
    assert jax.tree.structure(first) == jax.tree.structure(second)
    total = jax.jit(lambda m, p: m.log_likelihood(p, m.stars).sum())
    p = jax.jit(lambda: at_start(first))()
    np.testing.assert_allclose(total(first, p), total(models[0], p), rtol=1e-14)


def test_the_shape_of_any_distribution_matches_closed_forms():
    whole = NearNormal(
        np.array([3.0, -1]), 2.0, h3=np.array([0.0, 0.04]), h4=np.array([-0.08, 0.07])
    )
    exact, halves = jax.jit(lambda d: (shape_of(d), shape_of_mixture([0.4, 0.6], [d, d])))(whole)
    for name, value in exact.items():
        np.testing.assert_allclose(
            halves[name], value + np.zeros(2), rtol=1e-4, atol=2e-5, err_msg=name
        )
    assert shape_of(dist.Logistic(np.ones(1)))["excess_kurtosis"] == pytest.approx(1.2, abs=1e-6)
    mixed = shape_of_mixture([0.5, 0.5], [dist.Normal(np.zeros(1), s) for s in (1.0, 2.0)])
    assert mixed["excess_kurtosis"] == pytest.approx(3 * 8.5 / 2.5**2 - 3)


@pytest.mark.slow
def test_draws_follow_the_density():
    stars = replace(simulate_fornax(20_000), index=None, index_error=None)
    model = MixtureModel.from_catalog(
        replace(stars, radius=0 * stars.radius + 35, error=2.0), knots=1
    )
    p, grid = at_start(model), 55 + 50 * np.tan(np.linspace(-1.57, 1.57, 20_000))
    drawn = jax.jit(MixtureModel.draw)(model, jax.random.key(0), p)["velocity"]
    line = model.on(replace(stars, radius=0 * stars.radius + 35, error=2.0, velocity=grid))
    cdf = np.cumsum(np.exp(line.log_likelihood(p, line.stars)) * np.gradient(grid))
    assert stats.kstest(drawn, lambda v: np.interp(v, grid, cdf)).statistic < 0.012


@pytest.mark.slow
def test_it_is_fitted_saved_and_reported_and_opens_without_its_code(example, tmp_path, monkeypatch):
    result = jaxnearnormal.fit(example["simulate"](300), parts=example["with_alpha"], quick=True)
    found = result.summary["parameters"]["alpha_mean"]
    assert abs(found["median"] + 0.1) < 3 * found["sd"]
    alpha, error = (result.catalog.extra[name] for name in ("alpha", "alpha_error"))
    information = result.membership @ (np.isfinite(alpha) / (0.15**2 + error**2))
    assert found["sd"] == pytest.approx(information**-0.5, rel=0.2)
    page = (jaxnearnormal.save(result, tmp_path) / "report.html").read_text("utf-8")
    assert "Mean [alpha/Fe], foreground" in page and "against alpha" in page
    few = {name: x[0, :3] for name, x in result.posterior.items()}
    likelihoods = (
        log_likelihood_many(r.model, **few) for r in (result, jaxnearnormal.load(tmp_path))
    )
    np.testing.assert_array_equal(*likelihoods)

    monkeypatch.delitem(node._CLASSES, "user.Alpha")
    loaded = jaxnearnormal.load(tmp_path)
    np.testing.assert_equal(loaded.posterior, result.posterior)
    np.testing.assert_equal(loaded.catalog.extra, result.catalog.extra)
    assert node.encode(loaded._parts) == node.encode(result._parts)
    with pytest.raises(ValueError, match="import the module that defines it"):
        log_likelihood_many(loaded.model, **few)
    command = [sys.executable, "-m", "jaxnearnormal", "report", tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    assert "Mean [alpha/Fe]" in (tmp_path / "report.html").read_text("utf-8")
