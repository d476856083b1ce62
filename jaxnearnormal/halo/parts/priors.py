"""Priors that are sampled through a standard normal variable."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array, lax

from jaxnearnormal.kinematics.priors import Prior


class NormalScore(Prior):
    """The same prior, as a function of its normal score.

    Many of a halo's parameters are held mostly by their priors. In these coordinates those
    directions are Gaussian, with none of the long tails that a logit gives a uniform prior. A
    Gaussian is not cut off, so its bounds should lie five widths or more from its centre.
    """

    def site(self, name: str) -> str:
        return f"{name}_score"

    def sample(self, name: str) -> Array:
        return self.at(self.score(name))

    def score(self, name: str, shear: Any = 0.0) -> Array:
        """Declare the site, which is the score plus ``shear``. The prior is the same for any."""
        normal = dist.Normal(jnp.zeros(self.shape) + shear, validate_args=False)
        return numpyro.sample(self.site(name), normal.to_event()) - shear

    def at(self, score: Any) -> Array:
        warp: Any = jnp.log if self.log else jnp.asarray
        if self.width is None:
            low, high = warp(self.low), warp(self.high)
            value = low + (high - low) * (1 + lax.erf(score / 2**0.5)) / 2
        else:
            value = warp(self.centre) + self.width * score
        return jnp.exp(value) if self.log else value

    def slope(self) -> Any:
        """Of the value, or with ``log`` its logarithm, with the score, at a score of 0."""
        warp: Any = jnp.log if self.log else jnp.asarray
        uniform = (warp(self.high) - warp(self.low)) / (2 * np.pi) ** 0.5
        return uniform if self.width is None else self.width

    def first_value(self) -> np.ndarray:
        from scipy.special import ndtri

        warp: Any = np.log if self.log else np.asarray
        if self.start is None:
            return np.zeros(self.shape)
        if self.width is None:
            return np.full(self.shape, ndtri(np.clip(self.share(self.start), 1e-4, 0.98)))
        return np.full(self.shape, (warp(self.start) - warp(self.centre)) / self.width)


def log_normal(centre: float, width: float) -> NormalScore:
    """``width`` is in natural logarithms."""
    low, high = centre * np.exp([-5 * width, 5 * width])
    return NormalScore(low=float(low), high=float(high), log=True, centre=centre, width=width)


def draw(prior: Prior, rng: np.random.Generator, size: int) -> np.ndarray:
    from scipy.special import ndtr, ndtri

    warp: Any = np.log if prior.log else np.asarray
    low, high, share = warp(prior.low), warp(prior.high), rng.random((size, *prior.shape))
    values = low + share * (high - low)
    if prior.width is not None:
        low, high = (ndtr((edge - warp(prior.centre)) / prior.width) for edge in (low, high))
        values = warp(prior.centre) + prior.width * ndtri(low + share * (high - low))
    return np.exp(values) if prior.log else values
