"""Fitted Chebyshev surfaces, evaluated by matrix products so that the traced program is small."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial.chebyshev import chebder

from jaxnearnormal.core.blocks import in_blocks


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
    return in_blocks(partial(_evaluate, table), x, y, above=0)


@surface.defjvp
def _surface_jvp(
    table: np.ndarray, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    d_x = np.pad(chebder(table, axis=0), [(0, 1), (0, 0), (0, 0)])
    d_y = np.pad(chebder(table, axis=1), [(0, 0), (0, 1), (0, 0)])
    value, slope_x, slope_y = jnp.split(surface(np.dstack([table, d_x, d_y]), *primals), 3)
    return value, slope_x * tangents[0] + slope_y * tangents[1]
