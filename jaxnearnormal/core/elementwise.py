"""Element-by-element functions of large arrays, evaluated a cache-sized block at a time.

A density's gradient has some thirty intermediate arrays. At a million stars, touching that much
fresh memory takes longer than the arithmetic, so the reverse pass computes each block again.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

_BLOCK = 4096
_LARGE = 65536


def in_blocks(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(*arrays)`` for arrays of one floating type that broadcast together."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    if math.prod(shape) <= _LARGE:
        return function(*arrays)

    def looped(*arrays: Array) -> Array:
        flat = (
            a.reshape(()) if a.size == 1 else jnp.broadcast_to(a, shape).ravel() for a in arrays
        )
        return _looped(function, *flat).reshape(shape)

    return lax.platform_dependent(*arrays, cpu=looped, default=function)


def _starts(size: int) -> Array:
    """The last block overlaps the one before, so that no padded copy is made."""
    return jnp.minimum(jnp.arange(0, size, _BLOCK), size - _BLOCK)


def _block(arrays: Sequence[Array], start: Array) -> list[Array]:
    return [lax.dynamic_slice(a, [start], [_BLOCK]) if a.ndim else a for a in arrays]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _looped(function: Callable[..., Array], *arrays: Array) -> Array:
    def fill(output: Array, start: Array) -> tuple[Array, None]:
        return lax.dynamic_update_slice(output, function(*_block(arrays, start)), [start]), None

    like = max(arrays, key=jnp.size)
    return lax.scan(fill, jnp.zeros_like(like), _starts(like.size))[0]


@partial(_looped.defjvp, symbolic_zeros=True)
def _looped_jvp(
    function: Callable[..., Array], arrays: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    value = _looped(function, *arrays)
    whole = (value.size - 1) // _BLOCK * _BLOCK
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

    @jax.checkpoint
    def one(row: tuple[Array, dict[int, Array]]) -> Array:
        block = _block(arrays, row[0])

        def of_moving(moved: dict[int, Array]) -> Array:
            return function(*(moved.get(i, array) for i, array in enumerate(block)))

        return jax.jvp(of_moving, [{i: block[i] for i in moving}], [moving | row[1]])[1]

    # Tangents go in and out as rows: the transpose of a slice would touch the whole array.
    rows = {
        i: jnp.concatenate([t[:whole], t[-_BLOCK:]]).reshape(-1, _BLOCK)
        for i, t in moving.items()
        if t.ndim
    }
    out = lax.map(one, (_starts(value.size), rows)).ravel()
    return value, jnp.concatenate([out[:whole], out[whole - value.size :]])
