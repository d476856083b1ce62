"""The fixed radial grid of the Jeans solver, and the linear operations on it.

Radii are in units of a scale near the tracer's half-light radius. The grid is uniform in t, where
ln r = centre + stretch * sinh(t), so it is finest where the stars are. Projection and
interpolation are then constant matrices.
"""

from functools import cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_STEPS = 64
_CENTRE, _STRETCH = 0.4, 3.0
_T = np.linspace(-1.45, 1.6, 2 * _STEPS + 1)
# The ends of the steps come first and then their middles, so that each is a contiguous slice.
_ORDER = np.r_[0 : len(_T) : 2, 1 : len(_T) : 2]
_LOG_RADIUS = _CENTRE + _STRETCH * np.sinh(_T)
_PER_STEP = (2 * (_T[1] - _T[0]) * _STRETCH * np.cosh(_T))[_ORDER]
_LAST_NODE = 112
STRIDE = 4
"""A fit projects at every fourth point, which is enough for all that its likelihood uses."""

RADIUS = np.exp(_LOG_RADIUS[_ORDER])
"""The spherical radii at which the equations are solved, from 0.004 to 1850. Not sorted."""
NODES = np.exp(_LOG_RADIUS[: _LAST_NODE + 1 : STRIDE])
"""The projected radii at which moments are found, from 0.004 to 150."""
AT_NODES = slice(0, _LAST_NODE // 2 + 1, STRIDE // 2)
"""Their places in ``RADIUS``."""
INNERMOST, OUTERMOST = 0, _STEPS


def integrate(rate: Any, source: Array, start: Array, *, inward: bool) -> Array:
    """Solve dy/dln r = rate * y + source on ``RADIUS``, from y = ``start`` at one end.

    Hermite-Simpson collocation is implicit and of fourth order. Its error depends on how smooth y
    is, and not on how fast the tracer falls or how tangential the orbits are.
    """
    step = (-_PER_STEP if inward else _PER_STEP).astype(source.dtype)

    def split(values: Any) -> tuple[Any, Any, Any]:
        inner, middle, outer = values[:_STEPS], values[_STEPS + 1 :], values[1 : _STEPS + 1]
        return (outer, middle, inner) if inward else (inner, middle, outer)

    (k0, k, k1), (f0, f, f1) = split(rate * step), split(source * step)
    implicit = 12 - 2 * k1 - k * (4 - k1)
    gain = (12 + 2 * k0 + k * (4 + k0)) / implicit
    offset = (2 * (f0 + f1) + 8 * f + k * (f0 - f1)) / implicit

    def advance(y: Array, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        return terms[0] * y + terms[1], y

    last, y0 = lax.scan(advance, start, (gain, offset), reverse=inward)
    y1 = gain * y0 + offset
    middle = (y0 + y1) / 2 + (k0 * y0 + f0 - k1 * y1 - f1) / 8
    return jnp.concatenate([last[None], y0, middle] if inward else [y0, last[None], middle])


@cache
def projection(stride: int = STRIDE) -> Floats:
    """Matrices (3, nodes, radii) for the integral of w X along the line of sight.

    With u = R^2 / r^2, the three weights w are (1 - u)^2, 2 u (1 - u) and u^2, which sum to 1.
    X is interpolated from points outside R alone: inner ones would swamp a steep tracer.
    """
    points, weights = np.polynomial.legendre.leggauss(8)
    nodes = range(0, _LAST_NODE + 1, stride)
    matrices = np.zeros((3, len(nodes), len(_T)))
    for row, node in enumerate(nodes):
        # r = R cosh(s) takes away the singularity at r = R.
        edges = np.arccosh(np.exp(_LOG_RADIUS[node:] - _LOG_RADIUS[node]))
        half = np.diff(edges)[:, None] / 2
        stretch = np.cosh(edges[:-1, None] + half * (1 + points)).ravel()
        radius, u = np.exp(_LOG_RADIUS[node]) * stretch, stretch**-2
        length = 2 * radius * (half * weights).ravel()
        basis = _lagrange(_position(radius, np) - node, len(_T) - node, 8, np)
        matrices[:, row, node:] = length * np.array([(1 - u) ** 2, 2 * u * (1 - u), u**2]) @ basis
    return matrices[..., _ORDER]


def interpolation(radius: Any, xp: Any = np, stride: int = STRIDE) -> Any:
    """The matrix (..., nodes) from values at ``NODES`` to values at ``radius``.

    Beyond the end nodes, values go on linearly in ln R. ``xp`` is NumPy or ``jax.numpy``.
    """
    radius = xp.maximum(radius, 1e-3 * float(NODES[0]))
    inside = xp.clip(radius, float(NODES[0]), float(NODES[-1]))
    nodes = _LOG_RADIUS[: _LAST_NODE + 1 : stride]
    basis = _lagrange(_position(inside, xp) / stride, len(nodes), 6, xp)
    beyond = xp.log(radius / inside)[..., None]
    slopes = np.diff(np.eye(len(nodes)), axis=0) / np.diff(nodes)[:, None]
    slopes = slopes.astype(basis.dtype)
    return basis + beyond * xp.where(beyond < 0, slopes[0], slopes[-1])


def _position(radius: Any, xp: Any) -> Any:
    """The fractional index of a radius among the sorted points of the grid."""
    t = xp.arcsinh((xp.log(radius) - _CENTRE) / _STRETCH)
    return (t - float(_T[0])) / float(_T[1] - _T[0])


def _lagrange(position: Any, count: int, width: int, xp: Any) -> Any:
    """Weights (..., count) of the polynomial through the ``width`` nearest of ``count`` points."""
    first = xp.clip(xp.floor(position) - (width // 2 - 1), 0, count - width)[..., None]
    local, index = position[..., None] - first, xp.arange(count) - first
    weights = xp.where((index >= 0) & (index < width), xp.ones_like(index), 0)
    for other in range(width):
        same = index == other
        weights = weights * xp.where(same, 1, (local - other) / xp.where(same, 1, index - other))
    return weights
