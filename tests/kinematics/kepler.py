"""Binary orbits by other means than the package's: SI units, bisection and random rotations."""

import numpy as np
from astropy import constants
from scipy import stats
from scipy.spatial.transform import Rotation

from jaxnearnormal.catalogs import Catalog, Epochs

GM, AU, DAY = constants.GM_sun.value, constants.au.value, 86400.0


def orbital_velocities(rng, days, mass=0.8, pericentre=0.21, period=(4.8, 2.3)):
    """Km/s at ``days``, which has shape (epoch, star), of Duquennoy & Mayor's (1991) binaries."""
    count = days.shape[1]
    trials = 4 * count + 200
    length = 10 ** rng.normal(*period, trials)
    q = stats.truncnorm(-0.13 / 0.42, 0.77 / 0.42, 0.23, 0.42).rvs(trials, rng)
    middling = stats.truncnorm(-0.31 / 0.17, 0.68 / 0.17, 0.31, 0.17).rvs(trials, rng)
    e = np.where(length > 1000, rng.triangular(0, 0.999, 0.999, trials), middling * (length > 11.6))
    rate = 2 * np.pi / (length * DAY)
    a = (GM * mass * (1 + q) / rate**2) ** (1 / 3)
    kept = np.flatnonzero(a * (1 - e) > pericentre * AU)[:count]
    q, e, rate, a = q[kept], e[kept], rate[kept], a[kept]

    mean = (rng.uniform(0, 2 * np.pi, count) + rate * days * DAY) % (2 * np.pi)
    low, step = np.zeros(mean.shape), np.pi
    for _ in range(24):
        low += step * (low + step - e * np.sin(low + step) < mean)
        step /= 2
    speed = q / (1 + q) * a * rate / (1 - e * np.cos(low)) / 1000
    sight = Rotation.random(count, rng).apply([0, 0, 1])
    return speed * (-np.sin(low) * sight[:, 0] + np.sqrt(1 - e**2) * np.cos(low) * sight[:, 1])


def observe(rng, systemic, fraction, days, error, floor=0.0, repeated=1.0, dated=True):
    """Stars seen on ``days`` (all but a share ``repeated`` once), and the truth."""
    count = len(systemic)
    time = np.add.outer(np.asarray(days, float), np.zeros(count))
    binary = rng.random(count) < fraction
    error = np.broadcast_to(error, time.shape)
    velocity = rng.normal(systemic, np.hypot(error, floor)) + binary * orbital_velocities(rng, time)
    seen = np.ones(time.shape, bool)
    seen[1:] = rng.random(count) < repeated
    star, precision = np.nonzero(seen)[1], seen / error**2
    epochs = Epochs(star, velocity[seen], error[seen], time[seen] + 55000 if dated else None)
    catalog = Catalog(
        velocity=np.average(velocity, 0, precision),
        error=precision.sum(0) ** -0.5,
        epochs=epochs if len(days) > 1 else None,
    )
    return catalog, binary
