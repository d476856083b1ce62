"""Elementwise functions of long arrays, a block at a time."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax


def blockwise(function: Callable[..., Array], size: int, *arrays: Array) -> Array:
    """``function(*arrays)``, with working memory, the gradient's included, for ``size`` elements.

    ``function`` takes vectors and returns an array whose last axis runs over their elements.
    """
    arrays = tuple(jnp.broadcast_arrays(*arrays))
    shape, count = arrays[0].shape, arrays[0].size
    if count <= 2 * size:
        values = function(*(array.ravel() for array in arrays))
    else:
        blocks = [jnp.pad(v.ravel(), (0, -count % size), "edge").reshape(-1, size) for v in arrays]
        values = lax.map(jax.checkpoint(lambda block: function(*block)), blocks)
        values = jnp.moveaxis(values, 0, -2).reshape(*values.shape[1:-1], -1)[..., :count]
    return values.reshape((*values.shape[:-1], *shape))
