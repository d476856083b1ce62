"""A NumPyro model as a function of one unconstrained vector."""

import jax
from jax import Array
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy, unconstrain_fn

from jaxnearnormal.kinematics.model import Arrays, MixtureModel


def _sites(model: MixtureModel, position: Array) -> Arrays:
    return ravel_pytree(model.start)[1](position)


@jax.jit
def potential_and_gradient(model: MixtureModel, position: Array) -> tuple[Array, Array]:
    """Minus the log posterior density of the unconstrained vector, and its gradient."""
    return jax.value_and_grad(lambda x: potential_energy(model, (), {}, _sites(model, x)))(position)


def starting_position(model: MixtureModel) -> Array:
    return ravel_pytree(unconstrain_fn(model.sample_parameters, (), {}, model.start))[0]


def physical_parameters(model: MixtureModel, position: Array) -> Arrays:
    """The parameters, under their physical names, that an unconstrained vector stands for."""
    sites = _sites(model, position)
    return handlers.substitute(
        model.sample_parameters,
        substitute_fn=lambda site: biject_to(site["fn"].support)(sites[site["name"]]),
    )()
