"""What a survey does to a galaxy's stars: a field, a foreground, errors and measurements."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from astropy import units
from astropy.table import Column, MaskedColumn, Table
from numpy.typing import ArrayLike, NDArray

from jaxnearnormal._constants import KM_S_PER_KPC
from jaxnearnormal._types import Floats
from jaxnearnormal._units import plain, with_units
from jaxnearnormal.dynamics.binaries import OrbitDistribution
from jaxnearnormal.dynamics.checks import check_integer, check_number

KM_S = units.km / units.s
ERROR_SHAPE = 1.1  # of the gamma distribution of errors (Sanders & Evans 2020, section 5.2.2)
_LARGEST_BATCH = 500_000
_FIRST_DATE = 58000.0
_MOTIONS = ("pmra", "pmdec", "error", "foreground_pmra", "foreground_pmdec", "foreground_scale")


@with_units(mean="km/s", dispersion="km/s", index_mean="Angstrom", index_scatter="Angstrom")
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


@with_units(mean="Angstrom", scatter="Angstrom", error="Angstrom", step="Angstrom")
@dataclass(frozen=True)
class SpectralIndex:
    """A Gaussian Mg index in angstroms; by default, with the mean and scatter of Fornax.

    Attributes:
        fraction: The chance that a star has a measurement. The others are masked.
        mean, scatter: Of the members' true values.
        error: The uncertainty of every measurement.
        step: With several populations, the difference between the means of neighbouring ones.
    """

    fraction: float = 1.0
    _: KW_ONLY
    mean: float = 0.616
    scatter: float = 0.109
    error: float = 0.05
    step: float = 0.25

    def __post_init__(self) -> None:
        check_number("the index fraction", self.fraction, 0, 1)
        check_number("the index mean", self.mean)
        for name in ("scatter", "error", "step"):
            check_number(f"the index {name}", getattr(self, name), 0)


@with_units(distance="kpc", **dict.fromkeys(_MOTIONS, "mas/yr"))
@dataclass(frozen=True, kw_only=True)
class ProperMotion:
    """Proper motions in mas/yr, with x to the east and y to the north; by default, Fornax's.

    Attributes:
        fraction: The chance that a star has a measurement. The others are masked.
        distance: Of the galaxy, in kpc.
        pmra, pmdec: The galaxy's mean motion.
        error: The median uncertainty. Each star's is log-normal about it, with a correlation.
        foreground_pmra, foreground_pmdec, foreground_scale: The centre and the scale of the
            foreground's Student t, which has 3 degrees of freedom.
    """

    fraction: float = 1.0
    distance: float = 138.0
    pmra: float = 0.376
    pmdec: float = -0.413
    error: float = 0.2
    foreground_pmra: float = 4.0
    foreground_pmdec: float = -3.0
    foreground_scale: float = 5.0

    def __post_init__(self) -> None:
        check_number("the proper motion's fraction", self.fraction, 0, 1)
        for name, value in vars(self).items():
            low = 0 if name in ("distance", "error", "foreground_scale") else -np.inf
            check_number(f"the proper motion's {name}", value, low, ends="()")


def check_extras(
    binaries: float, epochs: int, baseline: float, populations: int, index: SpectralIndex
) -> None:
    check_number("the fraction of binaries", binaries, 0, 1)
    check_integer("epochs", epochs, 1)
    check_number("baseline", baseline, 0)
    check_integer("populations", populations, 1)
    if populations > 1 and not index.fraction:
        raise ValueError(
            "populations are told apart by their index; add --index 1 (index=1 in Python)"
        )


def members_in_field(
    draw: Callable[[int], tuple[Floats, Floats]], count: int, radius: float, share: float
) -> Floats:
    """Rows of position and velocity for ``count`` members, in a field with ``share`` of them."""
    batches = [np.empty((0, 6))]
    while count > 0:
        seen = np.hstack(draw(min(int(np.ceil(count / share)), _LARGEST_BATCH)))
        batches.append(seen[np.hypot(seen[:, 0], seen[:, 1]) <= radius][:count])
        count -= len(batches[-1])
    return np.concatenate(batches)


def foreground_in_field(
    foreground: Foreground, count: int, radius: float, rng: np.random.Generator
) -> Floats:
    """Rows of (x, y, velocity) for ``count`` foreground stars."""
    r, angle = radius * np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
    shape = foreground.shape or np.random.Generator.standard_normal
    variates = np.asarray(plain(shape(rng, count), "shape(rng, count)"), dtype=float)
    if variates.shape != (count,) or not np.isfinite(variates).all():
        raise ValueError("the foreground's shape(rng, count) must return count finite numbers")
    velocity = foreground.mean + foreground.dispersion * variates
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), velocity])


def observe(stars: Floats, floor: float, scale: float, rng: np.random.Generator) -> Table:
    """The catalogue of rows (x, y, velocity), with errors of floor + scale * Gamma(1.1)."""
    x, y, velocity = stars.T
    error = floor + scale * rng.gamma(ERROR_SHAPE, size=x.size)
    measured = velocity + error * rng.standard_normal(x.size)
    columns = [
        ("x", x, units.kpc, "Offset at right angles to the rotation axis"),
        ("y", y, units.kpc, "Offset along the rotation axis"),
        ("radius", np.hypot(x, y), units.kpc, "Projected radius"),
        ("velocity_true", velocity, KM_S, "True line-of-sight motion of the centre of mass"),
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
    population: NDArray[np.intp],
    populations: int,
    rng: np.random.Generator,
) -> list[MaskedColumn]:
    """``population`` counts from 1, the highest in index, and is 0 for the foreground."""
    member, rank = population > 0, (populations + 1) / 2 - population
    mean = np.where(member, index.mean + index.step * rank, foreground.index_mean)
    scatter = np.where(member, index.scatter, foreground.index_scatter)
    value = rng.normal(mean, np.hypot(scatter, index.error))
    missing = rng.random(member.size) >= index.fraction
    return [
        _masked("index", value, missing, units.AA, "Measured Mg index"),
        _masked("index_error", index.error, missing, units.AA, "Uncertainty of the Mg index"),
    ]


def measure_motion(
    motion: ProperMotion, across: Floats, member: NDArray[np.bool_], rng: np.random.Generator
) -> list[MaskedColumn]:
    """``across`` has the members' velocities along x and y, in km/s."""
    count = member.size
    heavy = rng.standard_normal((count, 2)) / np.sqrt(rng.chisquare(3, (count, 1)) / 3)
    true = (motion.foreground_pmra, motion.foreground_pmdec) + motion.foreground_scale * heavy
    true[member] = (motion.pmra, motion.pmdec) + across / (KM_S_PER_KPC * motion.distance)
    error = motion.error * rng.lognormal(0, 0.5, (count, 1)) * rng.lognormal(0, 0.1, (count, 2))
    correlation, noise = rng.uniform(-0.6, 0.6, count), rng.standard_normal((count, 2))
    noise[:, 1] = correlation * noise[:, 0] + np.sqrt(1 - correlation**2) * noise[:, 1]
    value, missing = true + error * noise, rng.random(count) >= motion.fraction
    unit = units.mas / units.yr
    return [
        _masked("pmra", value[:, 0], missing, unit, "Measured proper motion along x"),
        _masked("pmdec", value[:, 1], missing, unit, "Measured proper motion along y"),
        _masked("pmra_error", error[:, 0], missing, unit, "Uncertainty of pmra"),
        _masked("pmdec_error", error[:, 1], missing, unit, "Uncertainty of pmdec"),
        _masked("pm_correlation", correlation, missing, None, "Correlation of those errors"),
    ]


def revisit(
    table: Table, binaries: float, epochs: int, baseline: float, rng: np.random.Generator
) -> Table:
    """A row for each of a star's evenly spaced epochs, with the orbital motion of binaries."""
    stars = len(table)
    binary = rng.random(stars) < binaries
    time = _FIRST_DATE + np.linspace(0, baseline, epochs)[:, None] + np.zeros(stars)
    orbit = OrbitDistribution().motion(binary, time, rng)
    if binaries:
        table.add_column(Column(binary, "is_binary", description="Whether it truly is a binary"))
    star, epoch = np.divmod(np.arange(stars * epochs), epochs)
    table, later = table[star], epoch > 0
    again = table["velocity_true"] + table["error"] * rng.standard_normal(len(table))
    table["velocity"][:] = np.where(later, again, table["velocity"]) + orbit[epoch, star]
    if epochs == 1:
        return table
    table.add_column(Column(star + 1, "id", description="Which star was measured"), 0)
    table.add_column(Column(time[epoch, star], "mjd", unit=units.day, description="When"))
    for name in {"index", "index_error"}.intersection(table.colnames):
        # It is measured once: a reader would average copies as if they were independent.
        old = table[name]
        table[name] = _masked(name, np.asarray(old), old.mask | later, old.unit, old.description)
    return table


def _masked(
    name: str, data: ArrayLike, missing: NDArray[np.bool_], unit: object, text: str
) -> MaskedColumn:
    # NaN under the mask, so that code which drops the mask cannot see an unmeasured value.
    values = np.where(missing, np.nan, data)
    return MaskedColumn(
        values, name, mask=missing.copy(), fill_value=np.nan, unit=unit, description=text
    )
