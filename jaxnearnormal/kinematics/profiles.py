"""Radial profiles of the members' velocity distribution, for many posterior draws at once."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxnearnormal.kinematics import families
from jaxnearnormal.kinematics.columns import basis_columns
from jaxnearnormal.kinematics.model import Arrays, MixtureModel
from jaxnearnormal.kinematics.specification import Specification


def profile_draws(
    model: MixtureModel, specification: Specification, draws: Arrays, radius: NDArray[np.float64]
) -> dict[str, NDArray[np.float64]]:
    """Each profile as a (draws, radii) array, on the side of the rotation axis where x > 0."""
    points = {**basis_columns(radius, specification), "side": np.ones(len(radius))}
    profiles = _profiles(replace(model, stars=points), draws)
    return {name: np.asarray(values) for name, values in profiles.items()}


@jax.jit
def _profiles(model: MixtureModel, draws: Arrays) -> dict[str, Array]:
    def one(parameters: Arrays) -> dict[str, Array]:
        local = model.local_parameters(parameters, model.stars)
        mu = model.local_parameters(parameters, {**model.stars, "side": 0.0})["loc"]
        _, variance, _, fourth = families.cumulants(model.family, model.calibration, local)
        profiles = {
            "mu": mu,
            "rotation": local["loc"] - mu,
            "sigma": local["scale"],
            "h3": local.get("h3", 0.0),
            "h4": local.get("h4", 0.0),
            "dispersion": jnp.sqrt(variance),
            "excess_kurtosis": fourth / variance**2,
            "fourth_moment": fourth + 3 * variance**2,
        }
        return {name: value + 0 * model.stars["side"] for name, value in profiles.items()}

    return jax.vmap(one)(draws)
