"""Sums over many stars, in blocks that fit the processor's cache."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

BLOCK_SIZE = 8192
StarFunction = Callable[[Any, Any], Array]


def sum_over_stars(
    log_prob: StarFunction, parameters: Any, stars: Any, *, block_size: int = BLOCK_SIZE
) -> Array:
    """``log_prob(parameters, stars).sum()`` with working memory that does not grow with the stars.

    ``stars`` is a pytree of arrays with one star a row, and is treated as constant. Everything
    that needs a gradient must be in ``parameters``, a pytree of floating arrays.
    """
    if len(jax.tree.leaves(stars)[0]) <= block_size:
        return log_prob(parameters, lax.stop_gradient(stars)).sum()
    return _block_sum(log_prob, block_size, parameters, stars)


def _over_blocks(function: Callable[[Any, Array], Any], size: int, stars: Any) -> Any:
    """Sum ``function(block, counted)``. The last block overlaps, so no padded copy is made."""
    count = len(jax.tree.leaves(stars)[0])

    def one(first: Array) -> Any:
        start = jnp.minimum(first, count - size)
        block = jax.tree.map(lambda column: lax.dynamic_slice_in_dim(column, start, size), stars)
        return function(block, start + jnp.arange(size) >= first)

    # Summing the stacked totals as a tree, not as they come, keeps float32 accurate.
    return jax.tree.map(lambda totals: totals.sum(0), lax.map(one, jnp.arange(0, count, size)))


def _masked_sum(log_prob: StarFunction, parameters: Any, block: Any, counted: Array) -> Array:
    return jnp.where(counted, log_prob(parameters, block), 0.0).sum()


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _block_sum(log_prob: StarFunction, size: int, parameters: Any, stars: Any) -> Array:
    return _over_blocks(partial(_masked_sum, log_prob, parameters), size, stars)


@_block_sum.defjvp
def _block_sum_jvp(
    log_prob: StarFunction, size: int, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Array, Array]:
    # Each block's gradient is taken at once, so nothing per star is kept for a reverse pass.
    both = jax.value_and_grad(partial(_masked_sum, log_prob))
    value, gradient = _over_blocks(partial(both, primals[0]), size, primals[1])
    parts = jax.tree.leaves(jax.tree.map(jnp.vdot, gradient, tangents[0]))
    return value, sum(parts[1:], parts[0])
