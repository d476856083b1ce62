"""A simulated Fornax-like catalogue whose true profiles are known."""

import jax
import numpy as np

from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.core.calibration import symmetric_shape
from jaxnearnormal.kinematics.foreground import milky_way_gaussians

_SIZE = 16.0  # Plummer radius, arcmin
_FIELD = 40.0
_DENSITY_RATIO = 80.0
_INDEX_MEAN, _INDEX_SCATTER = (0.616, 0.5), (0.109, 0.3)


def simulate_fornax(stars: int = 2600, *, seed: int = 0) -> Catalog:
    """Members with rising sigma and falling h4, a Milky Way foreground, Mg indices and errors.

    ``catalog.source["truth"]`` holds the true parameters, with the profiles on a grid of radii.
    """
    rng = np.random.default_rng(seed)
    fornax = System.preset("fornax")
    grid = np.linspace(0, _FIELD, 81)
    sigma, h4 = 10 + 2 * np.tanh(grid / 20), 0.05 - 0.04 * np.tanh(grid / 25)
    with jax.enable_x64(True):
        core, spread, variance, quartic = map(np.asarray, jax.jit(symmetric_shape)(h4))

    # Radii follow members and foreground together, so each star is a member with the local odds.
    odds = _DENSITY_RATIO * (1 + (grid / _SIZE) ** 2) ** -2
    density = grid * (odds + 1)
    enclosed = np.append(0, np.cumsum(density[1:] + density[:-1]))
    radius = np.interp(rng.random(stars) * enclosed[-1], enclosed, grid)
    angle = rng.uniform(0, 2 * np.pi, stars)
    member = rng.random(stars) < np.interp(radius, grid, odds / (odds + 1))

    gaussian = rng.normal(size=stars) * np.interp(radius, grid, sigma * core**0.5)
    kernel = rng.laplace(size=stars) * np.interp(radius, grid, sigma * spread**0.5)
    means, widths = milky_way_gaussians(fornax.ra or 0.0, fornax.dec or 0.0)
    population = rng.choice(3, stars, p=[0.4, 0.35, 0.25])
    true = np.where(
        member, 55.3 + gaussian + kernel, rng.normal(means[population], widths[population])
    )
    error = 0.3 + 1.2 * rng.gamma(1.1, size=stars)
    index_error = 0.03 + 0.05 * rng.gamma(1.5, size=stars)
    scatter = np.hypot(np.where(member, *_INDEX_SCATTER), index_error)
    index = rng.normal(np.where(member, *_INDEX_MEAN), scatter)
    truth = {
        "radius": grid,
        "mu": np.full_like(grid, 55.3),
        "sigma": sigma,
        "h4": h4,
        "dispersion": sigma * variance**0.5,
        "excess_kurtosis": 12 * quartic / variance**2,
        "n_members": member.sum(),
        "density_ratio": _DENSITY_RATIO,
        "index_mean": _INDEX_MEAN,
        "index_scatter": _INDEX_SCATTER,
    }
    return Catalog(
        velocity=rng.normal(true, error),
        error=error,
        radius=radius,
        radius_unit="arcmin",
        x=radius * np.cos(angle),
        y=radius * np.sin(angle),
        index=np.where(rng.random(stars) < 0.9, index, np.nan),
        index_error=index_error,
        index_name="Mg",
        system=System(
            name="simulated Fornax",
            ra=fornax.ra,
            dec=fornax.dec,
            half_light_radius=_SIZE,
            distance=fornax.distance,
        ),
        notes=("These stars are simulated, not observed.",),
        source={
            "simulated": True,
            "seed": seed,
            "truth": {name: np.asarray(value).tolist() for name, value in truth.items()},
        },
    )
