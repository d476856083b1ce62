"""Levenberg-Marquardt in a box, compiled once for any number of spectra."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxnearnormal.spectra import _model
from jaxnearnormal.spectra._nnls import solve_subset

_MAX_STEPS = 200
# Stop when chi2 can fall by less than this: 3% of a standard error from the minimum.
_TOLERANCE = 1e-3


class Solution(NamedTuple):
    """The minimum for one spectrum, in the units of `_model`."""

    coordinates: Array
    parameters: Array
    chain: Array
    curvature: Array
    weights: Array
    chi2: Array
    model: Array
    converged: Array


class _Point(NamedTuple):
    coordinates: Array
    parameters: Array
    chain: Array  # d parameters / d coordinates
    fit: _model.Evaluation


class _State(NamedTuple):
    best: _Point
    trial: Array
    promised: Array  # the fall in chi2 that the trial should bring
    damping: Array
    shape_free: Array
    done: Array
    steps: Array


@partial(jax.jit, static_argnames="layout")
def minimize(
    layout: _model.Layout, basis: _model.Basis, flux: Array, weight: Array, start: Array
) -> Solution:
    observation = _model.observe(basis, flux, weight)
    index = jnp.arange(start.size)
    is_shape = (index >= 2) & (index < layout.order)
    pixels = jnp.count_nonzero(weight)
    rounding = 1e-18 * jnp.sum((flux * weight) ** 2)

    def visit(coordinates: Array, weights: Array) -> _Point:
        chain, parameters = jax.jacfwd(
            lambda point: (_model.to_parameters(layout, point),) * 2, has_aux=True
        )(coordinates)
        fit = _model.evaluate(layout, basis, observation, parameters, weights)
        return _Point(coordinates, parameters, chain, fit)

    def advance(state: _State) -> _State:
        new = visit(state.trial, state.best.fit.weights)
        gain = (state.best.fit.chi2 - new.fit.chi2) / state.promised
        better = new.fit.chi2 < state.best.fit.chi2
        best = jax.tree.map(partial(jnp.where, better), new, state.best)
        factor = jnp.where(gain > 0.75, 0.2, jnp.where(gain > 0.25, 1.0, 5.0))
        damping = jnp.maximum(state.damping * factor, jnp.where(better, 1e-6, 0.02))

        x, descent = best.coordinates, best.fit.descent @ best.chain
        curvature = best.chain.T @ best.fit.curvature @ best.chain
        diagonal = jnp.diag(curvature)
        pinned = jnp.where(descent > 0, x >= basis.upper, x <= basis.lower)
        free = ~pinned & (diagonal > 0) & (state.shape_free | ~is_shape)
        step = solve_subset(curvature + jnp.diag(damping * diagonal), descent, free)
        # Tolerances scale with chi2 per pixel, so a wrong noise level does not change the path.
        unit = best.fit.chi2 / pixels
        done = state.shape_free & (step @ descent <= _TOLERANCE * unit + rounding)
        # Far from the minimum h3 and h4 would stand in for V and sigma, so those settle first.
        shape_free = state.shape_free | (step @ descent <= 30 * unit + rounding)
        # Trust the linear model for a factor of two in sigma and about one width in V.
        stride = jnp.maximum(jnp.abs(step[0]) / (2 + best.parameters[1]), jnp.abs(step[1]) / 0.7)
        trial = jnp.clip(x + step / jnp.maximum(stride, 1.0), basis.lower, basis.upper)
        moved = trial - x
        promised = jnp.abs(moved @ (2 * descent - curvature @ moved))
        return _State(best, trial, promised, damping, shape_free, done, state.steps + 1)

    # Starting from an infinitely bad point keeps a single copy of the model in the program.
    square, flag = jnp.zeros((start.size, start.size)), jnp.array(False)
    nothing = _model.Evaluation(
        jnp.array(jnp.inf), jnp.zeros(len(basis.templates)), 0 * flux, 0 * start, square
    )
    origin = _Point(start, start, square, nothing)
    first = _State(origin, start, jnp.array(1.0), jnp.array(1e-3), flag, flag, jnp.array(0))
    last = jax.lax.while_loop(lambda s: ~s.done & (s.steps < _MAX_STEPS), advance, first)

    best, fit = last.best, last.best.fit
    model = fit.stars
    if len(basis.additive):
        # The weighted polynomials are a triangular mixture of the orthonormal ones.
        mixing = observation.polynomials @ (basis.additive * weight).T
        leftover = observation.polynomials @ ((flux - model) * weight)
        model += jax.scipy.linalg.solve_triangular(mixing, leftover) @ basis.additive
    converged = last.done & jnp.any(fit.weights > 0)
    return Solution(
        best.coordinates,
        best.parameters,
        best.chain,
        fit.curvature,
        fit.weights,
        fit.chi2,
        model,
        converged,
    )
