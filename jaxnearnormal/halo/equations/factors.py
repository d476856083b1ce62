"""The J and D factors of a halo, for annihilating and decaying dark matter."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxnearnormal._units import with_units
from jaxnearnormal.core.special import as_floats
from jaxnearnormal.core.special.quadrature import gauss_legendre
from jaxnearnormal.halo.equations.masses import Profile

_LOG_SOLAR_MASS = math.log10(1.115416e57)  # GeV
_LOG_KPC = math.log10(3.0856776e21)  # cm
# J diverges at the centre of a cusp of slope 1.5 or more, so the integral has to start somewhere.
_INNERMOST = 1e-12


@with_units(angle="deg", distance="kpc", truncation_radius="kpc")
def log10_factors(
    halo: Profile, angle: ArrayLike, distance: ArrayLike, truncation_radius: ArrayLike
) -> tuple[Array, Array]:
    """log10 of J in GeV^2 / cm^5 and of D in GeV / cm^2, within ``angle`` degrees of the centre.

    They are the integrals of density^2 and of density over the cone, for a halo at ``distance``
    that ends at ``truncation_radius`` (both in kpc). No small angle is assumed: a shell of radius r
    adds 2 pi (r / distance) dr times the range of ln(distance from us) that it spans in the cone.
    The result is NaN unless the halo ends short of the observer. Point masses are left out.
    """
    angle, distance, end = jnp.broadcast_arrays(*as_floats(angle, distance, truncation_radius))
    empty = (angle == 0) | (not halo.has_density)
    # A cone of 90 degrees already holds the whole halo.
    angle = jnp.radians(jnp.where(angle == 0, 1.0, jnp.minimum(angle, 90.0)))
    end = jnp.where(end < distance, end, jnp.nan)
    edge = distance * jnp.sin(angle)
    whole = jnp.minimum(edge, end)
    nodes, weights = gauss_legendre(64, angle)

    # Shells wholly inside the cone, crowded towards the outermost.
    depth = jnp.log(whole / _INNERMOST)
    inner = whole * jnp.exp(-depth * nodes**2)
    inner_weight = 4 * depth * nodes * inner * jnp.arctanh(inner / distance)

    # Shells that the cone cuts in two caps, with r = edge cosh(s).
    reach = jnp.arccosh(jnp.where(end > edge, end / edge, 2.0))
    outer = jnp.where(end > edge, edge * jnp.cosh(reach * nodes), end)
    chord = edge * jnp.sinh(reach * nodes)
    cap, sag = edge * jnp.exp(-reach * nodes), 2 * distance * jnp.sin(angle / 2) ** 2
    near = jnp.log1p((cap - sag) / (distance - outer))
    far = jnp.log1p((cap + sag) / (distance - sag + chord))
    outer_weight = jnp.where(end > edge, reach * chord * (near + far), 0.0)

    r = jnp.concatenate([inner, outer])
    weight = jnp.concatenate([weights * inner_weight, weights * outer_weight]) * r / distance
    # Relative to the density at the cone's edge, so that the square fits in float32.
    level = halo.log_density(whole)
    density = jnp.exp(halo.log_density(r) - level)
    unit = level / math.log(10) + _LOG_SOLAR_MASS - 3 * _LOG_KPC
    j, d = (jnp.sum(2 * math.pi * weight * density * x, 0) for x in (density, 1))
    j, d = jnp.log10(j) + 2 * unit + _LOG_KPC, jnp.log10(d) + unit + _LOG_KPC
    return jnp.where(empty, -jnp.inf, j), jnp.where(empty, -jnp.inf, d)
