"""The ellipsoid's moments against those of oblate galaxies drawn from distribution functions.

The halo is the true one. The tracer and the anisotropies are measured from the stars in space, so
nothing is fitted to the moments on the sky.
"""

import jax
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import betaln

from jaxnearnormal import halo
from tests.core.compilation import light_compilation  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("light_compilation")]
HALOS = {"core": (7e7, 2.0, 0.0), "cusp": (2.2e7, 1.5, 1.0)}
solve = jax.jit(halo.solve_ellipsoid)


def edge_on(ratio, density, radius, *slopes):
    """A double power law in R^2 + (z / ratio)^2."""
    circularised = halo.DoublePowerLaw(density / ratio**0.5, radius * ratio**0.5, *slopes)
    return halo.Ellipsoid(circularised, ratio, ratio**-0.5)


def likeliest_tracer(position):
    """The axis ratio, the scale radius and the three slopes of a double power law."""
    across, along = (position[:, :2] ** 2).sum(1), position[:, 2] ** 2

    def cost(values):
        ratio, radius, inner, outer, sharp = values
        x = np.log((across + along / ratio**2) / radius**2) / 2
        total = np.log(ratio * radius**3 / sharp) + betaln((3 - inner) / sharp, (outer - 3) / sharp)
        return total + np.mean(inner * x + (outer - inner) / sharp * np.logaddexp(0, sharp * x))

    bounds = [(0.3, 1.5), (0.3, 20), (-1, 2), (3.5, 30), (0.5, 5)]
    return minimize(cost, [0.8, 1.5, 0, 6, 2], bounds=bounds, tol=1e-12).x


def anisotropies(position, velocity):
    r = np.linalg.norm(position, axis=1)
    radial = (position * velocity).sum(1) ** 2 / r**2
    across, shells = ((velocity**2).sum(1) - radial) / 2, np.argsort(r).reshape(30, -1)
    middle = np.median(r[shells], 1)
    bends = [-np.log(1 - halo.AnisotropySpline(0.0, each, 1.0)(middle)) for each in np.eye(3)]
    basis = np.vstack([np.column_stack([np.ones(30), *bends]), 0.1 * np.eye(4)])
    for above, below in ((across, radial), (3 * across * radial, radial**2)):
        ratio = above[shells].sum(1) / below[shells].sum(1)
        centre, *rest = np.linalg.lstsq(basis, np.append(-np.log(ratio), np.zeros(4)))[0]
        yield halo.AnisotropySpline(centre, np.array(rest), 1.0)


def moments(second, fourth):
    """ln(dispersion) and the kurtosis in each cell, from the stars' v^2 and v^4."""
    return np.array([np.log(second.mean(-1)) / 2, fourth.mean(-1) / second.mean(-1) ** 2])


def errors_beyond_noise(stars, name, dark_ratio):
    """The rms over 15 cells of equal numbers of stars, along the line of sight."""
    ratio, *tracer = likeliest_tracer(stars[:, :3])
    x, y, speed = stars[:, 0], stars[:, 2], stars[:, 4]
    rings = np.argsort(np.hypot(x, y / ratio)).reshape(5, -1)
    cells = np.take_along_axis(rings, np.argsort(np.abs(y / x)[rings]), 1).reshape(15, -1)
    dark, light = edge_on(dark_ratio, *HALOS[name], 3.0, 1.0), edge_on(ratio, 1.0, *tracer)
    some = cells[:, ::4]
    orbits = anisotropies(stars[:, :3], stars[:, 3:])
    found = jax.device_get(solve(x[some], y[some], dark, light, *orbits, scale=1.0))
    model = moments(found.dispersion**2, (found.excess_kurtosis + 3) * found.dispersion**4)
    resampled = speed[cells][:, np.random.default_rng(0).integers(2000, size=(100, 2000))]
    noise = moments(resampled**2, resampled**4).var(-1)
    off = model - moments(speed[cells] ** 2, speed[cells] ** 4)
    return np.sqrt(np.maximum((off**2 - noise).mean(1), 0))


@pytest.mark.parametrize("name", HALOS)
@pytest.mark.parametrize(("kind", "dark_ratio"), [("oblate", 1.0), ("oblate-halo", 0.65)])
def test_oblate_galaxies_seen_edge_on(data_dir, name, kind, dark_ratio):
    stars = np.load(data_dir / "flattened" / f"{name}-{kind}.npz")["stars"].astype(float)
    dispersion, kurtosis = errors_beyond_noise(stars, name, dark_ratio)
    # In a flattened core, orbits do not keep their planes, so the method is less accurate.
    boxes = name == "core" and dark_ratio < 1
    assert dispersion < (0.045 if boxes else 0.02)
    assert kurtosis < (0.085 if boxes else 0.07)
