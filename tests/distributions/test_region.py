"""The constraint on (h3, h4), its bijection and prior, and recovery of both by NUTS."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.diagnostics import split_gelman_rubin
from numpyro.infer import MCMC, NUTS, init_to_value

from jaxnearnormal.distributions import NearNormal, ShapePrior, shape_region


def test_the_bijection_inverts_and_has_the_right_jacobian():
    transform = dist.biject_to(shape_region)

    @jax.jit
    def parts(y):
        pairs = transform(y)
        jacobian = jax.vmap(jax.jacfwd(transform))(y)
        return transform.inv(pairs), transform.log_abs_det_jacobian(y, pairs), jacobian

    y = np.random.default_rng(0).normal(0, 3, (50, 2))
    back, log_determinant, jacobian = parts(y)
    np.testing.assert_allclose(back, y, atol=1e-9)
    np.testing.assert_allclose(log_determinant, np.linalg.slogdet(jacobian)[1], atol=1e-9)


def test_the_bijection_never_leaves_the_region(dtype):
    y = np.array([[1e3, 1e3], [-1e3, -1e3], [50, 0], [0, -50]], dtype)
    assert jax.jit(lambda y: shape_region(dist.biject_to(shape_region)(y)))(y).all()


@pytest.mark.slow
def test_the_prior_is_uniform_and_normalised():
    prior = ShapePrior(validate_args=False)
    box = np.random.default_rng(0).uniform(-0.2, 0.2, (400_000, 2))
    density = np.exp(jax.jit(prior.log_prob)(box))
    assert density.mean() * 0.4**2 == pytest.approx(1, abs=0.005)
    draws = np.asarray(jax.jit(lambda key: prior.sample(key, (20_000,)))(jax.random.key(0)))
    for points in (box[density > 0], draws):
        np.testing.assert_allclose(points.mean(0), prior.mean, atol=2e-3)
        np.testing.assert_allclose(points.var(0), prior.variance, rtol=0.03)


def test_the_constraint_needs_pairs():
    with pytest.raises(ValueError, match=r"last axis must hold \(h3, h4\)"):
        shape_region(np.zeros(3))


def model(velocity, error):
    loc = numpyro.sample("loc", dist.Normal(0, 50))
    scale = numpyro.sample("scale", dist.LogNormal(2, 1))
    h3, h4 = numpyro.sample("shape", ShapePrior())
    numpyro.sample("velocity", NearNormal(loc, scale, h3=h3, h4=h4, error=error), obs=velocity)


@pytest.fixture(scope="module")
def sampler():
    start = init_to_value(values={"loc": 0.0, "scale": 8.0, "shape": np.zeros(2)})

    @jax.jit
    def run(key, velocity, error):
        kernel = NUTS(model, dense_mass=True, init_strategy=start)
        mcmc = MCMC(kernel, num_warmup=200, num_samples=400, progress_bar=False)
        mcmc.run(key, velocity, error)
        return mcmc.get_samples(), mcmc.get_extra_fields()["diverging"]

    return run


@pytest.mark.slow
@pytest.mark.parametrize("truth", [(0.08, 0), (-0.05, -0.08), (0.05, 0.08)])
def test_nuts_recovers_the_shape_of_5000_noisy_stars(sampler, truth):
    error = np.random.default_rng(0).uniform(1, 4, 5000)
    velocity = NearNormal(5.0, 10.0, h3=truth[0], h4=truth[1], error=error).sample(
        jax.random.key(0)
    )
    runs = [sampler(jax.random.key(chain), velocity, error) for chain in (1, 2)]
    draws = np.array([np.column_stack([d["loc"], d["scale"], d["shape"]]) for d, _ in runs])
    mean, sd, rhat = draws.mean((0, 1)), draws.std((0, 1)), split_gelman_rubin(draws)
    print(f"truth {truth}: mean {mean.round(4)}, sd {sd.round(4)}, R-hat {rhat.max():.4f}")
    assert not any(diverging.any() for _, diverging in runs)
    assert rhat.max() < 1.01
    assert (np.abs(mean - [5, 10, *truth]) < 3 * sd).all()
    assert (sd[2:] < 0.015).all()
