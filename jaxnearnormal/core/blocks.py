"""Sums and elementwise functions of long arrays, in blocks that fit the processor's cache.

A density's gradient has some thirty intermediate arrays. At a million stars, touching that much
fresh memory takes longer than the arithmetic. The last block overlaps the one before, so that no
padded copy is made.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

# Blocks twice this size were measured to take twice as long for each star.
BLOCK_SIZE = 4000
# A GPU pays for every launch and has far more lanes to fill.
GPU_BLOCK_SIZE = 2**20
_ELEMENTS = 4096  # in a block of an elementwise function
StarFunction = Callable[[Any, Any], Array]


def sum_over_stars(
    log_prob: StarFunction, parameters: Any, stars: Any, *, block_size: int | None = None
) -> Array:
    """``log_prob(parameters, stars).sum()`` with working memory that does not grow with the stars.

    ``stars`` is a pytree of arrays with one star a row, and is treated as constant. The sum can
    be differentiated to any order in ``parameters``, a pytree, and in what ``log_prob`` closes
    over. By default the blocks have the size that suits JAX's default device.
    """
    size = block_size_for() if block_size is None else operator.index(block_size)
    if size < 1:
        raise ValueError(f"block_size must be at least 1, not {size}")
    stars = lax.stop_gradient(stars)
    if _count(stars) <= size:
        return log_prob(parameters, stars).sum()
    size = math.ceil(_count(stars) / math.ceil(_count(stars) / size))  # the least overlap
    # A custom derivative must take as arguments all the traced values that it reads.
    example = jax.tree.map(lambda column: column[:size], stars)
    explicit, inputs = jax.closure_convert(lambda block: log_prob(parameters, block), example)
    return _block_sum(explicit, size, inputs, stars)


def block_size_for(device: Any = None) -> int:
    device = device or jax.config.jax_default_device or jax.default_backend()
    return BLOCK_SIZE if getattr(device, "platform", device) == "cpu" else GPU_BLOCK_SIZE


def _count(stars: Any) -> int:
    lengths = {jnp.shape(column)[:1] for column in jax.tree.leaves(stars)}
    if len(lengths) != 1 or () in lengths:
        shapes = [jnp.shape(column) for column in jax.tree.leaves(stars)]
        raise ValueError(f"stars must be arrays with one row for each star, not shapes {shapes}")
    return lengths.pop()[0]


def _over_blocks(function: Callable[[Any, Array], Any], size: int, stars: Any) -> Any:
    """Sum ``function(block, counted)``, where ``counted`` leaves out the overlap."""
    count = _count(stars)

    def one(first: Array) -> Any:
        start = jnp.minimum(first, count - size)
        block = jax.tree.map(lambda column: lax.dynamic_slice_in_dim(column, start, size), stars)
        return function(block, start + jnp.arange(size) >= first)

    # Summing the stacked totals as a tree, not as they come, keeps float32 accurate.
    return jax.tree.map(lambda totals: totals.sum(0), lax.map(one, jnp.arange(0, count, size)))


def _masked_sum(explicit: Callable[..., Array], inputs: Any, block: Any, counted: Array) -> Array:
    values = explicit(block, *inputs)
    if values.shape[:1] != counted.shape:
        raise ValueError(f"log_prob must return one row for each star, not shape {values.shape}")
    return jnp.where(counted, values.T, 0.0).sum()


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _block_sum(explicit: Callable[..., Array], size: int, inputs: list[Array], stars: Any) -> Array:
    return _over_blocks(partial(_masked_sum, explicit, inputs), size, stars)


@partial(_block_sum.defjvp, symbolic_zeros=True)
def _block_sum_jvp(
    explicit: Callable[..., Array], size: int, primals: tuple[Any, Any], tangents: tuple[Any, Any]
) -> tuple[Array, Array]:
    inputs, stars = primals
    moving = {i: t for i, t in enumerate(tangents[0]) if not isinstance(t, SymbolicZero)}

    def total(varied: dict[int, Array], block: Any, counted: Array) -> Array:
        merged = [varied.get(i, value) for i, value in enumerate(inputs)]
        return _masked_sum(explicit, merged, block, counted)

    # Each block's gradient is taken at once, so nothing per star is kept for a reverse pass.
    both = partial(jax.value_and_grad(total), {i: inputs[i] for i in moving})
    value, gradient = _over_blocks(both, size, stars)
    parts = ((gradient[i] * tangent).sum().astype(value.dtype) for i, tangent in moving.items())
    return value, reduce(operator.add, parts, jnp.zeros_like(value))


def in_blocks(function: Callable[..., Array], *arrays: Array, above: int = 65536) -> Array:
    """``function(*arrays)``, in blocks on a CPU if there are more elements than ``above``.

    The arrays have one floating type and broadcast together. ``function`` acts element by element,
    and may put axes of its own in front. The reverse pass computes each block again.
    """
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    if math.prod(shape) <= max(above, _ELEMENTS):
        return function(*arrays)

    def looped(*arrays: Array) -> Array:
        flat = (
            a.reshape(()) if a.size == 1 else jnp.broadcast_to(a, shape).ravel() for a in arrays
        )
        values = _looped(function, *flat)
        return values.reshape(values.shape[:-1] + shape)

    return lax.platform_dependent(*arrays, cpu=looped, default=function)


def _starts(size: int) -> Array:
    return jnp.minimum(jnp.arange(0, size, _ELEMENTS), size - _ELEMENTS)


def _block(arrays: Sequence[Array], start: Array) -> list[Array]:
    return [lax.dynamic_slice(a, [start], [_ELEMENTS]) if a.ndim else a for a in arrays]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _looped(function: Callable[..., Array], *arrays: Array) -> Array:
    one = jax.jit(lambda start: function(*_block(arrays, start)))

    def fill(output: Array, start: Array) -> tuple[Array, None]:
        return lax.dynamic_update_slice_in_dim(output, one(start), start, -1), None

    like = max(arrays, key=jnp.size)
    starts = _starts(like.size)
    front = one.eval_shape(starts[0]).shape[:-1]
    return lax.scan(fill, jnp.zeros_like(like, shape=(*front, like.size)), starts)[0]


@partial(_looped.defjvp, symbolic_zeros=True)
def _looped_jvp(
    function: Callable[..., Array], arrays: tuple[Array, ...], tangents: tuple[Any, ...]
) -> tuple[Array, Array]:
    value = _looped(function, *arrays)
    size = value.shape[-1]
    whole = (size - 1) // _ELEMENTS * _ELEMENTS
    moving = {i: t for i, t in enumerate(tangents) if not isinstance(t, SymbolicZero)}

    @jax.checkpoint
    def one(row: tuple[Array, dict[int, Array]]) -> Array:
        block = _block(arrays, row[0])

        def of_moving(moved: dict[int, Array]) -> Array:
            return function(*(moved.get(i, array) for i, array in enumerate(block)))

        return jax.jvp(of_moving, [{i: block[i] for i in moving}], [moving | row[1]])[1]

    # Tangents go in and out as rows: the transpose of a slice would touch the whole array.
    rows = {
        i: jnp.concatenate([t[:whole], t[-_ELEMENTS:]]).reshape(-1, _ELEMENTS)
        for i, t in moving.items()
        if t.ndim
    }
    out = jnp.moveaxis(lax.map(one, (_starts(size), rows)), 0, -2).reshape(*value.shape[:-1], -1)
    return value, jnp.concatenate([out[..., :whole], out[..., whole - size :]], axis=-1)
