import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxnearnormal.core.special import log_sum, normal_log_density


@pytest.mark.parametrize("count", [2, 3])
def test_log_sum_and_its_derivatives_match_logsumexp(count):
    terms = np.random.default_rng(0).normal(0, 30, (count, 6))
    terms[:, 0] = 1.5  # a tie

    def derivatives(function):
        return jax.jit(lambda x: (function(x), jax.grad(function)(x), jax.hessian(function)(x)))

    ours = derivatives(lambda x: log_sum(*x).sum())(terms)
    plain = derivatives(lambda x: jax.nn.logsumexp(x, axis=0).sum())(terms)
    for found, expected in zip(ours, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-14)


@pytest.mark.parametrize("count", [2, 3])
def test_components_at_minus_infinity_keep_the_gradient_finite(count):
    terms = np.full((count, 3), -np.inf)
    terms[0, 0], terms[-1, 1] = 2.0, -800.0
    value, pull = jax.vjp(lambda x: log_sum(*x), terms)
    np.testing.assert_array_equal(value, special.logsumexp(terms, axis=0))
    (gradient,) = pull(jnp.ones(3))
    assert np.isfinite(gradient).all()
    np.testing.assert_array_equal(gradient[:, :2], np.isfinite(terms[:, :2]))


def test_a_missing_value_drops_out_even_when_its_error_is_nan():
    x, error = np.array([0.3, np.nan]), np.array([0.4, np.nan])
    total = jax.value_and_grad(lambda p: normal_log_density(x, *p, error).sum())
    value, gradient = jax.jit(total)((0.1, 0.3))
    np.testing.assert_allclose(value, stats.norm.logpdf(0.3, 0.1, 0.5))
    np.testing.assert_allclose(gradient, [0.2 / 0.25, 0.3 * (0.04 / 0.25 - 1) / 0.25])
