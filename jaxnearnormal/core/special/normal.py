"""The normal density and its tails.

``jax.scipy.special.erfcx`` has holes and the gradient of ``log_ndtr`` is wrong far out in
float32, so every tail here is built on one rational approximation of the Mills ratio.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnearnormal.core.special import fitted
from jaxnearnormal.core.special.arrays import as_floats
from jaxnearnormal.core.special.elementary import log, polynomial, rsqrt

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
SQRT_2PI = math.sqrt(2 * math.pi)


def normal_log_density(x: ArrayLike, loc: ArrayLike, scale: ArrayLike, error: ArrayLike) -> Array:
    """Log-density of a Gaussian blurred by ``error``; 0 where ``x`` is NaN, so it drops out."""
    x, loc, scale, error = as_floats(x, loc, scale, error)
    missing = jnp.isnan(x)
    per_sd = rsqrt(scale * scale + jnp.where(missing, 1.0, error * error))
    u = (jnp.where(missing, 0.0, x) - loc) * per_sd
    return jnp.where(missing, 0.0, log(per_sd / SQRT_2PI) - 0.5 * u * u)


def mills_remainder(z: ArrayLike) -> Array:
    """``1 / mills_ratio(z) - z`` for z >= 0, free of that difference's cancellation."""
    return _remainder(*as_floats(z))


@jax.jit
def _rational(z: Array) -> Array:
    numerator, denominator = fitted.MILLS[z.dtype.name]
    # Past this point the remainder is 1 / z to rounding, and the polynomials would overflow.
    far = 1e9 if z.dtype == jnp.float64 else 4e3
    beyond = z > far
    near = jnp.where(beyond, far, z)
    stretch = jnp.where(beyond, z / far, 1.0)
    return polynomial(numerator, near) / (polynomial(denominator, near) * stretch)


# The slope is found before it meets the tangent: in float32, a large tangent would overflow on its
# way through the polynomials.
_remainder = jax.custom_jvp(_rational)
_remainder.defjvps(lambda tangent, _, z: tangent * jax.jvp(_rational, [z], [jnp.ones_like(z)])[1])


def mills_ratio(z: ArrayLike) -> Array:
    """The normal survival function over the normal density, Q(z) / phi(z), for z >= 0."""
    (z,) = as_floats(z)
    return 1 / (z + mills_remainder(z))


@jax.jit
def log_ndtr(z: ArrayLike) -> Array:
    """Logarithm of the standard normal cdf, with accurate derivatives in both tails."""
    (z,) = as_floats(z)
    negative = z < 0
    distance = jnp.where(negative, -z, z)
    log_tail = -0.5 * distance**2 - LOG_SQRT_2PI - jnp.log(distance + mills_remainder(distance))
    return jnp.where(negative, log_tail, jnp.log1p(-jnp.exp(log_tail)))
