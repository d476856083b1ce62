"""The skewed uniform and Laplace log-densities with derivatives by hand: the tuned path.

These are the densities of y + n in ``kernels``, for halves of the widths ``plus`` and ``minus``.
Value and derivatives share a few Mills ratios, M. They cancel for very narrow kernels, which
``near_gaussian`` takes over.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxnearnormal.core.kernels.interface import fold
from jaxnearnormal.core.special import SQRT_2PI, exp_nonpositive, log, mills_remainder, staged

# (exponent, total, slopes): the density is total * exp(exponent) / (2 sqrt(2 pi)), and the slopes
# in the distance, the near width and the far width are in the units of total.
_Terms = tuple[Array, Array, tuple[Array, Array, Array]]


def _exp(x: Array) -> Array:
    return staged(exp_nonpositive(x))


def _mills(z: Array) -> Array:
    return 1 / (z + staged(mills_remainder(z)))


def _with_slopes(terms: Callable[[Array, Array, Array], _Terms]) -> Callable[..., Array]:
    """The log of ``factor`` times the density, as a function of (z, plus, minus, factor)."""

    def value(exponent: Array, total: Array, factor: Array) -> Array:
        return staged(exponent + log(staged(total) * factor * (0.5 / SQRT_2PI)))

    @jax.custom_jvp
    def folded(z: Array, near: Array, far: Array, factor: Array) -> Array:
        return value(*terms(z, near, far)[:2], factor)

    @folded.defjvp
    def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        exponent, total, slopes = terms(*primals[:3])
        parts = (staged(s / total) * t for s, t in zip(slopes, tangents, strict=False))
        return value(exponent, total, primals[3]), sum(parts, tangents[3] / primals[3])

    return lambda z, plus, minus, factor: folded(*map(staged, fold(z, plus, minus)), factor)


@_with_slopes
def uniform(z: Array, near: Array, far: Array) -> _Terms:
    """[Q(z - near) - Q(z)] / near + [Q(z) - Q(z + far)] / far, with Q = phi M."""
    d = z - near
    beyond = d >= 0
    phi1 = _exp(jnp.where(beyond, 0.0, -0.5 * d * d))
    phi2 = _exp(jnp.where(beyond, near * (0.5 * near - z), -0.5 * z * z))
    phi3 = phi2 * _exp(-far * (z + 0.5 * far))
    q1 = phi1 * _mills(jnp.where(beyond, d, -d))
    q2, q3 = phi2 * _mills(z), phi3 * _mills(z + far)
    ahead, behind = (jnp.where(beyond, q1, SQRT_2PI - q1) - q2) / near, (q2 - q3) / far
    d_z = (phi2 - phi1) / near + (phi3 - phi2) / far
    slopes = (d_z, (phi1 - ahead) / near, (phi3 - behind) / far)
    return jnp.where(beyond, -0.5 * d * d, 0.0), ahead + behind, slopes


@_with_slopes
def laplace(z: Array, near: Array, far: Array) -> _Terms:
    """phi(z) [c M(c - z) + k M(k + z)], with c = 1 / near and k = 1 / far; M' = -remainder M."""
    c, k = 1 / near, 1 / far
    x = c - z
    tail = x < 0  # M(-x) = 1 / phi(x) - M(x), whose growth is moved into the exponent
    distance = jnp.where(tail, -x, x)
    r1, r2 = staged(mills_remainder(distance)), staged(mills_remainder(k + z))
    phi = _exp(jnp.where(tail, -0.5 * x * x, 0.0))
    m = phi / (distance + r1)
    ahead, behind = c * jnp.where(tail, SQRT_2PI - m, m), k * phi / (k + z + r2)
    d_z = jnp.where(tail, c * (phi - ahead), ahead * (r1 - z)) - behind * (z + r2)
    decay = jnp.where(tail, c * phi - x * ahead, r1 * ahead)
    slopes = (d_z, c * (c * decay - ahead), k * behind * (k * r2 - 1))
    return jnp.where(tail, c * (0.5 * c - z), -0.5 * z * z), ahead + behind, slopes
