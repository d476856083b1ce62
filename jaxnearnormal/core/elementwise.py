"""Element-by-element functions of large arrays, evaluated a cache-sized block at a time.

A density's gradient has some thirty intermediate arrays. At a million stars, touching that much
fresh memory takes three times as long as the arithmetic.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxnearnormal.core.special import stored

_BLOCK = 4096
_LARGE = 65536


def in_blocks(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(*arrays)`` for arrays of one floating type that broadcast together."""
    if math.prod(jnp.broadcast_shapes(*(array.shape for array in arrays))) <= _LARGE:
        return function(*arrays)
    return _value(function, *arrays)


def _map(
    function: Callable[..., list[Array]], count: int, arrays: tuple[Array, ...]
) -> list[Array]:
    """The ``count`` outputs of ``function``, each with the broadcast shape."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    size = math.prod(shape)

    def looped(*arrays: Array) -> list[Array]:
        flat = [
            a.reshape(()) if a.size == 1 else jnp.broadcast_to(a, shape).ravel() for a in arrays
        ]

        def fill(block: Array, outputs: list[Array]) -> list[Array]:
            start = jnp.minimum(block * _BLOCK, size - _BLOCK)  # the last block overlaps
            parts = function(
                *(lax.dynamic_slice(a, [start], [_BLOCK]) if a.ndim else a for a in flat)
            )
            pairs = zip(outputs, parts, strict=True)
            return [lax.dynamic_update_slice(output, part, [start]) for output, part in pairs]

        empty = [jnp.zeros_like(arrays[0], shape=size) for _ in range(count)]
        return [out.reshape(shape) for out in lax.fori_loop(0, -(-size // _BLOCK), fill, empty)]

    return lax.platform_dependent(*arrays, cpu=looped, default=function)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _value(function: Callable[..., Array], *arrays: Array) -> Array:
    return _map(lambda *block: [function(*block)], 1, arrays)[0]


@partial(_value.defjvp, symbolic_zeros=True)
def _value_jvp(
    function: Callable[..., Array], arrays: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

    def with_slopes(*block: Array) -> list[Array]:
        def of_moving(*moved: Array) -> Array:
            replaced = dict(zip(moving, moved, strict=True))
            return function(*(replaced.get(i, array) for i, array in enumerate(block)))

        value, linear = jax.linearize(of_moving, *(block[i] for i in moving))
        units = ([jnp.full_like(block[j], j == i) for j in moving] for i in moving)
        return [stored(output) for output in (value, *(linear(*unit) for unit in units))]

    value, *slopes = _map(with_slopes, 1 + len(moving), arrays)
    terms = [slope * tangents[i] for i, slope in zip(moving, slopes, strict=True)]
    return value, sum(terms[1:], terms[0])
