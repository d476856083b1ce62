"""The near-normal distribution of w = (x - loc) / scale, for any (h3, h4) in the region.

``s`` is the Gaussian error in units of the scale. Each function mixes the two members of
``skew.members``, and changes to the series of ``near_gaussian`` next to the Gaussian.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxnearnormal.core import kernels
from jaxnearnormal.core.blocks import in_blocks, in_costly_blocks
from jaxnearnormal.core.calibration import Calibration, skew, symmetric_shape
from jaxnearnormal.core.densities import closed_forms, near_gaussian
from jaxnearnormal.core.kernels.interface import both_tails, cumulants_from_moments
from jaxnearnormal.core.kernels.model import projection
from jaxnearnormal.core.special import as_floats, log, log_sum, rsqrt, staged
from jaxnearnormal.core.special.quantile import at_fixed_quantile

KERNELS = (kernels.UNIFORM, kernels.LAPLACE)
_jit = partial(jax.jit, static_argnames="calibration")


def kernel_parameters(member: skew.Member) -> kernels.KernelParameters:
    b = rsqrt(member.core)
    return kernels.KernelParameters(member.width * b, member.delta, b, member.shift)


def _each(
    function: Callable[..., Any], x: Array, members: tuple[skew.Member, ...], *s: Array
) -> list[Any]:
    pairs = zip(KERNELS, members, strict=True)
    return [function(kernel, x, kernel_parameters(member), *s) for kernel, member in pairs]


def _weight(member: skew.Member) -> Array:
    """The member's weight, or in place of 0 a stand-in whose logarithm has finite slopes."""
    return jnp.where(member.weight == 0, 1.0, member.weight)


def _with_series(
    series: Callable[[Array, Array, Array], Array],
    closed_form: Callable[[tuple[skew.Member, skew.Member], Array], Array],
    arrays: tuple[Array, Array, Array, Array],
    calibration: Calibration,
) -> Array:
    """At the finite (w, s, h3, h4), ``series`` where that holds and ``closed_form`` elsewhere."""
    w, s, h3, h4 = arrays
    members = skew.members(h3, h4, calibration)
    per_width = rsqrt(1 + s * s) * jnp.where(s >= 0, 1, jnp.full_like(s, jnp.nan))
    z = w * per_width
    near = near_gaussian.applies(h3, h4, z, per_width**2)
    value = closed_form(members, near)

    @jax.checkpoint  # so that skipping it also skips the storage for its gradient
    def evaluate(h3: Array, h4: Array, members: Any, z: Array, per_width: Array) -> Array:
        return series(near_gaussian.terms(h3, h4, members, calibration), z, per_width)

    operands = (h3, h4, members, jnp.where(near, z, 0.0), per_width)
    close = lax.cond(near.any(), evaluate, lambda *_: jnp.zeros_like(value), *operands)
    return jnp.where(near, close, value) + 0 * per_width


def _per_star(function: Callable[..., Array], *arrays: Array) -> Array:
    """``function(w, s, h3, h4)``, in blocks unless that would repeat a shape's calibration."""
    shapes = math.prod(jnp.broadcast_shapes(*(array.shape for array in arrays[2:])))
    elements = math.prod(jnp.broadcast_shapes(*(array.shape for array in arrays)))
    if shapes == 1:
        return in_blocks(function, *arrays)
    return in_costly_blocks(function, *arrays) if shapes == elements else function(*arrays)


@_jit
def log_density(
    w: ArrayLike, s: ArrayLike, h3: ArrayLike, h4: ArrayLike, calibration: Calibration
) -> Array:
    """Log-density of w + s n, where n is standard normal."""
    return _per_star(partial(_log_density, calibration), *as_floats(w, s, h3, h4))


def members_off_gaussian(h3: Array, h4: Array) -> tuple[skew.Member, skew.Member]:
    """Members that need no series: next to the Gaussian, h4 is moved a hair away from it."""
    hair = 1e-8 if h4.dtype == jnp.float64 else 1e-4
    nudge = jnp.where(skew.departure(h3, h4) < hair, hair - h4, 0.0)
    return skew.members(h3, h4 + lax.stop_gradient(nudge), "exact")


def members_log_density(
    members: Sequence[skew.Member], offset: Array, error: Array, per_scale: ArrayLike = 1.0
) -> Array:
    """Log-density of the members' mixture. Its slopes cancel next to the Gaussian."""
    w, noise, logs = offset * per_scale, (error * per_scale) ** 2, []
    for density, m in zip((closed_forms.uniform, closed_forms.laplace), members, strict=True):
        b = staged(rsqrt(m.core + noise))
        plus, minus = m.width * (1 + m.delta) * b, m.width * (1 - m.delta) * b
        value = density((w - m.shift) * b, plus, minus, b * per_scale * _weight(m))
        logs.append(jnp.where(m.weight == 0, -jnp.inf, value))
    return log_sum(*logs)


def _log_density(calibration: Calibration, x: Array, error: Array, h3: Array, h4: Array) -> Array:
    finite = jnp.where(jnp.isinf(x), 0.0, x)

    def closed_form(members: tuple[skew.Member, skew.Member], unused: Array) -> Array:
        wide = [m._replace(width=jnp.where(unused, 1 + error, m.width)) for m in members]
        return members_log_density(wide, finite, error)

    arrays = finite, error, h3, h4
    value = _with_series(near_gaussian.log_density, closed_form, arrays, calibration)
    return value - jnp.where(jnp.isinf(x), jnp.inf, 0.0)


@_jit
def log_tails(
    w: ArrayLike, s: ArrayLike, h3: ArrayLike, h4: ArrayLike, calibration: Calibration
) -> tuple[Array, Array]:
    """Log cdf and log survival function."""
    arrays = as_floats(w, s, h3, h4)
    return both_tails(_per_star(partial(_log_tail, calibration), *arrays), arrays[0] < 0)


def _log_tail(calibration: Calibration, x: Array, error: Array, h3: Array, h4: Array) -> Array:
    """Log cdf for x < 0 and log survival function elsewhere."""
    finite = jnp.where(jnp.isinf(x), 0.0, x)

    def closed_form(members: tuple[skew.Member, skew.Member], _: Array) -> Array:
        pairs = _each(kernels.log_tails, finite, members, error)
        logs = (
            jnp.where(m.weight == 0, -jnp.inf, log(_weight(m)) + jnp.where(x < 0, lower, upper))
            for m, (lower, upper) in zip(members, pairs, strict=True)
        )
        return log_sum(*logs)

    tail = _with_series(near_gaussian.log_tail, closed_form, (finite, error, h3, h4), calibration)
    return jnp.where(jnp.isinf(x) & ~jnp.isnan(tail), -jnp.inf, tail)


@_jit
def characteristic_function(
    u: ArrayLike, h3: ArrayLike, h4: ArrayLike, calibration: Calibration
) -> Array:
    """The mean of exp(i u w), without error."""
    u, h3, h4 = as_floats(u, h3, h4)
    members = skew.members(h3, h4, calibration)
    uniform, laplace = _each(kernels.characteristic_function, u, members)
    near = near_gaussian.applies(h3, h4, u)
    c = near_gaussian.terms(h3, h4, members, calibration)
    series = near_gaussian.characteristic_function(c, jnp.where(near, u, 0.0))
    return jnp.where(near, series, members[0].weight * uniform + members[1].weight * laplace)


@partial(jax.jit, static_argnames=("calibration", "order"))
def cumulants(
    h3: ArrayLike, h4: ArrayLike, calibration: Calibration, order: int
) -> tuple[Array, ...]:
    """The cumulants of w without error, from the first to the ``order``-th."""
    h3, h4 = as_floats(h3, h4)
    members = skew.members(h3, h4, calibration)
    c = near_gaussian.terms(h3, h4, members, calibration, max(order, near_gaussian.ORDER))
    # The c_n are the moments, over n!, of w with a unit Gaussian taken out.
    values = cumulants_from_moments([float(math.factorial(n)) * c[n] for n in range(1, order + 1)])
    return tuple(value + (n == 2) for n, value in enumerate(values, 1))


@partial(jax.jit, static_argnames=("calibration", "order"))
def symmetric_cumulants(h4: Array, calibration: Calibration, order: int) -> tuple[Array, ...]:
    """The same for h3 = 0, cheaply up to the fourth. The kernels' kurtoses are 3 and -1.2."""
    if order > 4:
        return cumulants(jnp.zeros_like(h4), h4, calibration, order)
    shape = symmetric_shape(h4, calibration)
    odd = 0 * shape.variance
    return (odd, shape.variance, odd, jnp.where(h4 >= 0, 12.0, 4.8) * shape.quartic)[:order]


@partial(jax.jit, static_argnames=("calibration", "order"))
def gauss_hermite_coefficients(
    h3: ArrayLike, h4: ArrayLike, calibration: Calibration, order: int
) -> Array:
    """The true h_0 ... h_order of w without error, divided by h_0, on a new last axis."""
    if order < 0:
        raise ValueError(f"order must be at least 0, not {order}")
    h3, h4 = as_floats(h3, h4)
    nodes, weights, s = projection(order)
    w = nodes.astype(h4.dtype)
    density = jnp.exp(log_density(w, s, h3[..., None], h4[..., None], calibration))
    h = jnp.matmul(density, weights.astype(h4.dtype), precision="highest")
    return h / h[..., :1]


@partial(jax.jit, static_argnames=("shape", "calibration"))
def sample(
    key: Array, shape: tuple[int, ...], h3: ArrayLike, h4: ArrayLike, calibration: Calibration
) -> Array:
    """Draws of w without error, differentiable in h3 and h4; ``shape`` includes theirs.

    The derivatives are implicit ones. Those along a draw's own path would miss the change of the
    members' weights, and be infinite at the Gaussian.
    """
    h3, h4 = as_floats(h3, h4)
    members = skew.members(lax.stop_gradient(h3), lax.stop_gradient(h4), calibration)
    choice, key = jax.random.split(key)
    uniform, laplace = (
        kernels.sample(kernel, key, kernel_parameters(member), shape)
        for kernel, member in zip(KERNELS, members, strict=True)
    )
    weight = members[0].weight
    w = jnp.where(jax.random.uniform(choice, shape, h4.dtype) < weight, uniform, laplace)
    w = jnp.where(skew.is_gaussian(h3, h4), jax.random.normal(key, shape, h4.dtype), w)

    def log_tail(w: Array, h3: Array, h4: Array) -> Array:
        lower, upper = log_tails(w, 0.0, h3, h4, calibration)
        return jnp.where(w < 0, lower, upper)

    return at_fixed_quantile(log_tail, w + 0 * weight, h3, h4)  # NaN outside the region
