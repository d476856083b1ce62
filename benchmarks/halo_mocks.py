"""Make flattened galaxies in equilibrium, with code that shares nothing with the Jeans solver.

    python benchmarks/halo_mocks.py FOLDER

Each is FOLDER/NAME.npz, with ``stars`` (x, y, z in kpc and vx, vy, vz in km/s) and the halo's
``density`` averaged over spheres of each ``radius``. The stars are massless. They are drawn in a
round halo from a function of the energy and the vector L. If the halo is to be flattened, their
orbits are then followed while it slowly changes shape, which also makes box orbits.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import cumulative_trapezoid

G = 4.30091727e-6
RADII = np.geomspace(1e-4, 300, 1500)
STARS = 30_000


class Galaxy(NamedTuple):
    inner_slope: float
    scale: float
    """Of the halo, in kpc. The stars' half-light radius is near 0.6."""
    sharpness: float
    radial: float
    """The cost of radial motion; under 1 makes the orbits radial."""
    tilt: tuple[float, float, float]
    """The cost of angular momentum about each axis; a cheap axis is a short one."""
    edge: float
    """How fast the distribution function falls; 5 is like a Plummer sphere."""
    halo_axes: tuple[float, float, float] = (1, 1, 1)


KINDS = {
    "disc": (1.0, (1.35, 1.35, 0.6), 7),
    "spindle": (0.9, (0.8, 0.8, 1.7), 6),
    "triaxial": (0.7, (1.6, 1.1, 0.75), 5.5),
    "triaxial-halo": (0.85, (1.1, 1.05, 0.9), 6, (1.3, 1.0, 0.75)),
    "spindle-halo": (0.8, (1, 1, 1), 8, (0.85, 0.85, 1.4)),
    "tangential": (1.4, (1.15, 1.15, 0.7), 6, (1.1, 1.1, 0.8)),
}
CORES = [(0.0, 1.5, 2.0), (0.0, 3.0, 1.0), (0.0, 1.0, 1.5)]
CUSPS = [(1.0, 3.0, 1.0), (1.0, 1.0, 1.0), (1.2, 2.0, 1.0)]
GALAXIES = {
    f"{name}-{kind}": Galaxy(*halos[number % 3], *orbits)
    for name, halos in (("core", CORES), ("cusp", CUSPS))
    for number, (kind, orbits) in enumerate(KINDS.items())
}


def integral(values: np.ndarray) -> np.ndarray:
    """Over the radius, from the centre."""
    return cumulative_trapezoid(values * RADII, np.log(RADII), initial=0) + values[0] * RADII[0] / 3


def density_and_mass(galaxy: Galaxy) -> tuple[np.ndarray, np.ndarray]:
    """With a circular speed of 16 km/s at 0.8 kpc."""
    x, (slope, _, sharp) = RADII / galaxy.scale, galaxy[:3]
    density = x**-slope * (1 + x**sharp) ** ((slope - 3) / sharp)
    mass = integral(4 * np.pi * RADII**2 * density)
    factor = 16**2 * 0.8 / G / np.interp(0.8, RADII, mass)
    return factor * density, factor * mass


def draw(galaxy: Galaxy, mass: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By Metropolis steps from points that were resampled from a broad distribution."""
    potential, speed = integral(G * mass / RADII**2), np.sqrt(G * mass / RADII)

    def log_f(stars: np.ndarray) -> np.ndarray:
        r = np.linalg.norm(stars[:, :3], axis=1)
        energy = np.interp(r, RADII, potential) + (stars[:, 3:] ** 2).sum(1) / 2
        circular = np.interp(energy, potential + speed**2 / 2, RADII * speed)
        momentum = np.cross(stars[:, :3], stars[:, 3:])
        cost = galaxy.radial * (circular - np.linalg.norm(momentum, axis=1))
        cost += np.linalg.norm(momentum * galaxy.tilt, axis=1)
        value = -galaxy.edge * np.log1p(cost / (6.0 * (galaxy.edge - 3.3)))
        return np.where(energy < np.interp(15.0, RADII, potential), value, -np.inf)

    stars = rng.normal(size=(20 * STARS, 6)) * [1, 1, 1, 14, 14, 14]
    r = np.exp(rng.normal(-0.2, 1.1, len(stars)))
    stars[:, :3] *= (r / np.linalg.norm(stars[:, :3], axis=1))[:, None]
    log_broad = -((np.log(r) + 0.2) ** 2) / 2.42 - 3 * np.log(r) - (stars[:, 3:] ** 2).sum(1) / 392
    weights = np.exp(log_f(stars) - log_broad)
    stars = stars[rng.choice(len(stars), STARS, p=weights / weights.sum())]
    now = log_f(stars)
    for _ in range(100):
        trial = stars + rng.normal(size=stars.shape) * [0.3, 0.3, 0.3, 5, 5, 5]
        then = log_f(trial)
        accept = np.log(rng.random(STARS)) < then - now
        stars[accept], now[accept] = trial[accept], then[accept]
    return stars


def deform(stars: np.ndarray, mass: np.ndarray, axes: tuple[float, ...]) -> np.ndarray:
    """Slowly add the quadrupole of a halo with these axes, which leaves its mean on spheres."""
    log_axes = np.log(axes) - np.log(axes).mean()
    quadrupole = -G * (mass * RADII**2 - 2 * integral(mass * RADII)) / RADII**3
    tables = jnp.array([G * mass / RADII**3, quadrupole, np.gradient(quadrupole, np.log(RADII))])
    step, steps = 0.004, 6000  # in kpc / (km/s): 75 orbits at 0.8 kpc

    def advance(number, state):
        position, velocity = state
        position += step / 2 * velocity
        square = (position**2).sum(0)
        place = jnp.clip(
            jnp.log(square / RADII[0] ** 2) / (2 * np.log(RADII[1] / RADII[0])), 0, 1498
        )
        index = place.astype(int)
        pull, level, rise = (t[index] + (place - index) * (t[index + 1] - t[index]) for t in tables)
        axes = log_axes[:, None] * jnp.sin(np.pi / 2 * jnp.minimum(number / (0.8 * steps), 1)) ** 2
        harmonic = (axes * position**2).sum(0) / square
        velocity -= (
            step * position * (pull + (rise * harmonic + 2 * level * (axes - harmonic)) / square)
        )
        return position + step / 2 * velocity, velocity

    return np.concatenate(jax.lax.fori_loop(0, steps, advance, (stars.T[:3], stars.T[3:]))).T


def main(folder: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    folder.mkdir(parents=True, exist_ok=True)
    for seed, (name, galaxy) in enumerate(GALAXIES.items()):
        density, mass = density_and_mass(galaxy)
        stars = draw(galaxy, mass, np.random.default_rng(seed))
        if len(set(galaxy.halo_axes)) > 1:
            stars = deform(stars, mass, galaxy.halo_axes)
        np.savez(folder / f"{name}.npz", stars=stars, radius=RADII, density=density)
        axes = np.median(np.abs(stars[:, :3]), 0)
        print(f"{name:20} axes {np.round(axes / axes.max(), 2)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
