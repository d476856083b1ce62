"""Pieces of a mixture likelihood that stay finite, and cheap, at the edges."""

from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxnearnormal.core.special import SQRT_2PI, as_floats, exp_nonpositive, log, stored


def normal_log_density(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, error: ArrayLike) -> Array:
    """Log-density of a Gaussian blurred by ``error``; 0 where ``x`` is NaN, so it drops out."""
    x, loc, scale, error = as_floats(x, loc, scale, error)
    missing = jnp.isnan(x)
    per_sd = lax.rsqrt(scale * scale + jnp.where(missing, 1.0, error * error))
    u = (jnp.where(missing, 0.0, x) - loc) * per_sd
    return jnp.where(missing, 0.0, log(per_sd / SQRT_2PI) - 0.5 * u * u)


def _shares(terms: tuple[Array, ...]) -> tuple[Array, list[Array], Array]:
    terms = tuple(map(stored, terms))
    peak = reduce(jnp.maximum, terms)
    if len(terms) == 2:  # one exponential will do
        first = terms[0] >= terms[1]
        gap = jnp.where(first, terms[1] - terms[0], terms[0] - terms[1])
        lesser = exp_nonpositive(jnp.where(peak == -jnp.inf, -jnp.inf, gap))
        return peak, [jnp.where(first, 1.0, lesser), jnp.where(first, lesser, 1.0)], 1 + lesser
    peak = lax.stop_gradient(jnp.where(peak == -jnp.inf, 0.0, peak))
    shares = [exp_nonpositive(term - peak) for term in terms]
    return peak, shares, sum(shares[1:], shares[0])


@jax.custom_jvp
def log_sum(*terms: Array) -> Array:
    """``log(sum(exp(term)))`` element by element. Terms at -inf spoil no gradient.

    Unlike ``logaddexp`` it needs no ``log1p``, which is slow on a CPU, and unlike ``logsumexp``
    no stacked array.
    """
    peak, _, total = _shares(terms)
    return peak + log(total)


@log_sum.defjvp
def _log_sum_jvp(terms: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    peak, shares, total = _shares(terms)
    divisor = jnp.where(total == 0, 1.0, total)
    parts = [share / divisor * tangent for share, tangent in zip(shares, tangents, strict=True)]
    return peak + log(total), sum(parts[1:], parts[0])
