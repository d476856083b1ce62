"""The symmetric uniform and Laplace log-densities with Gaussian errors: the tuned path.

With tau^2 the variance of the Gaussian core plus the error, u = |x - loc| / tau, M the Mills
ratio and l = a / b the kernel's width,

    Laplace, c = tau / l:   2 l p = phi(u) [M(c - u) + M(c + u)]
    uniform, c = l / tau:   2 l p = phi(u - c) M(u - c) - phi(u + c) M(u + c)

so both need M at |u - c| and u + c only, and so do their derivatives. Where the kernel is
narrow these cancel, and a Hermite series about the Gaussian of equal variance takes over.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxnearnormal.core.calibration.symmetric import Shape
from jaxnearnormal.core.special import (
    SQRT_2PI,
    as_floats,
    exp_nonpositive,
    log,
    mills_remainder,
    rsqrt,
    staged,
)

# Taylor coefficients, from z^2 on, of exp(-z) / (1 - z) and exp(-z) sinh(sqrt(6 z)) / sqrt(6 z):
# each kernel's transform over a Gaussian's. The second row leaves out the sign in `quartic`.
_LAPLACE_SERIES = (1 / 2, 1 / 3, 3 / 8, 11 / 30)
_UNIFORM_SERIES = (1 / 5, -8 / 105, 1 / 70, -8 / 5775)
# The series is used while spread * (u^2 + 8) / variance is below this, where its truncation
# error and the rounding error of the closed forms are about equal.
_SERIES_LIMIT = {"float64": 4e-3, "float32": 0.1}
# Below this spread the closed forms would overflow; |h4| is then under 1e-60, or 1e-20.
_VANISHING = {"float64": 1e-30, "float32": 1e-10}


class _Terms(NamedTuple):
    """The density ``total * unit * exp(exponent)``, and ``total`` times the slopes of its log."""

    exponent: Array
    total: Array
    unit: Array
    offset_slope: Array
    quartic_slope: Array


@jax.jit
def log_density(
    x: ArrayLike, loc: ArrayLike, scale: ArrayLike, shape: Shape, error: ArrayLike = 0.0
) -> Array:
    """Log-density at ``x`` of ``shape``, shifted, scaled and blurred by a Gaussian ``error``."""
    x, loc, scale, error, core, spread, variance, quartic = as_floats(x, loc, scale, error, *shape)
    inverse = 1 / scale
    noise = (error * inverse) ** 2
    return _log_density(
        (x - loc) * inverse, variance + noise, quartic, core + noise, spread, inverse
    )


def _closed_form(w: Array, laplace: Array, core: Array, spread: Array) -> _Terms:
    per_tau = staged(rsqrt(core))
    per_width = rsqrt(jnp.where(laplace, spread, 6 * spread))
    u = jnp.where(w < 0, -w, w) * per_tau
    c = jnp.where(laplace, core, 6 * spread) * per_tau * per_width
    d = staged(jnp.where(laplace, c - u, u - c))
    direct = d >= 0
    z1, z2 = jnp.where(direct, d, -d), u + c
    r1, r2 = staged(mills_remainder(z1)), staged(mills_remainder(z2))
    # M(-z) = 1 / phi(z) - M(z); its growth is moved into the exponent.
    weight1 = staged(exp_nonpositive(jnp.where(direct, 0.0, -0.5 * d * d)))
    weight2 = weight1 * staged(exp_nonpositive(jnp.where(laplace, 0.0, -2 * u * c)))
    m1, m2 = weight1 / (z1 + r1), weight2 / (z2 + r2)
    t1 = jnp.where(direct, m1, SQRT_2PI - m1)
    total = staged(t1 + jnp.where(laplace, m2, -m2))
    exponent = jnp.where(
        laplace,
        jnp.where(direct, -0.5 * u * u, c * (0.5 * c - u)),
        jnp.where(direct, -0.5 * d * d, 0.0),
    )
    d_u = jnp.where(laplace, c * (m2 - t1), weight2 - weight1)
    # `spread` times the slope in `spread` at fixed variance, plus a constant, times `total`.
    decay = jnp.where(direct, r1 * m1, weight1 + z1 * t1) + r2 * m2
    stretch = jnp.where(
        laplace,
        0.5 * c * decay + 2 * weight1 / c - 1.5 * total,
        0.5 * (c * (weight1 + weight2) - total) - c * c * (d * weight1 - z2 * weight2) / 6,
    )
    return _Terms(
        exponent=exponent,
        total=total,
        unit=per_width * (0.5 / SQRT_2PI),
        offset_slope=jnp.where(w < 0, -d_u, d_u) * per_tau,
        quartic_slope=jnp.where(laplace, 0.5, -18.0) * stretch * per_width**4,
    )


def _series(w: Array, laplace: Array, variance: Array, quartic: Array, spread: Array) -> _Terms:
    per_sd = rsqrt(variance)
    precision = per_sd * per_sd
    u, z = w * per_sd, spread * precision
    # Hermite polynomials of order 2n and 2n + 1, each times z^(n - 2) so that none overflows.
    odd = u * (u * u - 3)
    even = u * odd - 3 * (u * u - 1)
    value = slope = stretch = jnp.zeros_like(u)
    for n, pair in enumerate(zip(_LAPLACE_SERIES, _UNIFORM_SERIES, strict=True), start=2):
        coefficient = jnp.where(laplace, *pair)
        value += coefficient * even
        slope += 2 * n * coefficient * odd
        stretch += n / 2 * coefficient * even
        odd = z * (u * even - 2 * n * odd)
        even = u * odd - (2 * n + 1) * z * even
    amplitude = quartic * precision * precision
    total = 1 + amplitude * value
    return _Terms(
        exponent=-0.5 * u * u,
        total=total,
        unit=per_sd / SQRT_2PI,
        offset_slope=(amplitude * slope - u * total) * per_sd,
        quartic_slope=stretch * precision * precision,
    )


def _finish(terms: _Terms, per_scale: Array, slopes: bool) -> list[Array]:
    value = terms.exponent + log(terms.total * terms.unit * per_scale)
    if not slopes:
        return [value]
    # Ending on a division has XLA store each slope: see `special.stored`.
    return [value, terms.offset_slope / terms.total, terms.quartic_slope / terms.total]


def _evaluate(arrays: tuple[Array, ...], *, slopes: bool) -> list[Array]:
    """The log-density, and if asked its slopes in the offset and in ``quartic``."""
    w, variance, quartic, core, spread, per_scale = arrays
    laplace = quartic >= 0
    limit = _SERIES_LIMIT[w.dtype.name]
    vanishing = spread < _VANISHING[w.dtype.name]
    narrow = vanishing | (spread * (w * w + 8 * variance) < limit * variance * variance)
    # Each form gets harmless arguments where the other is used, to keep the Hessian finite.
    closed = _closed_form(w, laplace, core, jnp.where(vanishing, 1.0, spread))
    closed = closed._replace(total=jnp.where(narrow, 1.0, closed.total))

    def with_series(outputs: list[Array]) -> list[Array]:
        near, amplitude = jnp.where(narrow, w, 0.0), jnp.where(narrow, quartic, 0.0)
        series = _finish(_series(near, laplace, variance, amplitude, spread), per_scale, slopes)
        return [jnp.where(narrow, *pair) for pair in zip(series, outputs, strict=True)]

    # The series is a fifth of the work and seldom needed, but a GPU would stall to find out.
    return lax.platform_dependent(
        _finish(closed, per_scale, slopes),
        cpu=partial(lax.cond, narrow.any(), with_series, lambda outputs: outputs),
        default=with_series,
    )


@jax.custom_jvp
def _log_density(*arrays: Array) -> Array:
    return _evaluate(arrays, slopes=False)[0]


@_log_density.defjvp
def _log_density_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    w, variance, quartic, _, _, per_scale = primals
    value, d_offset, d_quartic = _evaluate(primals, slopes=True)
    # Stretching every length by the same factor only rescales the density.
    d_variance = -(1 + w * d_offset + 4 * quartic * d_quartic) / (2 * variance)
    tangent = (
        d_offset * tangents[0]
        + d_variance * tangents[1]
        + d_quartic * tangents[2]
        + tangents[5] / per_scale
    )
    return value, tangent
