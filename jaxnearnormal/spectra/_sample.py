"""NUTS over the non-linear parameters of one spectrum."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import ParamInfo
from scipy.special import logit
from tqdm import tqdm

from jaxnearnormal.spectra import _model
from jaxnearnormal.spectra._optimize import Solution
from jaxnearnormal.spectra._setup import Setup


def _to_box(basis: _model.Basis, position: Array) -> Array:
    return basis.lower + (basis.upper - basis.lower) * jax.nn.sigmoid(position)


@partial(jax.jit, static_argnames="layout")
def _potential(
    layout: _model.Layout,
    basis: _model.Basis,
    observation: _model.Observation,
    weights: Array,
    position: Array,
) -> Array:
    coordinates = _to_box(basis, position)
    # The weights are at a minimum, so chi2 has the gradient that it has with them held still.
    held = jax.lax.stop_gradient(coordinates)
    transfer = _model.respond(layout, basis, held).transfer
    fit = _model.evaluate(layout, basis, observation, held, transfer, weights)
    log_prior = jnp.sum(jax.nn.log_sigmoid(position) + jax.nn.log_sigmoid(-position))
    if layout.has_curved_region:
        log_prior += jnp.log(_model.h3_reach(layout, coordinates))
    return 0.5 * fit.chi2 - fit.descent @ (coordinates - held) - log_prior


def _approximate(setup: Setup, best: Solution) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a Gaussian near the posterior, in unbounded coordinates."""
    width = setup.basis.upper - setup.basis.lower
    precision = best.curvature * np.outer(width, width)
    # Start at least one standard error inside the box; a flat prior has a precision of 12.
    inset = np.sqrt(np.diag(np.linalg.inv(precision + 12 * np.eye(width.size))))
    share = np.clip((best.coordinates - setup.basis.lower) / width, inset, 1 - inset)
    slope = share * (1 - share)
    return logit(share), np.linalg.inv(precision * np.outer(slope, slope) + np.eye(width.size))


@partial(jax.jit, static_argnames=("layout", "warmup", "samples"))
def _run_chain(
    layout: _model.Layout,
    basis: _model.Basis,
    observation: _model.Observation,
    weights: Array,
    gaussian: tuple[Array, Array],
    key: Array,
    warmup: int,
    samples: int,
) -> tuple[Array, Array]:
    centre, root = gaussian
    potential = partial(_potential, layout, basis, observation, weights)
    # In units of the approximating Gaussian the sampler starts out nearly adapted.
    kernel = NUTS(
        potential_fn=lambda z: potential(centre + root @ z),
        dense_mass=True,
        target_accept_prob=0.9,
    )

    def step(state: HMCState, _: None) -> tuple[HMCState, tuple[Array, Array]]:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.diverging)

    key, start_key = jax.random.split(key)
    # The first transition leaves a start that claims to be very improbable, wherever it is. That
    # spares compiling a second copy of the model to evaluate it.
    z = jax.random.normal(start_key, centre.shape)
    first = kernel.init(key, warmup, ParamInfo(z, jnp.array(1e300), z))
    _, (z, diverging) = jax.lax.scan(step, first, length=warmup + samples)
    kinematics = _model.to_kinematics(layout, _to_box(basis, centre + z[warmup:] @ root.T))
    return jnp.stack(kinematics, axis=-1), diverging[warmup:]


def run_nuts(
    setup: Setup,
    flux: np.ndarray,
    weight: np.ndarray,
    best: Solution,
    *,
    chains: int,
    warmup: int,
    samples: int,
    seed: int,
    progress: bool,
) -> tuple[np.ndarray, int]:
    """Kinematics of shape (chains, samples, order), and the number of divergences."""
    centre, covariance = _approximate(setup, best)
    observation = _model.observe(setup.basis, flux, weight)
    problem = (setup.basis, observation, best.weights, (centre, np.linalg.cholesky(covariance)))
    keys = jax.random.split(jax.random.key(seed), chains)
    runs = [
        jax.device_get(_run_chain(setup.layout, *problem, key, warmup, samples))
        for key in tqdm(keys, unit="chain", disable=not progress)
    ]
    kinematics, diverging = zip(*runs, strict=True)
    return np.stack(kinematics), int(np.sum(diverging))
