import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy import special

from jaxnearnormal.core.special import log_ndtr
from jaxnearnormal.core.special.quantile import quantile


def normal(x):
    return log_ndtr(x), log_ndtr(-x)


def test_normal_quantiles_in_both_tails_from_a_poor_start(dtype):
    log_odds = np.array([-1e6, -700, -20, -0.5, 0, 1e-3, 3, 700, 1e6], dtype)
    centre, spread = np.array([[[0], [300], [-2]], [[1], [100], [1e-3]]], dtype)
    x = jax.jit(lambda *args: quantile(normal, *args))(log_odds, centre, spread)
    expected = -np.sign(log_odds) * special.ndtri_exp(-np.logaddexp(0, abs(log_odds), dtype=float))
    assert x.dtype == dtype
    error = np.abs(x - expected) / (1 + np.abs(expected) + np.abs(centre))
    assert error.max() < max(1e-12, 30 * np.finfo(dtype).eps)


def test_power_law_tails():
    def cauchy(x):
        return jnp.log(jnp.arctan2(1, -x) / np.pi), jnp.log(jnp.arctan2(1, x) / np.pi)

    q = np.array([1e-100, 1e-10, 0.2])
    assert_allclose(quantile(cauchy, special.logit(q)), -1 / np.tan(np.pi * q), rtol=1e-12)


def test_a_plateau_between_two_peaks_does_not_trap_the_search():
    def mixture(x):
        return tuple(
            jnp.logaddexp(*pair) - np.log(2)
            for pair in zip(normal(x - 50), normal(x + 60), strict=True)
        )

    q = np.array([0.01, 0.4999, 0.5001, 0.9])
    expected = np.where(q < 0.5, special.ndtri(2 * q) - 60, special.ndtri(2 * q - 1) + 50)
    assert_allclose(jax.jit(lambda: quantile(mixture, special.logit(q)))(), expected, rtol=1e-12)


def test_derivatives_are_implicit_to_second_order():
    def root(arguments):
        log_odds, log_scale = arguments

        def logistic(x):
            return -jax.nn.softplus(jnp.array([-x, x]) * jnp.exp(-log_scale))

        return quantile(logistic, log_odds)  # log_odds * exp(log_scale)

    at = np.array([-3.0, np.log(2)])
    gradient, hessian = jax.jit(lambda x: (jax.grad(root)(x), jax.hessian(root)(x)))(at)
    assert_allclose(gradient, [2, -6], rtol=1e-12)
    assert_allclose(hessian, [[0, 2], [2, -6]], atol=1e-12)


def test_ends_and_missing_values():
    x = jax.jit(lambda log_odds: quantile(normal, log_odds))(np.array([-np.inf, np.nan, np.inf]))
    np.testing.assert_array_equal(x, [-np.inf, np.nan, np.inf])
