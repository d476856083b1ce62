"""Rational functions of two variables that share a denominator."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.polynomial import polyder

from jaxnearnormal.core.special.arrays import staged
from jaxnearnormal.core.special.elementary import polynomial


def _polynomials(table: np.ndarray, x: Array, y: Array) -> list[Array]:
    """They are evaluated as rows of one array, so that the traced program is small."""
    rows, columns, count = table.shape
    terms = jnp.unstack(table.astype(x.dtype).reshape(rows * columns, count, *(1,) * x.ndim))
    values = polynomial([polynomial(terms[j::columns], x) for j in range(columns)], y)
    return list(jnp.unstack(staged(values)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def rational(table: np.ndarray, x: Array, y: Array) -> list[Array]:
    """For each k but the last, the sum of ``table[i, j, k] x^i y^j`` over that for the last."""
    *numerators, denominator = _polynomials(table, x, y)
    inverse = 1 / denominator
    return [value * inverse for value in numerators]


@rational.defjvp
def _rational_jvp(
    table: np.ndarray, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[list[Array], list[Array]]:
    d_x = np.pad(polyder(table, axis=0), [(0, 1), (0, 0), (0, 0)])
    d_y = np.pad(polyder(table, axis=1), [(0, 0), (0, 1), (0, 0)])
    found, count = _polynomials(np.dstack([table, d_x, d_y]), *primals), table.shape[2]
    pairs = zip(found[count : 2 * count], found[2 * count :], strict=True)
    *changes, last = (a * tangents[0] + b * tangents[1] for a, b in pairs)
    inverse = 1 / found[count - 1]
    values = [value * inverse for value in found[: count - 1]]
    return values, [(d - value * last) * inverse for d, value in zip(changes, values, strict=True)]
