"""The Cauchy kernel, which gives the Voigt profile."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxnearnormal.core.kernels.interface import Kernel, both_tails, fold
from jaxnearnormal.core.special import LOG_SQRT_2PI, log_ndtr
from jaxnearnormal.core.special.faddeeva import log_voigt, voigt_survival

# Without a Cauchy part the sums underflow from here on in float32, and the Gaussian takes over.
_FAR = 12.0


class CauchyKernel(Kernel):
    """A Lorentzian of half-width a. It has no moments and is symmetric: delta must be 0."""

    def accepts(self, delta: Array) -> Array:
        return delta == 0

    def log_density(self, z: Array, plus: Array, minus: Array) -> Array:
        distance, width, gaussian = _arguments(z, plus, minus)
        normal = -0.5 * jnp.where(gaussian, z, 0.0) ** 2 - LOG_SQRT_2PI
        return jnp.where(gaussian, normal, log_voigt(distance, width))

    def log_tails(self, z: Array, plus: Array, minus: Array) -> tuple[Array, Array]:
        distance, width, gaussian = _arguments(z, plus, minus)
        normal = log_ndtr(-jnp.where(gaussian, distance, 0.0))
        log_tail = jnp.where(gaussian, normal, jnp.log(voigt_survival(distance, width)))
        return both_tails(log_tail, z < 0)

    def characteristic_function(self, u: Array, plus: Array, minus: Array) -> Array:
        # sign(u) u, unlike abs(u), has the symmetric derivative 0 at the cusp.
        return jnp.exp(-0.5 * (plus + minus) * jnp.sign(u) * u)

    def cumulants(self, plus: Array, minus: Array, order: int) -> list[Array]:
        return [jnp.where(plus + minus == 0, jnp.zeros_like(plus), jnp.nan)] * order

    def sample(self, key: Array, plus: Array, minus: Array, shape: tuple[int, ...]) -> Array:
        return 0.5 * (plus + minus) * jax.random.cauchy(key, shape, plus.dtype)


def _arguments(z: Array, plus: Array, minus: Array) -> tuple[Array, Array, Array]:
    """|z|, a width that is safe to use, and where the plain Gaussian must replace the result."""
    distance, _, _ = fold(z, plus, minus)
    width = 0.5 * (plus + minus)
    gaussian = (width == 0) & (distance > _FAR)
    return distance, jnp.where(gaussian, 1.0, width), gaussian
