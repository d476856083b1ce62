"""Whether the sampler worked, and whether the data can say anything, in plain words."""

from typing import Any

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference.chains import Draws
from jaxnearnormal.inference.convergence import convergence
from jaxnearnormal.inference.mode import Floats
from jaxnearnormal.inference.nuts import MAX_TREE_DEPTH
from jaxnearnormal.inference.sampling import Sample
from jaxnearnormal.kinematics.priors import LOG_UNIFORM
from jaxnearnormal.kinematics.specification import Specification


def diagnose(sample: Sample) -> dict[str, Any]:
    """The worst R-hat and ESS over all parameters, and the trajectories that went wrong."""
    if not sample.stats:
        return {"min_ess": None, "min_tail_ess": None, "max_rhat": None, "divergences": None}
    by_parameter = {name: convergence(draws) for name, draws in sample.posterior.items()}
    return {
        "min_ess": min(row["ess"] for row in by_parameter.values()),
        "min_tail_ess": min(row["tail_ess"] for row in by_parameter.values()),
        "max_rhat": max(row["rhat"] for row in by_parameter.values()),
        "divergences": int(sample.stats["diverging"].sum()),
        "truncated_trajectories": int((sample.stats["n_steps"] >= 2**MAX_TREE_DEPTH - 1).sum()),
        "gradients": int(sample.stats["n_steps"].sum()),
        "target_accept": sample.target_accept,
        "by_parameter": by_parameter,
    }


def sampler_warnings(sample: Sample, diagnostics: dict[str, Any]) -> list[str]:
    if not sample.stats:
        approximate = (
            "This quick fit is approximate: its errors come from a Gaussian about the posterior "
            "mode. Run the full fit before quoting them."
        )
        return [approximate] + ["The optimiser did not reach the mode."] * (not sample.found_mode)
    warnings = []
    if diagnostics["max_rhat"] >= 1.01:
        worst = max(diagnostics["by_parameter"].items(), key=lambda item: item[1]["rhat"])[0]
        warnings.append(
            f"The chains disagree (R-hat {diagnostics['max_rhat']:.3f} for {worst}; it should be "
            "under 1.01), so do not trust these results. Take more samples, or use fewer knots."
        )
    if (least := min(diagnostics["min_ess"], diagnostics["min_tail_ess"])) < 400:
        warnings.append(
            f"The draws are worth only {least:.0f} independent ones (aim for 400), so the "
            "intervals are noisy. Take more samples."
        )
    if diagnostics["divergences"]:
        warnings.append(
            f"{diagnostics['divergences']} trajectories diverged, so part of the posterior may "
            "have been missed. Use fewer knots or narrower priors."
        )
    return warnings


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
