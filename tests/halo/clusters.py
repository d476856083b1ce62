"""Stars of a Plummer sphere, drawn from distribution functions with none of the package's code."""

import numpy as np
from scipy.interpolate import CubicSpline

G = 4.300917e-6


def _directions(rng, count):
    vectors = rng.normal(size=(count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _draw(rng, grid, density):
    """One value from each row's density."""
    shares = np.cumsum(density, 1) - density / 2
    pairs = zip(shares / shares[:, -1:], rng.random(len(density)), strict=True)
    return np.array([np.interp(u, row, grid) for row, u in pairs])


def _places(rng, count):
    radius = (rng.uniform(0, 0.99, count) ** (-2 / 3) - 1) ** -0.5
    return radius[:, None], _directions(rng, count)


def isotropic(rng, count, mass, size):
    """Positions (kpc) and velocities (km/s), from f = E^(7/2)."""
    (r, outward), q = _places(rng, count), np.linspace(0, 1, 400)
    share = _draw(rng, q, np.tile(q**2 * (1 - q**2) ** 3.5, (count, 1)))[:, None]
    escape = np.sqrt(2 * G * mass / size / np.hypot(1, r))
    return size * r * outward, share * escape * _directions(rng, count)


def about_a_black_hole(rng, count, mass, size, black_hole):
    """The same for beta = -1/2, which a core around a point mass needs (An & Evans 2006).

    Then f = L g(E), where g is the second derivative of density / r in the potential.
    """

    def depth(r):
        return 1 / np.hypot(1, r) + black_hole / mass / r

    r = np.geomspace(1e3, 1e-3, 1500)
    g = CubicSpline(depth(r), (1 + r**2) ** -2.5 / r).derivative(2)
    (r, outward), q = _places(rng, count), np.linspace(0, 1, 400)
    share = _draw(rng, q, q**3 * np.maximum(g(depth(r) * (1 - q**2)), 0))[:, None]
    angles = np.linspace(0, np.pi, 400)
    angle = _draw(rng, angles, np.tile(np.sin(angles) ** 2, (count, 1)))[:, None]
    across = np.cross(outward, _directions(rng, count))
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    speed = share * np.sqrt(2 * G * mass / size * depth(r))
    return size * r * outward, speed * (np.cos(angle) * outward + np.sin(angle) * across)
