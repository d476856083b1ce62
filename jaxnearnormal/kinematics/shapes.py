"""The Gauss-Hermite parameters and the moments of any distribution of velocities."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, Normal

# The trapezoid rule in asinh: steps of a fifth of a dispersion in the core, and 60 to each end.
_STEP = 0.16
_NODES = 1.25 * np.sinh(_STEP * np.arange(-28, 29))[:, None]
_WEIGHTS = _STEP * np.hypot(1.25, _NODES)


def shape_of(distribution: Distribution) -> dict[str, Any]:
    """The profiles of a result, with the ``mean`` and the ``third_moment``."""
    d: Any = distribution
    if isinstance(d, Normal):
        return _named((d.loc, d.scale, 0.0, 0.0), d.loc, d.scale**2, 0.0, 0.0)
    if hasattr(d, "h4"):
        return _named((d.loc, d.scale, getattr(d, "h3", 0.0), d.h4), *d.cumulants(4))
    offsets, mass = _on_grid(lambda v: jnp.exp(d.log_prob(v)), d.mean, d.variance)
    third, fourth = ((mass * offsets**n).sum(0) for n in (3, 4))
    best = _best_gaussian(offsets, mass, d.mean, d.variance)
    return _named(best, d.mean, d.variance, third, fourth - 3 * d.variance**2)


def shape_of_mixture(shares: list[Array], distributions: list[Distribution]) -> dict[str, Any]:
    """As :func:`shape_of`. Two widths together have a positive kurtosis that neither has alone."""
    pairs = list(zip(shares, map(shape_of, distributions), strict=True))
    mean = sum(share * shape["mean"] for share, shape in pairs)
    second = third = fourth = 0.0
    for share, shape in pairs:
        d, variance, skew = shape["mean"] - mean, shape["dispersion"] ** 2, shape["third_moment"]
        second += share * (variance + d**2)
        third += share * (skew + 3 * d * variance + d**3)
        fourth += share * (shape["fourth_moment"] + 4 * d * skew + 6 * d**2 * variance + d**4)

    def density(v: Array) -> Any:
        return sum(s * jnp.exp(d.log_prob(v)) for s, d in zip(shares, distributions, strict=True))

    best = _best_gaussian(*_on_grid(density, mean, second), mean, second)
    return _named(best, mean, second, third, fourth - 3 * second**2)


def _named(best: tuple[Any, ...], mean: Any, variance: Any, third: Any, fourth: Any) -> Any:
    return dict(zip(("mu", "sigma", "h3", "h4"), best, strict=True)) | {
        "dispersion": jnp.sqrt(variance),
        "excess_kurtosis": fourth / variance**2,
        "fourth_moment": fourth + 3 * variance**2,
        "third_moment": third,
        "mean": mean,
    }


def _on_grid(density: Callable[[Array], Array], mean: Any, variance: Any) -> tuple[Array, Array]:
    """Offsets from the mean, on a first axis, and the probability that each stands for."""
    width = jnp.sqrt(variance)
    return width * _NODES, width * _WEIGHTS * density(mean + width * _NODES)


def _best_gaussian(offsets: Array, mass: Array, mean: Any, variance: Any) -> tuple[Array, ...]:
    """The centre and width at which h1 and h2 vanish, and h3 and h4 about them."""

    def improve(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        centre, width = state[:2]
        w = (offsets - centre) / width
        weight = mass * jnp.exp(-w * w / 2)
        m1, m2, m3, m4 = ((weight * w**n).sum(0) / weight.sum(0) for n in range(1, 5))
        h3, h4 = (2 * m3 - 3 * m1) / 3**0.5, (4 * m4 - 12 * m2 + 3) / 24**0.5
        # Newton's method for m1 = 0 and m2 = 1/2, with the slopes of a symmetric density.
        slope = jnp.maximum(m4 - m2 * m2 - 2 * m2, -2.0).clip(max=-0.1)
        step = jnp.clip((0.5 - m2) / slope, -0.3, 0.3)
        return centre + width * m1 / (1 - m2).clip(min=0.2), width * jnp.exp(step), h3, h4

    zero = jnp.zeros(mass.shape[1:], mass.dtype)
    centre, width, h3, h4 = lax.fori_loop(0, 6, improve, (zero, zero + variance**0.5, zero, zero))
    return mean + centre, width, h3, h4
