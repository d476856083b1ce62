"""Posterior quantities of single stars, found without holding a draws-by-stars array."""

from dataclasses import replace
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnearnormal.core.blocks import BLOCK_SIZE
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.sampling import Draws, Floats, tuned_jit


def pooled(posterior: Draws, most: int | None = None) -> Draws:
    """The draws of all chains on one axis, evenly thinned to at most ``most``."""
    draws = {name: x.reshape(-1, *x.shape[2:]) for name, x in posterior.items()}
    step = -(-len(draws["mu"]) // most) if most else 1
    return {name: x[::step] for name, x in draws.items()}


def _by_block(function: Any, model: MixtureModel, size: int) -> Floats:
    """Join ``function(model of a block of stars)``. Blocks are of one size, to compile once."""
    count = len(model.stars["velocity"])
    size, parts = min(size, count), []
    for first in range(0, count, size):
        start = min(first, count - size)
        block = jax.tree.map(itemgetter(slice(start, start + size)), model.stars)
        parts.append(np.asarray(function(replace(model, stars=block)))[..., first - start :])
    return np.concatenate(parts, axis=-1, dtype=float)


@tuned_jit
def _mean_membership(model: MixtureModel, draws: Draws) -> Array:
    def add(total: Array, parameters: Draws) -> tuple[Array, None]:
        member, foreground = model.log_components(parameters, model.stars)
        return total + jax.nn.sigmoid(member - foreground), None

    return lax.scan(add, jnp.zeros_like(model.stars["velocity"]), draws)[0] / len(draws["mu"])


def membership(model: MixtureModel, posterior: Draws) -> Floats:
    """Each star's posterior probability of belonging to the system."""
    if model.foreground_prior is None and "log_foreground" not in model.stars:
        return np.ones(len(model.stars["velocity"]))
    draws = pooled(posterior, 500)
    return _by_block(lambda block: _mean_membership(block, draws), model, BLOCK_SIZE)


@tuned_jit
def _log_likelihoods(model: MixtureModel, draws: Draws) -> Array:
    return lax.map(lambda parameters: model.log_likelihood(parameters, model.stars), draws)


def leave_one_out(model: MixtureModel, posterior: Draws) -> Floats:
    """Two rows: each star's PSIS leave-one-out log predictive density, and its Pareto k."""
    from arviz_stats.base import array_stats
    from scipy.special import logsumexp

    draws = pooled(posterior)

    def one_block(block: MixtureModel) -> Floats:
        log_likelihood = np.asarray(_log_likelihoods(block, draws), float).T
        # ArviZ takes log-likelihoods here, and returns normalised log-weights.
        weights, pareto_k = array_stats.psislw(log_likelihood)
        return np.stack([logsumexp(weights + log_likelihood, axis=-1), pareto_k])

    return _by_block(one_block, model, 256)


def compare(ours: Floats, gaussian: Floats) -> dict[str, Any]:
    """The summary of two results of :func:`leave_one_out`. A positive difference favours ours."""
    difference = ours[0] - gaussian[0]
    return {
        "elpd": float(ours[0].sum()),
        "elpd_gaussian": float(gaussian[0].sum()),
        "difference": float(difference.sum()),
        "standard_error": float(difference.std() * np.sqrt(len(difference))),
        "unreliable_stars": int((np.fmax(ours[1], gaussian[1]) > 0.7).sum()),
    }
