"""The velocity distributions that the members can be given, behind one interface."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxnearnormal.core import gauss_hermite, near_normal
from jaxnearnormal.core.special import log_ndtr, normal_log_density

FAMILIES = ("near-normal", "gaussian", "gauss-hermite")
Local = dict[str, Any]
"""``loc`` and ``scale``, and ``h3`` and ``h4`` where the model has them, at each star."""


def _bind(name: str, family: str, calibration: str, local: Local) -> Any:
    """The family's function ``name`` with its parameters filled in."""
    if family == "gauss-hermite":
        series = {"loc": local["loc"], "scale": local["scale"], "coefficients": (0.0, local["h4"])}
        return partial(getattr(gauss_hermite, name), **series)
    return partial(getattr(near_normal, name), **local, calibration=calibration)


def log_density(
    family: str, calibration: str, local: Local, velocity: Array, error: Array, window: Array | None
) -> Array:
    """Log-density of the observed velocities, normalised within the window if there is one."""
    if family == "gaussian":
        value = normal_log_density(velocity, local["loc"], local["scale"], error)
        if window is None:
            return value
        return value - gaussian_log_mass(window, local["loc"], jnp.hypot(local["scale"], error))
    value = _bind("log_density", family, calibration, local)(velocity, error=error)
    if window is None:
        return value
    # The window holds the system, so its mass is far from 0 and a plain difference is accurate.
    edges = jnp.reshape(window, (2, 1))
    low, high = jnp.exp(_bind("log_cdf", family, calibration, local)(edges, error=error))
    return value - jnp.log(high - low)


def gaussian_log_mass(window: Array, loc: Array, scale: Array) -> Array:
    """Log of a Gaussian's probability between two velocities, accurate far out on either side."""
    low, high = (window[0] - loc) / scale, (window[1] - loc) / scale
    mirrored = low + high > 0
    upper = log_ndtr(jnp.where(mirrored, -low, high))
    return upper + jnp.log(-jnp.expm1(log_ndtr(jnp.where(mirrored, -high, low)) - upper))


def cumulants(family: str, calibration: str, local: Local) -> tuple[Array, ...]:
    """The first four cumulants of the true velocities."""
    if family == "gaussian":
        return local["loc"], local["scale"] ** 2, jnp.zeros(()), jnp.zeros(())
    return _bind("cumulants", family, calibration, local)()
