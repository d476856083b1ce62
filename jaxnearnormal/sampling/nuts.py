"""NUTS transitions, from NumPyro's tree builder, as one pure function to compile.

``numpyro.infer.MCMC`` would do, but it compiles the model several times over and bakes the data
into the program. Here the model appears once, and data and mass matrix are arguments.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.infer import hmc_util

from jaxnearnormal.sampling.density import potential_and_gradient

MAX_TREE_DEPTH = 10
_, _adapt_step = hmc_util.dual_averaging()


class Chain(NamedTuple):
    """One chain between transitions."""

    position: Any
    potential: Any
    gradient: Any
    averaging: Any
    """NumPyro's dual-averaging state; it begins with the log step size and its average."""
    iteration: Any


class Tuning(NamedTuple):
    root: Any
    """A square root of the inverse mass matrix, or its diagonal."""
    target_accept: Any
    adapt: Any
    """Whether the step size is still being adapted."""
    depth: Any = MAX_TREE_DEPTH


def step_averaging(log_step: Any) -> tuple[Any, ...]:
    """A fresh dual-averaging state about a log step size."""
    zero = np.zeros(np.shape(log_step), np.int32)
    return log_step, log_step, zero.astype(log_step.dtype), zero, log_step


def transition(
    density: Any, chain: Chain, tuning: Tuning, key: Array
) -> tuple[Chain, dict[str, Array]]:
    """One NUTS step, and its draw with the statistics under ArviZ's names."""
    root, times = tuning.root, jnp.matmul if tuning.root.ndim == 2 else jnp.multiply

    # The momentum lives in coordinates where the mass matrix is the identity.
    def leapfrog(step: Array, _: Array, state: Any) -> hmc_util.IntegratorState:
        position, momentum, _, gradient = state
        momentum -= step / 2 * times(gradient, root)
        position += step * times(root, momentum)
        potential, gradient = potential_and_gradient(density, position)
        momentum -= step / 2 * times(gradient, root)
        return hmc_util.IntegratorState(position, momentum, potential, gradient)

    momentum_key, tree_key = jax.random.split(jax.random.fold_in(key, chain.iteration))
    momentum = jax.random.normal(momentum_key, chain.position.shape, chain.position.dtype)
    step = jnp.exp(jnp.where(tuning.adapt, *chain.averaging[:2]))
    tree = hmc_util.build_tree(
        leapfrog,
        hmc_util.euclidean_kinetic_energy,
        (chain.position, momentum, chain.potential, chain.gradient),
        jnp.ones_like(momentum),
        step,
        tree_key,
        max_tree_depth=(tuning.depth, MAX_TREE_DEPTH),
    )
    acceptance = tree.sum_accept_probs / tree.num_proposals
    averaging = jax.tree.map(
        lambda new, old: jnp.where(tuning.adapt, new, old),
        _adapt_step(tuning.target_accept - acceptance, chain.averaging),
        chain.averaging,
    )
    chain = Chain(
        tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad, averaging, chain.iteration + 1
    )
    return chain, {
        "position": chain.position,
        "gradient": chain.gradient,
        "lp": -chain.potential,
        "energy": tree.z_proposal_energy,
        "diverging": tree.diverging,
        "n_steps": tree.num_proposals,
        "tree_depth": tree.depth,
        "reached_max_treedepth": ~tree.turning & ~tree.diverging,
        "acceptance_rate": acceptance,
        "step_size": step,
    }


def advance(
    density: Any, chain: Chain, tuning: Tuning, key: Array, count: Array, *, room: int
) -> tuple[Chain, dict[str, Array]]:
    """``count`` transitions, recorded in arrays of ``room`` rows so that one program serves all."""
    once = jax.jit(transition)
    empty = jax.tree.map(
        lambda like: jnp.zeros((room, *like.shape), like.dtype),
        once.eval_shape(density, chain, tuning, key)[1],
    )

    def body(row: Array, carried: tuple[Chain, Any]) -> tuple[Chain, Any]:
        chain, draw = once(density, carried[0], tuning, key)
        return chain, jax.tree.map(lambda rows, new: rows.at[row].set(new), carried[1], draw)

    return lax.fori_loop(0, count, body, (chain, empty))
