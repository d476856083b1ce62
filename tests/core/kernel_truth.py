"""The kernels as defined in Sanders & Evans (2020), and mpmath quadrature of their convolutions."""

import functools
import itertools
from typing import Any, NamedTuple

import mpmath as mp

from jaxnearnormal.core import kernels


class Definition(NamedTuple):
    """A kernel, and the density on [0, end] of one half at unit width, up to a factor x^(p - 1)."""

    kernel: Any
    half: Any
    end: float = mp.inf
    p: float = 1.0
    sides: tuple[int, ...] = (1, -1)


def gamma(beta, kernel=kernels.GammaKernel, sides=(1,)):
    return Definition(kernel(beta), lambda x: mp.exp(-x) / mp.gamma(beta), p=beta, sides=sides)


DEFINITIONS = {
    "uniform": Definition(kernels.UNIFORM, lambda x: 1, 1),
    "cosine": Definition(kernels.COSINE, lambda x: mp.pi / 2 * mp.cospi(x / 2), 1),
    "laplace": Definition(kernels.LAPLACE, lambda x: mp.exp(-x)),
    "gaussian": Definition(kernels.GAUSSIAN, lambda x: 2 * mp.npdf(x)),
    "gamma": gamma(2.6),
    "double-gamma": gamma(0.4, kernels.DoubleGammaKernel, (1, -1)),
    "cauchy": Definition(kernels.CAUCHY, lambda x: 2 / mp.pi / (1 + x**2)),
}


def _half_integral(definition, z, c, blur):
    """The mean of blur(z - c x, x) over one half, split wherever the integrand changes scale."""
    p = mp.mpf(definition.p)

    def smooth(x):
        return definition.half(x) * blur(z - c * x, x)

    def integrand(x):
        return smooth(x) * x ** (p - 1)

    finest = 1 / (1 + c * (1 + c + abs(z)))
    end = min(definition.end, mp.mpf(10) ** 22)
    points = {finest * 8**k for k in range(40)} | {end - finest * 8**k for k in range(12)}
    if c:
        peaks = [(z / c, c), ((z - 1 / c) / c, c), (z * c / (1 + c * c), 1 + c)]
        points |= {x + k / rate for x, rate in peaks for k in (-64, -12, -4, 0, 4, 12, 64)}
    points |= {p + k * mp.sqrt(p) for k in (-4, 0, 4, 12)}
    points = [*sorted(x for x in points if finest / 2 < x < end), mp.mpf(end)]
    heights = [abs(integrand(x)) for x in points]
    pieces = list(zip(itertools.pairwise(points), itertools.pairwise(heights), strict=True))
    # mpmath's tolerance is absolute, so the integrand is scaled to order one.
    first = points[0]
    size = max(abs(smooth(x)) for x in (0, first / 2)) * first**p
    size = max([size, *(min(h) * (b - a) for (a, b), h in pieces)])

    total = mp.quad(lambda v: smooth(first * v ** (1 / p)) * first**p / p / size, [0, 1])
    for (a, b), h in pieces:
        if max(h) * (b - a) > 1e-22 * size:
            total += mp.quad(lambda x: integrand(x) / size, [a, b], method="gauss-legendre")
    return total * size


def _mean(definition, w, parameters, s, blur):
    a, delta, b, w0 = (mp.mpf(float(value)) for value in parameters)
    t = mp.sqrt(1 + (b * float(s)) ** 2)
    z = b * (float(w) - w0) / t
    halves = [
        _half_integral(
            definition, side * z, a * (1 + side * delta) / t, functools.partial(blur, side)
        )
        for side in definition.sides
    ]
    return mp.fsum(halves) / len(halves), b / t


@mp.workdps(22)
def log_density(definition, w, parameters, s=0.0):
    value, jacobian = _mean(definition, w, parameters, s, lambda side, r, x: mp.exp(-r * r / 2))
    return float(mp.log(value * jacobian / mp.sqrt(2 * mp.pi)))


@mp.workdps(22)
def log_tails(definition, w, parameters, s=0.0):
    """Log cdf and log survival function, by quadrature of the smaller one."""
    for sign in (1, -1) if w < parameters.w0 else (-1, 1):
        tail, _ = _mean(
            definition, w, parameters, s, lambda side, r, x, sign=sign: mp.ncdf(sign * side * r)
        )
        if tail < 0.9:
            break
    return (float(mp.log(tail)), float(mp.log1p(-tail)))[::sign]


@mp.workdps(22)
def gradient(definition, w, a, delta):
    """Derivatives of the log-density in w and a, at b = 1, taken under the integral."""

    def mean(weight):
        def blur(side, r, x):
            return weight(side, r, x) * mp.exp(-r * r / 2)

        return _mean(definition, w, (a, delta, 1, 0), 0, blur)[0]

    density = mean(lambda side, r, x: 1)
    in_w = mean(lambda side, r, x: -side * r)
    in_a = mean(lambda side, r, x: (1 + side * mp.mpf(delta)) * x * r)
    return float(in_w / density), float(in_a / density)
