"""Fitted Chebyshev surfaces, evaluated by matrix products so that the traced program is small."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebder

# Longer arrays go through in blocks of this size, so that the products stay in cache.
_BLOCK = 1024


def _basis(x: Array, count: int) -> Array:
    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * x * pair[1] - pair[0]), pair[0]

    return lax.scan(step, (jnp.ones_like(x), x), length=count)[1]


def _evaluate(table: np.ndarray, x: Array, y: Array) -> Array:
    rows, columns, _ = table.shape
    along_x = jnp.tensordot(table.T.astype(x.dtype), _basis(x, rows), 1, precision="highest")
    return jnp.sum(along_x * _basis(y, columns), axis=1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def surface(table: np.ndarray, x: Array, y: Array) -> Array:
    """The sums of ``table[i, j, k] T_i(x) T_j(y)``, with k on the first axis of the result."""
    if x.size <= 4 * _BLOCK:
        return _evaluate(table, x.ravel(), y.ravel()).reshape(table.shape[2], *x.shape)
    blocks = [jnp.pad(v.ravel(), (0, -x.size % _BLOCK)).reshape(-1, _BLOCK) for v in (x, y)]
    values = lax.map(lambda pair: _evaluate(table, *pair), blocks)
    return values.swapaxes(0, 1).reshape(table.shape[2], -1)[:, : x.size].reshape(-1, *x.shape)


@surface.defjvp
def _surface_jvp(
    table: np.ndarray, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    d_x = np.pad(chebder(table, axis=0), [(0, 1), (0, 0), (0, 0)])
    d_y = np.pad(chebder(table, axis=1), [(0, 0), (0, 1), (0, 0)])
    value, slope_x, slope_y = jnp.split(surface(np.dstack([table, d_x, d_y]), *primals), 3)
    return value, slope_x * tangents[0] + slope_y * tangents[1]
