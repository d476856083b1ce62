"""From (h3, h4) to a skewed uniform member, a skewed Laplace member and their weights.

Each family reaches only the h4 beyond an edge that goes as |h3|^(4/3). Between the two edges the
density is a mixture of one member from each side, both with the h3 asked for. Gauss-Hermite
coefficients are linear in the density, so the weights that give h4 are known in closed form.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnearnormal.core.calibration.region import in_region, laplace_quadratic
from jaxnearnormal.core.calibration.symmetric import H4_MAX, H4_MIN, Calibration, exact_shape
from jaxnearnormal.core.special import exp_nonpositive, log, staged, stored
from jaxnearnormal.core.special.rational import rational


class Member(NamedTuple):
    """One kernel convolved with a Gaussian, in units of the scale."""

    weight: Array
    """Its share of the mixture. Where that is 0 the other fields are harmless stand-ins."""
    width: Array
    """a / b."""
    delta: Array
    core: Array
    """1 / b^2."""
    shift: Array
    """w0."""


class Family(NamedTuple):
    """The constants that tell the two sides of the gap apart."""

    name: str
    h4_end: float
    width_factor: float
    """width^2 / spread."""
    half_mean: float
    """The mean of a half-kernel of unit width."""
    edge: tuple[float, float]
    """(e0, e1): members keep |h4| >= |h3|^(4/3) (e0 - e1 |h3|^(2/3))."""
    skew_end: float
    """A bound on h3^2 / |h4|^(3/2) for those members."""


FAMILIES = (
    Family("uniform", H4_MIN, 6.0, 0.5, (1.25, 2.4), 2.15),
    Family("laplace", H4_MAX, 1.0, 1.0, (2.2, 2.0), 0.48),
)
# A member slows to a halt at its edge over this fraction of the edge's h4 on either side, which
# makes the density's first derivatives continuous where the mixture begins.
_EASING = 0.25


@cache
def read_table(name: str) -> np.ndarray:
    """One of the tables that tools/fit_skew.py writes."""
    return np.loadtxt(files(__package__).joinpath(f"{name}.txt").read_text().splitlines())


def _fitted_table(name: str) -> np.ndarray:
    """A family's five numerators and their denominator, as ``rational`` takes them."""
    rows = read_table(f"skew_{name}")
    return rows[:, 2:].reshape(*(rows[-1, :2].astype(int) + 1), -1)


@jax.custom_jvp
def _root(h3: Array) -> Array:
    """|h3|^(2/3), with a slope of 0 at 0. A power would call the C library for each element."""
    return exp_nonpositive(2 / 3 * stored(log(jnp.abs(h3))))


_root.defjvps(lambda tangent, root, h3: tangent * (2 / 3 * root / jnp.where(h3 == 0, 1.0, h3)))


def departure(h3: Array, h4: Array) -> Array:
    """How far from Gaussian the density is: about the fourth power of the kernels' width."""
    return lax.stop_gradient(jnp.abs(h4) + _root(h3) ** 2)


def is_gaussian(h3: Array, h4: Array) -> Array:
    """Where the kernels are too narrow to represent, and ``members`` gives only stand-ins."""
    return departure(h3, h4) < jnp.finfo(h4.dtype).eps ** 2


def _edge(family: Family, h3: Array) -> Array:
    root = _root(h3)
    return root * root * (family.edge[0] - family.edge[1] * root)


def overshoots(h3: Array, h4: Array) -> list[Array]:
    """For each family, how far ``h4`` lies on the gap's side of that family's member.

    Outside the gap they are 0 for the family in use and 1 for the other.
    """
    sides = (-h4, h4)
    edges = [_edge(family, h3) for family in FAMILIES]
    pure = [side >= (1 + _EASING) * edge for edge, side in zip(edges, sides, strict=True)]
    bridged = ~(pure[0] | pure[1])
    result = []
    for edge, side, alone in zip(edges, sides, pure, strict=True):
        edge = jnp.where(bridged, edge, 1.0)
        past = 1 - side / edge
        eased = jnp.where(past > -_EASING, (past + _EASING) ** 2 / (4 * _EASING), 0.0)
        inside = edge * jnp.where(past > _EASING, past, eased)
        result.append(stored(jnp.where(bridged, inside, jnp.where(alone, 0.0, 1.0))))
    return result


def coordinates(family: Family, h3: Array, h4: Array) -> tuple[Array, Array, Array]:
    """h3 / |h4|^(3/4), and the two variables on [-1, 1] in which a family's fit is smooth."""
    root = jnp.sqrt(jnp.abs(h4))
    skew = h3 / (root * jnp.sqrt(root))
    return skew, 2 * root / abs(family.h4_end) ** 0.5 - 1, 2 * skew**2 / family.skew_end - 1


def _exact_member(family: Family, share: Array, h3: Array, h4: Array) -> Member:
    """The symmetric member with this h4, plus fitted terms that vanish with h3."""
    used = share > 0
    h3, h4 = jnp.where(used, h3, 0.0), jnp.where(used, h4, family.h4_end / 2)
    symmetric, table = exact_shape(h4, family.h4_end > 0), _fitted_table(family.name)
    skew, x, y = coordinates(family, h3, h4)
    stretch, delta, variance, mean, h0 = map(staged, rational(table, staged(x), staged(y)))
    stretch, delta = skew**2 * stretch, skew * delta
    width = jnp.sqrt(family.width_factor * symmetric.spread * (1 + stretch))
    # The mean and variance are fitted, not the shift and core, so that the fit's errors shrink as
    # fast as h3 and h4 do. The kernel's own mean and variance are then taken out exactly.
    lopsided = delta**2 * (1 - family.width_factor * family.half_mean**2 / 2)
    kernel_gain = 2 * symmetric.spread * (stretch + (1 + stretch) * lopsided)
    member = Member(
        weight=share / (1 + h4 * h0),
        width=width,
        delta=delta,
        core=symmetric.core + (h4 * skew**2 * variance - kernel_gain),
        shift=h3 * mean - width * delta * family.half_mean,
    )
    return Member(*map(staged, member))


def _exact(h3: Array, h4: Array) -> tuple[Member, Member]:
    above, below = overshoots(h3, h4)
    uniform = _exact_member(FAMILIES[0], below / (above + below), h3, h4 - above)
    laplace = _exact_member(FAMILIES[1], above / (above + below), h3, h4 + below)
    total = uniform.weight + laplace.weight
    return (
        uniform._replace(weight=uniform.weight / total),
        laplace._replace(weight=laplace.weight / total),
    )


def _paper_member(used: Array, a: Array, delta: Array, k: Array, drift: Array) -> Member:
    core = 1 / (1 + (a / k) ** 2)
    width = a * jnp.sqrt(core)
    return Member(used.astype(a.dtype), width, delta, core, width * delta * drift)


def _paper_uniform(used: Array, h3: Array, h4: Array) -> Member:
    h3, x = jnp.where(used, h3, 0.0) / 0.82, jnp.where(used, h4 / H4_MIN, 0.5)
    reach = (x + jnp.sqrt(x * x + 17.2 * h3 * h3)) / 2  # h4 / h4_max, equal to h3 / h3_max
    delta = h3 / reach
    a = 2 * lax.rsqrt(lax.rsqrt(reach) - 1)
    turn = jnp.tanh(a / 3.3)
    k = 3**0.5 - (3**0.5 - 1.39998527687820 * jnp.sqrt(1 + delta**2 + 3 * delta**4)) * turn
    return _paper_member(used, a, delta, k, turn / 3 - 1 / 2)


def _paper_laplace(used: Array, h3: Array, h4: Array) -> Member:
    h3, h4 = jnp.where(used, h3, 0.0), jnp.where(used, h4, H4_MAX / 2)
    b, c = laplace_quadratic(h4)
    delta = 2 * c * (h3 / b) / (1 + jnp.sqrt(1 - 8 * c * (h3 / b) ** 2))
    a = 1.6 * jnp.sqrt(h4 / ((1 + 2 * delta**2) * H4_MAX - h4))
    k = 0.5**0.5 - (0.5**0.5 - 1.08065101055053 * jnp.sqrt(1 + 3 * delta**2)) * jnp.tanh(a / 2.25)
    return _paper_member(used, a, delta, k, 8 / 7 * jnp.tanh(a / 1.8) - 1)


def members(h3: Array, h4: Array, calibration: Calibration) -> tuple[Member, Member]:
    """The uniform and the Laplace member. Outside the region their weights are NaN."""
    h3, h4 = jnp.broadcast_arrays(h3, h4)
    inside = in_region(h3, h4, calibration)
    usable = inside & ~is_gaussian(h3, h4)
    h3, h4 = jnp.where(usable, h3, 0.0), jnp.where(usable, h4, H4_MAX / 2)
    if calibration == "exact":
        uniform, laplace = _exact(h3, h4)
    else:
        uniform, laplace = _paper_uniform(h4 < 0, h3, h4), _paper_laplace(h4 > 0, h3, h4)
    poison = jnp.where(inside, 0.0, jnp.nan)
    return (
        uniform._replace(weight=uniform.weight + poison),
        laplace._replace(weight=laplace.weight + poison),
    )
