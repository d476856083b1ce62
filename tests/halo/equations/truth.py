"""The Jeans equations by brute force: backward differences on 40,000 radii."""

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.linalg import solve_banded

from jaxnearnormal.halo import G

X = np.linspace(-12, 9, 40_001)
RADII = np.exp(X)


def _inward(rate, force):
    """dy/dx = rate y - force, by the second-order backward formula from the outer end."""
    step = X[1] - X[0]
    bands = np.array([np.full_like(X, 0.5), np.full_like(X, -2.0), 1.5 + step * rate])
    return solve_banded((0, 2), bands, step * force)


def moments(radius, density, log_tracer, beta, prime):
    """(direction, radius) arrays of dispersion and excess kurtosis, from values at ``RADII``."""
    mass = cumulative_simpson(4 * np.pi * density * RADII**3, x=X, initial=0)
    speed, slope = G * mass / RADII, np.gradient(log_tracer, X)
    s = _inward(-slope - 2 * beta, speed)
    v = _inward(-slope - 2 * prime, 3 * s * speed)
    # Differences of the logarithm keep their precision where 1 - beta' is tiny.
    gradient = -(1 - prime) * np.gradient(np.log(1 - prime), X)
    t = ((1 - prime) * (2 - prime) / 2 - gradient / 4) * v + 0.75 * (prime - beta) * s * speed

    stretch = np.cosh((np.arange(2000) + 0.5) / 2000 * np.arccosh(RADII[-1] / radius)[:, None])
    r, u = radius[:, None] * stretch, stretch**-2
    nu, s, v, t, beta, prime = (
        np.interp(np.log(r), X, y) for y in (log_tracer, s, v, t, beta, prime)
    )
    weight = r * np.exp(nu - nu[:, :1])
    mixed = 2 * (1 - prime) * u * (1 - u) * v
    second = [(1 - beta * u) * s, (1 - beta + beta * u) * s, (1 - beta) * s]
    fourth = [(1 - u) ** 2 * v + mixed + u * u * t, u * u * v + mixed + (1 - u) ** 2 * t, t]
    second, fourth = ((np.array(y) * weight).sum(-1) / weight.sum(-1) for y in (second, fourth))
    return np.sqrt(second), fourth / second**2 - 3
