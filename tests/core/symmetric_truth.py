"""The symmetric densities and their exact calibration in mpmath."""

import mpmath as mp


def log_density(w, laplace, core, spread, error=0):
    """Equations 30 and 41 of Sanders & Evans (2020), at the working precision."""
    tau, w = mp.sqrt(mp.mpf(core) + mp.mpf(error) ** 2), abs(mp.mpf(w))
    width = mp.sqrt(mp.mpf(spread) * (1 if laplace else 6))
    if laplace:
        total = sum(
            mp.exp(tau**2 / (2 * width**2) + v / width) * mp.ncdf(-tau / width - v / tau)
            for v in (w, -w)
        )
    else:
        total = mp.ncdf((width - w) / tau) - mp.ncdf((-width - w) / tau)
    return mp.log(total / (2 * width))


def convolution(w, laplace, core, spread, error=0):
    """The same density by quadrature of the convolution that defines it."""
    tau = mp.sqrt(mp.mpf(core) + mp.mpf(error) ** 2)
    width = mp.sqrt(mp.mpf(spread) * (1 if laplace else 6))
    if laplace:
        edges = [-mp.inf, *sorted({0, w}), mp.inf]
        total = mp.quad(lambda y: mp.exp(-abs(y) / width) * mp.npdf(w - y, 0, tau), edges)
    else:
        total = mp.quad(lambda y: mp.npdf(w - y, 0, tau), [-width, 0, width])
    return mp.log(total / (2 * width))


def widths(variance, quartic):
    """(laplace, core, spread) for a variance and a signed squared spread."""
    spread = mp.sqrt(abs(quartic))
    return quartic >= 0, variance - 2 * spread, spread
