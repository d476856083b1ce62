"""Notice a table that was cut in velocity before it reached us."""

import math

import numpy as np

from jaxnearnormal._types import Floats
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.guess.velocity import core_over_plateau
from jaxnearnormal.kinematics.offers import Doubt

_CORE = 3.0  # dispersions


def cut_warnings(catalog: Catalog, means: Floats, widths: Floats) -> list[str]:
    """A warning if the stars outside the system's peak end abruptly, well short of the foreground.

    The members' own tails thin out, and a foreground with these Gaussians would reach further.
    A cut that leaves no foreground at all looks like negative kurtosis, and cannot be noticed.
    """
    from scipy.special import ndtr

    velocity = catalog.velocity
    low, high = velocity.min(), velocity.max()
    mean, dispersion = core_over_plateau(velocity, catalog.error)
    reach = _CORE * np.hypot(dispersion, np.median(catalog.error))
    sharp = np.abs(velocity - mean) > _CORE * np.hypot(dispersion, catalog.error)
    evenness = 0.0  # the log likelihood of an even spread over that of an exponential fall
    for side in (-1, 1):
        excess = side * (velocity[sharp] - mean) - reach
        if len(excess := excess[excess > 0]) >= 3:
            evenness += len(excess) * (1 + math.log(excess.mean() / excess.max())) - 1
    below, start, end, above = (
        ndtr((edge - means) / widths) for edge in (low, mean - reach, mean + reach, high)
    )
    beyond = (np.minimum(below, start) + 1 - np.maximum(above, end)) / (start + 1 - end + 1e-300)
    if evenness < 3 or (1 - beyond.min()) ** sharp.sum() > 1e-3:
        return []
    text = (
        f"The velocities end abruptly at {low:.4g} and {high:.4g} km/s, as if the table had been "
        "cut there. The fit expects the foreground to go on, so it takes the stars that are left "
        "of it for members, which raises the dispersion and h4. Fit with "
        f"--window {math.floor(low)},{math.ceil(high)}, or with the limits of the cut."
    )
    return [Doubt(text, cause="membership", gravity=Doubt.WRONG)]
