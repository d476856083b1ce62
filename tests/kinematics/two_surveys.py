"""Two surveys of Gaussian stars, drawn without any of the package's code."""

import numpy as np

MEAN, DISPERSION, OFFSET = 55.0, 10.0, 2.0
SYSTEM = {"ra": 40.0, "dec": -34.5, "half_light_radius": 15.0, "distance": 140.0}


def two_surveys(seed, stars=3000, shared=0.2, wild=0.03, foreground=0.0, uniform=False):
    """The second reads 2 km/s high, quotes half its true errors, and has some wild values."""
    rng = np.random.default_rng(seed)
    radius = 0.25 / np.sqrt(1 / rng.uniform(0, 0.9, stars) - 1)
    angle, true = rng.uniform(0, 2 * np.pi, stars), rng.normal(MEAN, DISPERSION, stars)
    other = rng.random(stars) < foreground
    true[other] = rng.normal(30, 60, other.sum())
    radius[other] = 0.75 * np.sqrt(rng.random(other.sum()))
    ra = 40 + radius * np.cos(angle) / np.cos(np.radians(34.5))
    dec, lot = -34.5 + radius * np.sin(angle), rng.random(stars)
    tables = []
    for second, rows in enumerate([lot < (1 + shared) / 2, lot > (1 - shared) / 2]):
        count = rows.sum()
        error = rng.uniform(2, 5, count) if second else rng.uniform(0.5, 2.5, count)
        velocity = true[rows] + second * OFFSET + rng.normal(0, error)
        jump = rng.uniform(-150, 150, count) if uniform else rng.normal(0, 50, count)
        velocity += second * (rng.random(count) < wild) * jump
        index = (
            rng.normal(-1.5 + other[rows], 0.3)
            if second
            else rng.normal(0.4 + 0.3 * other[rows], 0.1)
        )
        tables.append(
            {"ra": ra[rows] + rng.normal(0, 3e-5, count), "dec": dec[rows], "vlos": velocity}
            | {"e_vlos": error / (1 + second), "feh" if second else "SigMg": index}
        )
    return tables
