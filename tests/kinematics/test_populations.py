from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import stats

import jaxnearnormal
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics import MixtureModel, simulate_fornax


@pytest.fixture(scope="module")
def catalog():
    return simulate_fornax(900, populations=2)


def from_prior(model, count):
    def one(key):
        return handlers.seed(model.sample_parameters, key)()

    return jax.device_get(jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), count)))


@pytest.mark.slow
def test_populations_are_ordered_and_have_the_systems_half_light_radius(catalog):
    draws = from_prior(MixtureModel.from_catalog(catalog, populations=3, family="gaussian"), 500)
    means = np.array([draws[f"population{n}_index_mean"] for n in (1, 2, 3)])
    assert (np.diff(means, axis=0) < 0).all()
    within = draws["population_fraction"] / (1 + (draws["population_radius"] / 16) ** 2)
    np.testing.assert_allclose(within.sum(1), 0.5, atol=1e-9)


def test_the_likelihood_is_a_sum_over_plummer_spheres(catalog):
    model = MixtureModel.from_catalog(catalog, populations=2, family="gaussian", foreground="none")
    p = {name: x[0] for name, x in from_prior(model, 1).items()}
    weights, terms = [], []
    for n, (share, size) in enumerate(
        zip(p["population_fraction"], p["population_radius"], strict=True), 1
    ):
        own = {
            name: p[f"population{n}_{name}"]
            for name in ("mu", "sigma", "index_mean", "index_scatter")
        }
        velocity = stats.norm.pdf(
            catalog.velocity, own["mu"], np.hypot(own["sigma"], catalog.error)
        )
        width = np.hypot(own["index_scatter"], catalog.index_error)
        index = np.nan_to_num(stats.norm.pdf(catalog.index, own["index_mean"], width), nan=1)
        weights.append(share * size**2 / (size**2 + catalog.radius**2) ** 2)
        terms.append(weights[-1] * velocity * index)
    ours = jax.jit(MixtureModel.log_likelihood)(model, p, model.stars)
    np.testing.assert_allclose(np.exp(ours), sum(terms) / sum(weights), rtol=1e-9, atol=1e-300)


def test_what_cannot_work_is_refused(catalog):
    for stars, options, message in [
        (catalog, {"populations": 4}, "1, 2 or 3"),
        (catalog, {"populations": 2, "tracer": "king"}, "drop the tracer"),
        (Catalog(catalog.velocity), {"populations": 2}, "need positions"),
        (simulate_fornax(60), {"populations": 2}, "fit fewer"),
    ]:
        with pytest.raises(ValueError, match=message):
            MixtureModel.from_catalog(stars, **options)
    plain = replace(catalog, index=None, index_error=None)
    model = MixtureModel.from_catalog(plain, populations=2, priors={"sigma": (2, 20)})
    assert model.priors["size_ratio"].low == 1 and model.priors["population2_sigma"].high == 20


@pytest.mark.slow
def test_sculptor_converges_on_two_populations(data_dir, tmp_path):
    """Against an independent NUTS fit of the same stars, and Walker & Penarrubia's (2011) slope."""
    result = jaxnearnormal.fit(
        data_dir / "walker2009", galaxy="sculptor", populations=2, progress=False
    )
    summary = jaxnearnormal.load(jaxnearnormal.save(result, tmp_path)).summary
    assert summary["diagnostics"]["max_rhat"] < 1.01 and summary["diagnostics"]["divergences"] == 0
    rich, poor = summary["populations"]
    assert rich["fraction"]["median"] == pytest.approx(0.33, abs=0.08)
    assert rich["dispersion"]["median"] == pytest.approx(6.3, abs=0.7)
    assert poor["dispersion"]["median"] == pytest.approx(10.7, abs=0.6)
    assert rich["half_light_radius_kpc"]["median"] == pytest.approx(0.17, abs=0.02)
    assert (
        summary["parameters"]["mass_slope"]["low"]
        < 2.95
        < summary["parameters"]["mass_slope"]["high"]
    )
    stars = result.members
    total = stars["population1_probability"] + stars["population2_probability"]
    np.testing.assert_allclose(total, stars["membership"], atol=1e-9)
    assert (tmp_path / "figures" / "populations.pdf").exists()
