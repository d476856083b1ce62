"""From a model to posterior draws, by NUTS or by the Gaussian about the mode."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxnearnormal.inference.chains import Draws, run_nuts
from jaxnearnormal.inference.mode import Floats, find_mode
from jaxnearnormal.inference.potential import (
    physical_parameters,
    potential_and_gradient,
    starting_position,
)
from jaxnearnormal.inference.settings import FitOptions, tuned_jit
from jaxnearnormal.kinematics.model import MixtureModel

compiled_potential = tuned_jit(potential_and_gradient)
_start = jax.jit(starting_position)
_physical = jax.jit(jax.vmap(jax.vmap(physical_parameters, (None, 0)), (None, 0)))


class Sample(NamedTuple):
    posterior: Draws
    """Each parameter as a (chain, draw, ...) array."""
    stats: Draws
    """NUTS statistics as (chain, draw) arrays; empty for a quick fit."""
    target_accept: float | None
    found_mode: bool


def sample_posterior(model: MixtureModel, options: FitOptions) -> Sample:
    with options.active():
        model = jax.device_put(model)
        priors = replace(model, stars={})

        def potential(position: Floats) -> tuple[float, Floats]:
            value, gradient = compiled_potential(model, position)
            return float(value), np.asarray(gradient, float)

        mode = find_mode(potential, np.asarray(_start(priors), float))
        if options.quick:
            shape = (1, options.chains * options.samples, len(mode.position))
            noise = np.random.default_rng(options.seed).normal(size=shape)
            stats, target = {"position": mode.position + noise @ mode.root.T}, None
        else:
            stats, target = run_nuts(model, potential, mode, options)
        posterior = _physical(priors, stats.pop("position"))
    posterior = {name: np.asarray(draws, float) for name, draws in posterior.items()}
    return Sample(posterior, stats, target, mode.converged)
