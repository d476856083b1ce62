"""Independent values for the skewed near-normal density, and points to try it at."""

import functools

import jax
import mpmath as mp
import numpy as np
from scipy.special import eval_hermite, factorial

from jaxnearnormal.core import near_normal
from jaxnearnormal.core.calibration import skew
from jaxnearnormal.core.near_normal import H4_MAX, H4_MIN

# Every call is padded to this length, so that each function compiles once per precision.
BATCH = 8192


def batched(function):
    """``function`` of equally long vectors, for arguments of any shapes that broadcast."""
    compiled = jax.jit(function)

    def call(*arguments):
        arrays = np.broadcast_arrays(*(np.asarray(a, float) for a in arguments))
        size, shape = arrays[0].size, arrays[0].shape
        blocks = [np.resize(a, (-(-size // BATCH), BATCH)) for a in arrays]
        results = [compiled(*block) for block in zip(*blocks, strict=True)]
        return jax.tree.map(lambda *v: np.concatenate(v)[:size].reshape(shape), *results)

    return call


def with_slopes(function):
    """(x, h3, h4, error) -> the value, and its slopes in those four."""

    def scalar(x, h3, h4, error):
        value = function(x, 0.0, 1.0, h3=h3, h4=h4, error=error)
        return value.sum(), value

    def both(*arguments):
        slopes, value = jax.grad(scalar, (0, 1, 2, 3), has_aux=True)(*arguments)
        return value, slopes

    return batched(both)


density = with_slopes(near_normal.log_density)


@functools.cache
def members(calibration="exact"):
    return batched(lambda h3, h4: skew.members(h3, h4, calibration))


def hermite(n, w):
    """H_n of van der Marel & Franx (1993)."""
    return eval_hermite(n, w) / np.sqrt(2.0**n * factorial(n))


def region_points(count, seed=0, margin=0.0):
    """Random (h3, h4): a fifth on the rim, and a third crowding towards the Gaussian."""
    rng = np.random.default_rng(seed)
    h4 = rng.uniform(H4_MIN + margin, H4_MAX - margin, count)
    t = (2 * h4 - H4_MAX - H4_MIN) / (H4_MAX - H4_MIN)
    h3 = 0.14 * np.sqrt(1 - t**6) * np.clip(rng.uniform(-1.25, 1.25, count), -1, 1) * (1 - 1e-6)
    shrink = np.where(rng.random(count) < 1 / 3, 10 ** rng.uniform(-10, 0, count), 1)
    return h3 * shrink**0.75, h4 * shrink


def _half(laplace, z, a, survival):
    """Density or survival function of a x + n, for x exponential or uniform on [0, 1]."""
    if laplace:
        modified = mp.exp(1 / (2 * a * a) - z / a) * mp.ncdf(z - 1 / a)
        return mp.ncdf(-z) + modified if survival else modified / a
    if survival:
        inner, outer = (mp.npdf(t) - t * mp.ncdf(-t) for t in (z - a, z))
        return (inner - outer) / a
    return (mp.ncdf(a - z) - mp.ncdf(-z) if z > 0 else mp.ncdf(z) - mp.ncdf(z - a)) / a


@mp.workdps(60)
def mixture_truth(x, error, pair, survival=False):
    """The log density or log survival function of two members, from the paper's closed forms."""
    total = 0
    for laplace, member in enumerate(pair):
        weight, width, delta, core, shift = (mp.mpf(float(v)) for v in member)
        tau = mp.sqrt(core + mp.mpf(float(error)) ** 2)
        z, plus, minus = (float(x) - shift) / tau, width * (1 + delta), width * (1 - delta)
        ahead = _half(laplace, z, plus / tau, survival)
        if not survival:
            total += weight * (ahead + _half(laplace, -z, minus / tau, False)) / (2 * tau)
        elif laplace:
            total += weight * (ahead + mp.ncdf(-z) - minus / tau * _half(1, -z, minus / tau, 0)) / 2
        else:
            total += weight * (ahead + _half(0, z + minus / tau, minus / tau, True)) / 2
    return float(mp.log(total))
