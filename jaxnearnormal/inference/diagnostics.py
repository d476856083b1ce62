"""Whether the data can say anything, in plain words."""

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.priors import LOG_UNIFORM
from jaxnearnormal.kinematics.specification import Specification
from jaxnearnormal.sampling import Draws, Floats


def data_warnings(
    catalog: Catalog, specification: Specification, posterior: Draws, membership: Floats
) -> list[str]:
    """Where the answer comes from the priors more than from the stars."""
    warnings = []
    for name in ("mu", "sigma", "rotation"):
        if name in posterior:
            warp = np.log if name in LOG_UNIFORM else np.asarray
            low, high = specification.priors[name]
            share = (warp(posterior[name]) - warp(low)) / (warp(high) - warp(low))
            if max((share < 0.05).mean((0, 1)).max(), (share > 0.95).mean((0, 1)).max()) > 0.025:
                warnings.append(
                    f"The posterior of {name} reaches the edge of its prior ({low:.3g} to "
                    f"{high:.3g} km/s), so its interval is set in part by that prior."
                )
    if "h4" not in posterior:
        return warnings
    if (members := membership.sum()) < 200:
        warnings.append(
            f"About {members:.0f} members are too few to constrain h4: it takes about 200 to "
            "detect negative kurtosis and 2000 for positive."
        )
    error = np.median(catalog.error[membership >= min(0.5, membership.max())])
    if error > 0.5 * (sigma := np.median(posterior["sigma"])):
        warnings.append(
            f"The typical velocity error ({error:.2g} km/s) is near the dispersion "
            f"({sigma:.2g} km/s), which blurs the shape: the data say little about h4."
        )
    low, high = specification.priors["h4"]
    filled = posterior["h4"].std((0, 1)) > 0.6 * (high - low) / np.sqrt(12)
    if filled.any():
        where = f" at {filled.sum()} of its {filled.size} knots" if filled.size > 1 else ""
        warnings.append(
            f"The posterior of h4 fills most of its prior{where}: the data do not constrain it."
        )
    return warnings
