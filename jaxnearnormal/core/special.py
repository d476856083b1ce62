"""Branch-free special functions that XLA can vectorise, in float32 and float64.

``jax.scipy.special.erfcx`` has holes and the gradient of ``log_ndtr`` is wrong far out in
float32, so everything Gaussian here is built on one rational approximation of the Mills ratio.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxnearnormal.core import _fitted

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
SQRT_2PI = math.sqrt(2 * math.pi)
# ln 2 in two parts; the first is short enough for its multiples to be exact.
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06


def as_floats(*values: ArrayLike) -> tuple[Array, ...]:
    """The values as arrays of one floating type, at least float32, with their own shapes."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.promote_types(jnp.result_type(*arrays, float), jnp.float32)
    return tuple(array.astype(dtype) for array in arrays)


def polynomial(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    """Horner's rule, unrolled, with the lowest power first."""
    total = x * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * x + coefficient
    return total


def safe_sqrt(x: Array) -> Array:
    """The square root, with a gradient of 0 and not infinity at 0."""
    zero = x == 0
    return jnp.where(zero, 0.0, jnp.sqrt(jnp.where(zero, 1.0, x)))


def stored(x: Array) -> Array:
    """``x`` unchanged, but computed once.

    On a CPU, XLA recomputes anything it thinks cheap in every loop that reads it, however long
    the chain. It does keep the result of a division, in every version, unlike a barrier's.
    """
    return x / jnp.where(jnp.isnan(x), jnp.nan, 1.0)


def staged(x: Array) -> Array:
    """``x`` unchanged, but computed in a loop of its own on a CPU.

    One loop over a long chain of dependent operations waits on each; several short ones do not.
    """
    return lax.platform_dependent(x, cpu=lax.optimization_barrier, default=lambda x: x)


def mills_remainder(z: ArrayLike) -> Array:
    """``1 / mills_ratio(z) - z`` for z >= 0, free of that difference's cancellation."""
    return _remainder(*as_floats(z))


def _rational(z: Array) -> Array:
    numerator, denominator = _fitted.MILLS[z.dtype.name]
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


def _inline_log(x: Array) -> Array:
    """Split x into 2^k m with m near 1, and sum the series of log m = 2 atanh(s)."""
    info = np.finfo(x.dtype)
    integer = np.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(x, integer)
    exponent = (bits - np.array(math.sqrt(0.5), x.dtype).view(integer)) >> info.nmant
    m = lax.bitcast_convert_type(bits - (exponent << info.nmant), x.dtype)
    s = (m - 1) / (m + 1)
    series = 2 * s + s * (s * s) * polynomial(_fitted.LOG[x.dtype.name], s * s)
    value = exponent.astype(jnp.int32).astype(x.dtype) * math.log(2) + series
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x < 0, jnp.nan, x))
    return jnp.where((x > 0) & (x < jnp.inf), value, edge)


@jax.custom_jvp
def log(x: Array) -> Array:
    """``jnp.log`` to two ulps, for hot loops.

    On a CPU, XLA calls the C library for each float64 logarithm, which keeps the whole loop
    around it from being vectorised.
    """
    return _inline_log(x) if x.dtype == jnp.float64 else jnp.log(x)


log.defjvps(lambda tangent, _, x: tangent / x)


def _inline_exp(x: Array) -> Array:
    """Split x into k ln 2 + r, and take the (6, 6) Pade approximant of exp(r)."""
    k = jnp.round(x * (1 / math.log(2)))
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    even = polynomial((665280, 75600, 840, 1), r * r)
    odd = r * polynomial((332640, 10080, 42), r * r)
    # Adding 2^52 leaves an integer in the low bits, from where it is shifted into the exponent.
    bits = lax.bitcast_convert_type(k + (2.0**52 + 1023), jnp.int64) << 52
    tiny = x < -708
    ratio = jnp.where(tiny, 0.0, lax.bitcast_convert_type(bits, x.dtype) * (even + odd))
    return ratio / jnp.where(tiny, 1.0, even - odd)


@jax.custom_jvp
def exp_nonpositive(x: Array) -> Array:
    """``jnp.exp`` for x <= 0, to a few ulps, in half the time that XLA takes on a CPU."""
    return _inline_exp(x) if x.dtype == jnp.float64 else jnp.exp(x)


exp_nonpositive.defjvps(lambda tangent, value, _: tangent * value)
