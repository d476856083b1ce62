"""Ways to (loc, scale, h3, h4): from moments, and from a kernel's own parameters."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxnearnormal.core import kernels, standard
from jaxnearnormal.core.calibration import symmetric_shape
from jaxnearnormal.core.region import concrete, from_unconstrained, to_unconstrained
from jaxnearnormal.core.skew import read_table
from jaxnearnormal.core.special import as_floats, polynomial, safe_sqrt

# The excess kurtosis of the bare uniform and Laplace kernels.
KURTOSIS_MIN = -1.2
KURTOSIS_MAX = 3.0

Pair = tuple[Array, Array]


def check_moments(variance: ArrayLike, excess_kurtosis: ArrayLike = 0.0) -> None:
    """Raise ``ValueError`` for known moments that no symmetric density has."""
    known = concrete(variance)
    if known is not None and not (known > 0).all():
        raise ValueError(f"variance must be positive, not {known[~(known > 0)][0]:g}")
    known = concrete(excess_kurtosis)
    if (
        known is not None
        and (bad := known[~((known > KURTOSIS_MIN) & (known < KURTOSIS_MAX))]).size
    ):
        raise ValueError(
            f"excess_kurtosis = {bad[0]:g} is outside the allowed range {KURTOSIS_MIN:g} < "
            f"excess_kurtosis < {KURTOSIS_MAX:g}; subtract 3 from a raw kurtosis"
        )


def _h4_from_kurtosis(kurtosis: Array) -> Array:
    laplace = kurtosis >= 0
    ratio = kurtosis / jnp.where(laplace, KURTOSIS_MAX, KURTOSIS_MIN)
    x = 2 * safe_sqrt(ratio + jnp.where(ratio < 1, 0.0, jnp.nan)) - 1
    negative, positive = (polynomial(column, x) for column in read_table("kurtosis").T.tolist())
    return kurtosis * jnp.where(laplace, positive, negative)


@jax.jit
def symmetric_parameters(variance: ArrayLike, excess_kurtosis: ArrayLike) -> Pair:
    """The scale and h4 of the symmetric density with these moments; NaN if there is none."""
    variance, kurtosis = as_floats(variance, excess_kurtosis)
    h4 = _with_slope(_h4_from_kurtosis)(kurtosis)
    return jnp.sqrt(variance / symmetric_shape(h4).variance), h4


def _with_slope(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Differentiate forwards: the reverse pass would store every step of Horner's rule."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvps(lambda tangent, _, x: tangent * jax.jvp(function, (x,), (jnp.ones_like(x),))[1])
    return wrapped


def _solve(residuals: Callable[[Array, Array], Pair], start: Pair, steps: int) -> Pair:
    """Newton's method for two unknowns of order 1, elementwise; NaN where it finds no root."""

    def divide(linear: Callable[[Pair], Pair], right: Pair) -> Pair:
        one, zero = jnp.ones_like(start[0]), jnp.zeros_like(start[0])
        (a, b), (c, d) = jax.vmap(linear)((jnp.stack([one, zero]), jnp.stack([zero, one])))
        determinant = a * d - b * c
        return (d * right[0] - b * right[1]) / determinant, (
            a * right[1] - c * right[0]
        ) / determinant

    def iterate(function: Callable[[Pair], Pair], start: Pair) -> Pair:
        def step(_: int, state: tuple[Pair, Array]) -> tuple[Pair, Array]:
            (x, y), _miss = state
            miss, linear = jax.linearize(function, (x, y))
            dx, dy = divide(linear, miss)
            return (x - jnp.tanh(dx), y - jnp.tanh(dy)), jnp.hypot(*miss)  # tanh damps long steps

        (x, y), miss = lax.fori_loop(0, steps, step, (start, jnp.ones_like(start[0])))
        failed = jnp.where(miss < jnp.finfo(miss.dtype).eps ** 0.6, 0.0, jnp.nan)
        return x + failed, y + failed

    return lax.custom_root(lambda pair: residuals(*pair), start, iterate, divide)


@jax.jit
def skewed_parameters(
    mean: ArrayLike, variance: ArrayLike, skewness: ArrayLike, excess_kurtosis: ArrayLike
) -> tuple[Array, Array, Array, Array]:
    """The (loc, scale, h3, h4) with these moments; NaN if the region holds none."""
    mean, variance, skewness, kurtosis = as_floats(mean, variance, skewness, excess_kurtosis)
    skewness, kurtosis = jnp.broadcast_arrays(skewness, kurtosis)

    def residuals(y3: Array, y4: Array) -> Pair:
        _, second, third, fourth = standard.cumulants(*from_unconstrained(y3, y4), "exact", 4)
        return third / second**1.5 - skewness, fourth / second**2 - kurtosis

    guess = _h4_from_kurtosis(jnp.clip(lax.stop_gradient(kurtosis - skewness**2), -1.1, 2.0))
    h3, h4 = from_unconstrained(*_solve(residuals, to_unconstrained(0 * guess, guess), 40))
    centre, spread = standard.cumulants(h3, h4, "exact", 2)
    scale = jnp.sqrt(variance / spread)
    return mean - scale * centre, scale, h3, h4


@jax.jit
def best_gaussian(
    kernel: kernels.Kernel, parameters: kernels.KernelParameters
) -> tuple[Array, Array, Array, Array]:
    """The centre and width that make h1 = h2 = 0 for a kernel's density, and h3 and h4 there."""
    a, delta, b, w0 = as_floats(*parameters)
    mean, variance = lax.stop_gradient(kernels.cumulants(kernel, parameters, 2))
    # A kernel without moments starts from its own centre and width.
    origin = jnp.where(jnp.isfinite(mean), mean, lax.stop_gradient(w0))
    unit = jnp.where(jnp.isfinite(variance), jnp.sqrt(variance), lax.stop_gradient((1 + a) / b))

    def coefficients(shift: Array, log_width: Array) -> Array:
        centre, width = origin + unit * shift, unit * jnp.exp(log_width)
        moved = kernels.KernelParameters(a, delta, b * width, (w0 - centre) / width)
        return kernels.gauss_hermite_coefficients(kernel, moved, 4)

    def residuals(shift: Array, log_width: Array) -> Pair:
        h = coefficients(shift, log_width)
        return h[..., 1], h[..., 2]

    shift, log_width = _solve(residuals, (jnp.zeros_like(unit),) * 2, 12)
    h = coefficients(shift, log_width)
    return origin + unit * shift, unit * jnp.exp(log_width), h[..., 3], h[..., 4]
