"""What a survey does to a galaxy's stars: a field, a foreground, errors and a spectral index."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from astropy import units
from astropy.table import Column, MaskedColumn, Table
from numpy.typing import ArrayLike, NDArray

from jaxnearnormal.dynamics._common import Array, check_number

KM_S = units.km / units.s
ERROR_SHAPE = 1.1  # of the gamma distribution of errors (Sanders & Evans 2020, section 5.2.2)
_LARGEST_BATCH = 500_000


@dataclass(frozen=True)
class Foreground:
    """Milky Way stars, spread evenly over the field.

    Attributes:
        fraction: The chance that a star of the catalogue is a foreground star.
        mean, dispersion: Of their velocities in km/s, in the same frame as ``mean_velocity``.
        shape: ``shape(rng, count)`` draws the variates that ``dispersion`` multiplies and
            ``mean`` shifts. They are standard normal by default.
        index_mean, index_scatter: Of their Mg index; by default, as in front of Fornax.
    """

    fraction: float
    _: KW_ONLY
    mean: float = -25.0
    dispersion: float = 60.0
    shape: Callable[[np.random.Generator, int], ArrayLike] | None = None
    index_mean: float = 0.52
    index_scatter: float = 0.34

    def __post_init__(self) -> None:
        check_number("the foreground fraction", self.fraction, 0, 1, ends="[)")
        for name in ("mean", "index_mean"):
            check_number(f"the foreground {name}", getattr(self, name))
        for name in ("dispersion", "index_scatter"):
            check_number(f"the foreground {name}", getattr(self, name), 0)


@dataclass(frozen=True)
class SpectralIndex:
    """A Gaussian Mg index in angstroms; by default, with the mean and scatter of Fornax.

    Attributes:
        fraction: The chance that a star has a measurement. The others are masked.
        mean, scatter: Of the members' true values.
        error: The uncertainty of every measurement.
    """

    fraction: float = 1.0
    _: KW_ONLY
    mean: float = 0.616
    scatter: float = 0.109
    error: float = 0.05

    def __post_init__(self) -> None:
        check_number("the index fraction", self.fraction, 0, 1)
        check_number("the index mean", self.mean)
        for name in ("scatter", "error"):
            check_number(f"the index {name}", getattr(self, name), 0)


def members_in_field(
    draw: Callable[[int], tuple[Array, Array]], count: int, radius: float, share: float
) -> Array:
    """Rows of (x, y, velocity) for ``count`` members in a field that holds ``share`` of them."""
    batches = [np.empty((0, 3))]
    while count > 0:
        position, velocity = draw(min(int(np.ceil(count / share)), _LARGEST_BATCH))
        seen = np.column_stack([position[:, :2], velocity[:, 2]])
        batches.append(seen[np.hypot(seen[:, 0], seen[:, 1]) <= radius][:count])
        count -= len(batches[-1])
    return np.concatenate(batches)


def foreground_in_field(
    foreground: Foreground, count: int, radius: float, rng: np.random.Generator
) -> Array:
    """Rows of (x, y, velocity) for ``count`` foreground stars."""
    r, angle = radius * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    shape = foreground.shape or np.random.Generator.standard_normal
    variates = np.asarray(shape(rng, count), dtype=float)
    if variates.shape != (count,) or not np.isfinite(variates).all():
        raise ValueError("the foreground's shape(rng, count) must return count finite numbers")
    velocity = foreground.mean + foreground.dispersion * variates
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), velocity])


def observe(stars: Array, floor: float, scale: float, rng: np.random.Generator) -> Table:
    """The catalogue of rows (x, y, velocity), with errors of floor + scale * Gamma(1.1)."""
    x, y, velocity = stars.T
    error = floor + scale * rng.gamma(ERROR_SHAPE, size=x.size)
    measured = velocity + error * rng.standard_normal(x.size)
    columns = [
        ("x", x, units.kpc, "Offset at right angles to the rotation axis"),
        ("y", y, units.kpc, "Offset along the rotation axis"),
        ("radius", np.hypot(x, y), units.kpc, "Projected radius"),
        ("velocity_true", velocity, KM_S, "Line-of-sight velocity without measurement error"),
        ("velocity", measured, KM_S, "Measured line-of-sight velocity"),
        ("error", error, KM_S, "Uncertainty of the measured velocity"),
    ]
    return Table(
        [Column(data, name, unit=unit, description=text) for name, data, unit, text in columns],
        copy=False,
    )


def measure_index(
    index: SpectralIndex,
    foreground: Foreground,
    member: NDArray[np.bool_],
    rng: np.random.Generator,
) -> list[MaskedColumn]:
    mean = np.where(member, index.mean, foreground.index_mean)
    scatter = np.where(member, index.scatter, foreground.index_scatter)
    value = rng.normal(mean, np.hypot(scatter, index.error))
    missing = rng.random(member.size) >= index.fraction
    # NaN under the mask, so that code which drops the mask cannot see an unmeasured value.
    return [
        MaskedColumn(
            np.where(missing, np.nan, data),
            name,
            mask=missing.copy(),
            fill_value=np.nan,
            unit=units.AA,
            description=text,
        )
        for name, data, text in [
            ("index", value, "Measured Mg index"),
            ("index_error", np.full_like(value, index.error), "Uncertainty of the Mg index"),
        ]
    ]
