import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from jaxnearnormal.core import gauss_hermite
from jaxnearnormal.distributions.series import GaussHermite


def example(h3=0.05, h6=0.02):
    return GaussHermite(3.0, 2.0, h3=h3, h4=0.1, higher=(0.0, h6), error=0.8)


def test_it_is_the_series_in_physical_units():
    x, arguments = np.array([-70.0, 0.0, 3.0, 9.0]), (3.0, 2.0, (0.05, 0.1, 0.0, 0.02))
    found = jax.jit(lambda d: (d.log_prob(x), d.log_cdf(x), d.characteristic_function(x / 9)))
    expected = [
        gauss_hermite.log_density(x, *arguments, error=0.8),
        gauss_hermite.log_cdf(x, *arguments, error=0.8),
        gauss_hermite.characteristic_function(x / 9, *arguments, error=0.8),
    ]
    assert_allclose(found(example()), expected, rtol=1e-11)


@pytest.mark.slow
def test_samples_follow_the_cdf_and_carry_the_gradient_of_the_mean():
    def draw(h3):
        return example(h3).sample(jax.random.key(0), (20000,)), example(h3).mean

    (draws, _), (slopes, expected) = jax.jit(lambda h3: jax.jvp(draw, (h3,), (1.0,)))(0.05)
    assert stats.kstest(np.asarray(draws), jax.jit(example().cdf)).pvalue > 0.01
    assert_allclose(np.mean(slopes), expected, atol=4 * np.std(slopes) / 20000**0.5)


@pytest.mark.slow
def test_quantiles_invert_the_cdf_where_the_density_touches_zero():
    q = np.array([1e-30, 1e-4, *np.linspace(0.02, 0.98, 49)])
    round_trip = jax.jit(lambda d: d.cdf(d.icdf(q)))(GaussHermite(h4=0.8164))
    assert_allclose(round_trip, q, rtol=1e-11)


def test_higher_terms_set_the_batch_shape_and_survive_vmap():
    h6 = jnp.array([0.01, 0.02, 0.03])
    assert example(h6=h6).batch_shape == (3,)
    mapped = jax.jit(jax.vmap(lambda h6: example(h6=h6)))(h6)
    log_prob = jax.jit(lambda d: d.log_prob(1.0))
    assert_allclose(jax.vmap(log_prob)(mapped), log_prob(example(h6=h6)))


def test_a_negative_series_is_refused_even_inside_jit():
    with pytest.raises(ValueError, match=r"h4 = -0.05 is negative somewhere.*NearNormal"):
        jax.jit(lambda loc: GaussHermite(loc, h4=np.array([0.1, -0.05])))(0.0)


def test_a_traced_negative_series_has_no_density():
    @jax.jit
    def evaluate(h4):
        return GaussHermite(h4=h4).log_prob(0.0), GaussHermite(h4=h4).variance

    log_prob, variance = evaluate(np.array([-0.01, 0.01]))
    assert np.isneginf(log_prob).tolist() == np.isnan(variance).tolist() == [True, False]
