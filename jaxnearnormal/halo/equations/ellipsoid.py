"""The Jeans equations of an ellipsoidal tracer, at second and fourth order.

In a round potential the whole vector L is conserved, so a distribution function can be expanded in
harmonics of its direction, and each harmonic obeys the spherical Jeans equations by itself. A
flattened potential is solved in the coordinates that make it round. docs/ellipsoid.md has the
method and its accuracy.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import register_dataclass
from jax.typing import ArrayLike

from jaxnearnormal._units import with_units
from jaxnearnormal.core.special import as_floats
from jaxnearnormal.halo.equations import grid, harmonics
from jaxnearnormal.halo.equations.flattening import (
    Source,
    ellipsoids,
    potential,
    sources,
    stretches,
)
from jaxnearnormal.halo.equations.jeans import (
    anisotropy_and_slope,
    check_tracer,
    relative_density,
    solve_inward,
    warn_inside,
)
from jaxnearnormal.halo.equations.masses import Profile

# Relative to the round part of the galaxy at the same radius.
_LEAST_DENSITY, _LEAST_VARIANCE, _SOFTNESS = 0.1, 0.15, 0.03


class EllipsoidMoments(NamedTuple):
    """The fields of :class:`Moments`, and two more."""

    dispersion: Array
    excess_kurtosis: Array
    dispersion_radial: Array
    excess_kurtosis_radial: Array
    dispersion_tangential: Array
    excess_kurtosis_tangential: Array
    surface_density: Array
    correlation: Array
    """Between the radial velocity on the sky and the tangential one, which runs from x to y."""
    impossible: Array
    """True where no orbits could hold the shape, so that the moments are of a rounder galaxy."""


@register_dataclass
@dataclass(frozen=True)
class Places:
    """Where the moments are wanted."""

    x: Array
    y: Array
    interpolator: Callable[[Array], Callable[[Array], Array]] = field(metadata={"static": True})
    """From a radius for each place, the function that carries values (..., nodes) to them."""


def anywhere(x: Array, y: Array) -> Places:
    """For the fine grid."""
    return Places(jnp.where((x == 0) & (y == 0), 1e-12, x), y, _by_stencil)


def _by_stencil(radius: Array) -> Callable[[Array], Array]:
    which, weights = grid.stencil(radius, jnp, grid.FINE)
    return lambda values: (weights * values.at[..., which].get(mode="clip")).sum(-1)


class Projected(NamedTuple):
    """At places on the sky. The lists are in the order of :class:`Moments`' three directions.

    They are not stacked, so that the compiler can drop those that a model does not use.
    """

    log_dispersion: list[Array]
    excess_kurtosis: list[Array] | None
    impossible: list[Array]
    correlation: Array
    radial_variance: Array
    """<v_r^2> averaged over spheres, at the grid's nodes."""


@with_units(x="kpc", y="kpc", scale="kpc")
def solve_ellipsoid(
    x: ArrayLike,
    y: ArrayLike,
    mass: Any,
    tracer: Profile,
    anisotropy: Any = 0.0,
    fourth_anisotropy: Any = None,
    *,
    scale: ArrayLike | None = None,
) -> EllipsoidMoments:
    """The dispersion and excess kurtosis of a flattened tracer at places on the sky.

    The moments are about the systemic velocity, so they include any rotation. With no
    :class:`Ellipsoid` among the arguments, they are those of :func:`solve`.

    Args:
        x: Along the major axis on the sky, in kpc.
        y: Along the minor axis.
        mass: As in :func:`solve`. Any of the masses may be an :class:`Ellipsoid`.
        tracer: The stars' density: an :class:`Ellipsoid`, or a sum of several if their shape
            changes with radius.
        anisotropy: beta of all the stars on a sphere, as a number or a function of radius.
        fourth_anisotropy: beta', likewise; by default it equals beta.
        scale: As in :func:`solve`.

    Example:
        >>> from jaxnearnormal import halo
        >>> stars = halo.Ellipsoid(halo.Plummer(0.3), axis_ratio=0.7, depth=1.2)
        >>> major = halo.solve_ellipsoid(0.3, 0.0, halo.NFW(6e7, 1.0), stars)
        >>> round(float(major.dispersion), 1)
        13.9
    """
    check_tracer(tracer)
    x, y, scale = as_floats(x, y, tracer.scale_radius if scale is None else scale)
    r = scale * grid.FINE.radius.astype(x.dtype)
    warn_inside(grid.FINE, jnp.hypot(x, y) / scale, mass)
    fourth = anisotropy if fourth_anisotropy is None else fourth_anisotropy
    found = solve_at(
        anywhere(x / scale, y / scale), r, sources(mass, r), tracer, anisotropy, fourth, 8
    )
    assert found.excess_kurtosis is not None
    pairs = zip(found.log_dispersion, found.excess_kurtosis, strict=True)
    moments = [m for log, kurtosis in pairs for m in (jnp.exp(log), kurtosis)]
    surface = sum(
        each.profile.surface_density(_length(x * each.axis_ratio**0.5, y / each.axis_ratio**0.5))
        for each in ellipsoids(tracer)
    )
    impossible = jnp.stack(found.impossible).any(0)
    return EllipsoidMoments._make([*moments, surface, found.correlation, impossible])


def _length(x: Array, y: Array) -> Array:
    """With a gradient of 0, not NaN, at the centre."""
    centre = (x == 0) & (y == 0)
    return jnp.where(centre, 0, jnp.sqrt(jnp.where(centre, 1, x * x + y * y)))


def solve_at(
    places: Places,
    r: Any,
    masses: Sequence[Source],
    tracer: Profile,
    anisotropy: Any,
    fourth: Any,
    directions: int,
) -> Projected:
    """With no ``fourth``, only the second moments.

    ``r`` is a multiple of a grid's radii, and the places are in units of that multiple. The
    tracer is sampled in ``directions``^2 directions.
    """
    speed_squared, log_axes = potential(r, masses, tracer)
    density, slope, shape = expand(r, tracer, log_axes, directions)
    moments = harmonic_moments(r, speed_squared, slope, shape, anisotropy, fourth)
    return project(places, density, moments, log_axes)


def expand(r: Any, tracer: Profile, log_axes: Array, count: int) -> tuple[Array, Array, Array]:
    """The mean density on spheres, its slope, and the harmonics (6, radii) relative to it.

    The spheres are those of the coordinates in which a potential with ``log_axes`` is round.
    """
    terms, rays = ellipsoids(tracer), []
    for each in terms:
        stretch = stretches(each.log_axes() - log_axes, count)[:, None]
        log_density, slope = each.profile.log_density_and_slope(stretch * r)
        rays.append((log_density - jnp.log(each.depth), slope))
    log_density, slope = (jnp.concatenate(each) for each in zip(*rays, strict=True))
    density = relative_density(log_density)[0]
    weights = np.tile(harmonics.expansion(count), len(terms)).astype(density.dtype)
    coefficients = weights @ density
    mean = coefficients[0]
    return mean, weights[0] @ (density / mean * slope), coefficients / mean


def harmonic_anisotropy(beta: Array, gradient: Array) -> tuple[Array, Array]:
    """Each harmonic's beta and its derivative in ln r, from those of the stars as a whole.

    Near isotropy this is beta - l / 4. For radial orbits 1 - beta_l stays in proportion to
    1 - beta, as it does for any power of L times an Osipkov-Merritt model.
    """
    extra, ratio = (harmonics.DEGREES[:, None] / 4).astype(beta.dtype), 1 - beta
    return beta - 2 * extra * ratio / (1 + ratio), gradient * (1 + 2 * extra / (1 + ratio) ** 2)


def harmonic_moments(
    r: Any,
    speed_squared: Array,
    slope: Array,
    shape: Array,
    anisotropy: Any,
    fourth: Any,
    closure: Any = harmonic_anisotropy,
) -> dict[int, Array]:
    """For n = 0, 2 and 4, the moments v_r^(n - 2k) |v_t|^2k as arrays (k, harmonic, radius).

    Each is multiplied by its harmonic's share of the density, ``shape``, which can change sign.
    """
    inward = jax.vmap(solve_inward)
    beta = closure(*anisotropy_and_slope(anisotropy, r))[0]
    radial = inward(-slope - 2 * beta, shape * speed_squared)
    moments = {0: shape[None], 2: jnp.stack([radial, 2 * (1 - beta) * radial])}
    if fourth is not None:
        prime, gradient = closure(*anisotropy_and_slope(fourth, r))
        work = radial * speed_squared
        radial = inward(-slope - 2 * prime, 3 * work)
        mixed = (1 - prime) * radial
        across = (2 - prime) / 2 * mixed - gradient / 4 * radial + 0.75 * (prime - beta) * work
        moments[4] = jnp.stack([radial, 2 / 3 * mixed, 8 / 3 * across])
    return moments


@jax.jit  # so that a fit's several programs trace it only once
def project(places: Places, density: Array, moments: dict[int, Array], log_axes: Any) -> Projected:
    """Integrate :func:`harmonic_moments` along the line of sight, and add them up at the places."""
    used, dtype = grid.of(density), density.dtype
    along = np.concatenate(grid.projection(used, harmonics.POLYNOMIAL_DEGREE), 1).T.astype(dtype)

    def integral(powers: tuple[int, int, int]) -> Array:
        """(term on the sky, node)."""
        kernels, values = harmonics.kernels(powers).astype(dtype), moments[sum(powers)] * density
        weighted = jnp.tensordot(kernels, values, 2)
        return weighted.reshape(len(kernels), -1) @ along

    # Where the potential is round: the radius, the azimuth, and how far that is from the true one.
    x, y = places.x, places.y
    u, v = x * jnp.exp(-log_axes[0]), y * jnp.exp(-log_axes[1])
    radius, true = jnp.sqrt(u * u + v * v), jnp.sqrt(x * x + y * y)
    cos, sin = u / radius, v / radius
    outward, sideways = (x * cos + y * sin) / true, (y * cos - x * sin) / true
    cos2, sin2 = cos * cos - sin * sin, 2 * cos * sin
    waves: Any = [[1, cos2, cos2 * cos2 - sin2 * sin2], [0, sin2, 2 * cos2 * sin2]]
    at = places.interpolator(radius)

    # What is interpolated is in units of the round part's density and dispersions.
    surface = integral((0, 0, 0))
    squares = [(2, 0, 0), (0, 2, 0), (0, 0, 2)]
    units = [jnp.sqrt(integral(powers)[0] / surface[0]) for powers in squares]
    log_units = [at(jnp.log(unit)[None])[0] for unit in units]

    def moment(powers: tuple[int, int, int]) -> tuple[Array, Array]:
        """Of the whole galaxy and of its round part."""
        unit = math.prod(unit**n for unit, n in zip(units, powers, strict=True) if n)
        rounded, *rest = at(integral(powers) / surface[0] / unit)
        wave = waves[powers[1] % 2]
        return rounded + sum(a * b for a, b in zip(wave, rest, strict=True)), rounded

    def on_the_sky(a: Array, b: Array, order: int) -> tuple[Any, Any]:
        """The same for a times the outward velocity plus b times the one across it."""
        terms = [
            [math.comb(order, k) * a ** (order - k) * b**k * m for m in moment((order - k, k, 0))]
            for k in range(order + 1)
        ]
        return sum(each[0] for each in terms), sum(each[1] for each in terms)

    share, orders = moment((0, 0, 0))[0], [n for n in moments if n]
    found = [_mended(share, log_units[2], *(moment((0, 0, n)) for n in orders))]
    first, second = map(jnp.exp, log_units[:2])
    vectors = []
    for a, b in ((outward * first, sideways * second), (-sideways * first, outward * second)):
        unit = jnp.sqrt(a * a + b * b)
        vectors.append((a / unit, b / unit))
        found.append(_mended(share, jnp.log(unit), *(on_the_sky(*vectors[-1], n) for n in orders)))

    (a, b), (c, d) = vectors
    outer, mixed, inner = (moment(powers)[0] for powers in ((2, 0, 0), (1, 1, 0), (0, 2, 0)))
    cross = a * c * outer + (a * d + b * c) * mixed + b * d * inner
    correlation = cross / jnp.sqrt(found[1].pressure * found[2].pressure)
    return Projected(
        [each.log_dispersion for each in found],
        [each.excess_kurtosis for each in found] if 4 in moments else None,
        [each.impossible for each in found],
        correlation / (1 + (correlation / 0.95) ** 6) ** (1 / 6),
        moments[2][0, 0, used.at_nodes],
    )


class _Direction(NamedTuple):
    log_dispersion: Array
    excess_kurtosis: Any
    impossible: Array
    pressure: Array


def _mended(density: Array, log_unit: Array, second: Any, fourth: Any = None) -> _Direction:
    """One direction's moments, with as much of the round part added as keeps them positive.

    The arguments are in units of the round part's density and dispersion.
    """
    too_cold = (_LEAST_VARIANCE * density - second[0]) / (1 - _LEAST_VARIANCE)
    lacking = _LEAST_DENSITY - density, too_cold
    added = _SOFTNESS * sum(jax.nn.softplus(each / _SOFTNESS) for each in lacking)
    density, pressure = density + added, second[0] + added
    impossible, kurtosis = (lacking[0] > 0) | (lacking[1] > 0), None
    if fourth is not None:
        # Where the pressure is mostly what was added, the kurtosis gives way to the round part's.
        whole, rounded = fourth
        doubt = (2 * added) ** 2
        kurtosis = ((whole + added * rounded) * density + doubt * rounded) / (
            pressure**2 + doubt
        ) - 3
        impossible |= kurtosis < -2
    return _Direction(log_unit + jnp.log(pressure / density) / 2, kurtosis, impossible, pressure)
