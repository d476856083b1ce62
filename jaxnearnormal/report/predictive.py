"""The posterior predictive check: the histogram of velocities that the fitted model expects."""

from dataclasses import dataclass, replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference import Result
from jaxnearnormal.inference.pointwise import pooled
from jaxnearnormal.inference.summary import BANDS
from jaxnearnormal.kinematics.foreground import kde_log_density
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.report.curves import radii, sides
from jaxnearnormal.sampling import Draws, Floats

_DRAWS, _REPLICATES = 40, 25
# Stars are grouped between these quantiles, finely in the tails, which shape the histogram's own.
_RADIUS_CUTS = (0.1, 0.22, 0.36, 0.5, 0.64, 0.76, 0.86, 0.93, 0.97, 0.99)
_ERROR_CUTS = (0.25, 0.5, 0.75, 0.9, 0.97, 0.995)


@dataclass(frozen=True)
class Prediction:
    edges: Floats
    observed: Floats
    """The number of stars in each bin."""
    members: Floats
    foreground: Floats
    """With ``members``, the posterior mean of the expected numbers."""
    bands: dict[str, Floats]
    """Percentiles of the numbers in replicated catalogues, under the names of ``BANDS``."""
    centre: float
    width: float
    """With ``centre``, the mean and spread of the members' observed velocities."""

    @property
    def outside(self) -> int:
        """How many bins fall outside their 95% band."""
        low, high = self.bands["low95"], self.bands["high95"]
        return int(((self.observed < low) | (self.observed > high)).sum())


def predict(result: Result) -> Prediction:
    """Expected counts for stars with the catalogue's own radii and errors."""
    velocity, weights = result.catalog.velocity, result.membership + 1e-12
    centre = float(np.average(velocity, weights=weights))
    width = float(np.sqrt(np.average((velocity - centre) ** 2, weights=weights)))
    width = max(width, float(np.median(result.posterior["sigma"])) / 2)  # if one star dominates
    edges = _bin_edges(result, centre, width)
    nodes, shares = np.polynomial.legendre.leggauss(3)
    half = np.diff(edges)[:, None] / 2
    grid = edges[:-1, None] + half * (1 + nodes)

    model, counts = _grouped_model(result, grid.ravel())
    with jax.enable_x64(True):
        densities = np.asarray(_densities(model, pooled(result.posterior, _DRAWS), counts))
    expected = (densities.reshape(-1, 2, *grid.shape) * half * shares).sum(axis=-1)
    chance = np.clip(expected.sum(axis=1) / len(velocity), 0, 1)
    rng = np.random.default_rng(0)
    replicates = rng.binomial(len(velocity), np.repeat(chance, _REPLICATES, axis=0))
    bands = dict(zip(BANDS, np.percentile(replicates, list(BANDS.values()), axis=0), strict=True))
    members, foreground = expected.mean(axis=0)
    observed = np.histogram(velocity, edges)[0].astype(float)
    return Prediction(edges, observed, members, foreground, bands, centre, width)


def _bin_edges(result: Result, centre: float, width: float) -> Floats:
    """Bins that widen away from the system, so that both its core and the foreground show."""
    velocity, reach = result.catalog.velocity, max(600.0, 10 * width)
    low, high = result._specification.window or (-np.inf, np.inf)
    low = max(low, centre - reach, min(velocity.min(), centre - 3 * width) - width / 2)
    high = min(high, centre + reach, max(velocity.max(), centre + 3 * width) + width / 2)
    ends = np.arcsinh((np.array([low, high]) - centre) / (2.5 * width))
    step = np.clip(0.8 / max(1.0, result.membership.sum()) ** 0.25, 0.08, 0.3)
    # Rounded, so that catalogues alike share one compiled program.
    count = int(np.clip(8 * np.ceil(np.ptp(ends) / step / 8), 8, 96))
    edges = centre + 2.5 * width * np.sinh(np.linspace(ends[0], ends[1], count + 1))
    return np.concatenate([[low], edges[1:-1], [high]])


def _grouped_model(result: Result, grid: Floats) -> tuple[MixtureModel, Floats]:
    """A model of typical stars, each at every velocity of the grid, and how many each stands for.

    The chemical index is left out, which integrates over it.
    """
    catalog, specification, radius = result.catalog, result._specification, radii(result)
    side = sides(result)
    keys = [
        np.searchsorted(np.quantile(values, cuts), values)
        for values, cuts in ((radius, _RADIUS_CUTS), (catalog.error, _ERROR_CUTS))
    ] + [side.astype(int) + 1]
    cell = np.ravel_multi_index(keys, [key.max() + 1 for key in keys])
    _, group, counts = np.unique(cell, return_inverse=True, return_counts=True)

    def mean(values: Floats) -> Floats:
        return np.bincount(group, values) / counts

    given = catalog.membership if specification.foreground == "membership" else None
    typical = Catalog(
        velocity=mean(catalog.velocity),
        error=np.sqrt(mean(catalog.error**2)),
        radius=None if catalog.radius is None else np.minimum(mean(radius), radius.max()),
        membership=None if given is None else np.clip(mean(given), 0, 1),
    )
    model = MixtureModel.build(typical, specification)
    stars = model.stars | {"velocity": grid[:, None], "side": mean(side)}
    if specification.foreground == "sample":
        # Kernels are at least 3 km/s wide, so merging those within 1 km/s changes nothing visible.
        centres, weights = np.array(specification.foreground_table)
        _, merged = np.unique(np.round(centres), return_inverse=True)
        totals = np.bincount(merged, weights) + 1e-300
        stars["log_foreground"] = kde_log_density(
            np.repeat(grid, len(typical)),
            np.tile(typical.error, len(grid)),
            np.bincount(merged, weights * centres) / totals,
            weights=totals,
            window=specification.window,
        ).reshape(len(grid), -1)
    return replace(model, stars=stars), counts.astype(float)


# Run once, so optimising it would take longer than it saves.
@partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
def _densities(model: MixtureModel, draws: Draws, counts: Floats) -> Array:
    """Stars per km/s, with the axes (draw, member or foreground, velocity)."""

    def one(parameters: Draws) -> Array:
        return jnp.exp(jnp.stack(model.log_components(parameters, model.stars))) @ counts

    return lax.map(one, draws)
