"""Levenberg-Marquardt in a box, for many spectra in step.

Only the model is compiled, and for one block size, so the same program serves any number of
spectra. The few operations that choose the next step run in NumPy over all unfinished spectra,
which costs far less than compiling them would.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnearnormal.spectra import forward
from jaxnearnormal.spectra.forward import Basis, Evaluation, Layout, Observation

_BLOCK = 8
_MAX_STEPS = 200
# Stop when chi2 can fall by less than this: 3% of a standard error from the minimum.
_TOLERANCE = 1e-3
# Far from the minimum h3 and h4 would stand in for V and sigma, so they wait until chi2 can fall
# by less than this without them.
_SHAPE_THRESHOLD = 30.0


class Solution(NamedTuple):
    """The minimum for each spectrum, in the units of `forward`."""

    coordinates: np.ndarray
    kinematics: np.ndarray  # with their slopes
    curvature: np.ndarray
    weights: np.ndarray
    chi2: np.ndarray
    model: np.ndarray
    converged: np.ndarray


class _Point(NamedTuple):
    coordinates: Any
    kinematics: Any
    fit: Evaluation


@partial(jax.jit, static_argnames="layout")
def _visit_block(
    layout: Layout,
    basis: Basis,
    observations: Observation,
    coordinates: Array,
    weights: Array,
    count: Array,
) -> _Point:
    """The model for the first ``count`` spectra of a block; the rest are padding."""
    response = forward.respond(layout, basis, coordinates)
    inputs = (observations, coordinates, response.transfer, weights)

    # A loop, not vmap: the weights of each spectrum take their own number of steps to find.
    def fill(row: Array, fits: Evaluation) -> Evaluation:
        fit = forward.evaluate(layout, basis, *_take(inputs, row))
        return jax.tree.map(lambda column, value: column.at[row].set(value), fits, fit)

    square = jnp.zeros((*coordinates.shape, coordinates.shape[-1]))
    blank = Evaluation(jnp.zeros(_BLOCK), weights, observations.data, coordinates, square)
    return _Point(coordinates, response.kinematics, jax.lax.fori_loop(0, count, fill, blank))


def _take(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda column: column[rows], tree)


def _visit(layout: Layout, basis: Basis, inputs: Any, rows: np.ndarray) -> _Point:
    """The model for some ``rows`` of (observations, coordinates, template weights)."""
    blocks = [
        _visit_block(layout, basis, *_take(inputs, np.resize(block, _BLOCK)), block.size)
        for block in np.split(rows, range(_BLOCK, rows.size, _BLOCK))
    ]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[: rows.size], *blocks)


def _step(basis: Basis, point: _Point, damping: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The damped Gauss-Newton step in the coordinates that are neither held nor at a bound."""
    x, descent, curvature = point.coordinates, point.fit.descent, point.fit.curvature
    diagonal, identity = np.diagonal(curvature, axis1=1, axis2=2), np.eye(x.shape[1])
    free = ~held & ~np.where(descent > 0, x >= basis.upper, x <= basis.lower) & (diagonal > 0)
    damped = curvature * (1 + damping[:, None, None] * identity)
    system = np.where(free[:, :, None] & free[:, None, :], damped, identity)
    return np.linalg.solve(system, np.where(free, descent, 0.0)[..., None])[..., 0]


def _confine(basis: Basis, x: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Trust the linear model for about one width in V and a factor of two in sigma."""
    stride = np.maximum(np.abs(step[:, 0]) / (2 + np.exp(x[:, 1])), np.abs(step[:, 1]) / 0.7)
    return np.clip(x + step / np.maximum(stride, 1.0)[:, None], basis.lower, basis.upper)


def minimize(
    layout: Layout, basis: Basis, flux: np.ndarray, weight: np.ndarray, start: np.ndarray
) -> Solution:
    """Fit each row of ``flux``. The caller turns float64 on."""
    observations, resident = forward.observe(basis, flux, weight), jax.device_put(basis)
    count, size = start.shape
    rows, trial, no_weights = (
        np.arange(count),
        start.copy(),
        np.zeros((count, len(basis.templates))),
    )
    best = _visit(layout, resident, (observations, trial, no_weights), rows)

    pixels, rounding = np.count_nonzero(weight, axis=1), 1e-18 * np.sum((flux * weight) ** 2, 1)
    damping, converged = np.full(count, 1e-3), np.zeros(count, bool)
    held = np.tile((np.arange(size) >= 2) & (np.arange(size) < layout.order), (count, 1))
    for _ in range(_MAX_STEPS):
        here = _take(best, rows)
        # Thresholds scale with chi2 per pixel, so a wrong noise level does not change the path.
        unit = here.fit.chi2 / pixels[rows] + rounding[rows] / _TOLERANCE
        step = _step(basis, here, damping[rows], held[rows])
        held[rows] &= (np.vecdot(step, here.fit.descent) > _SHAPE_THRESHOLD * unit)[:, None]
        step = _step(basis, here, damping[rows], held[rows])
        going = np.vecdot(step, here.fit.descent) > _TOLERANCE * unit
        converged[rows] = ~going & np.isfinite(unit)
        if not going.any():
            break
        rows, here, step = _take((rows, here, step), going)

        trial[rows] = _confine(basis, here.coordinates, step)
        new = _visit(layout, resident, (observations, trial, best.fit.weights), rows)
        moved = new.coordinates - here.coordinates
        bend = np.vecdot(here.fit.curvature, moved[:, None])
        promised = np.abs(np.vecdot(moved, 2 * here.fit.descent - bend))
        fall = here.fit.chi2 - new.fit.chi2
        factor = np.select([fall > 0.75 * promised, fall > 0.25 * promised], [0.2, 1.0], 5.0)
        damping[rows] = np.maximum(damping[rows] * factor, np.where(fall > 0, 1e-6, 0.02))
        for column, values in zip(jax.tree.leaves(best), jax.tree.leaves(new), strict=True):
            column[rows[fall > 0]] = values[fall > 0]

    fit = best.fit
    # The weighted polynomials are a mixture of the orthonormal ones.
    mixing = observations.polynomials @ (basis.additive * weight[:, None]).mT
    leftover = observations.polynomials @ ((flux - fit.stars) * weight)[..., None]
    model = fit.stars + np.linalg.solve(mixing, leftover)[..., 0] @ basis.additive
    converged &= np.any(fit.weights > 0, axis=1)
    return Solution(
        best.coordinates, best.kinematics, fit.curvature, fit.weights, fit.chi2, model, converged
    )
