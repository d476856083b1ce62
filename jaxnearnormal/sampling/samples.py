"""What the sampler returns: draws, and whether to trust them."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxnearnormal._types import Arrays
from jaxnearnormal.sampling.convergence import convergence
from jaxnearnormal.sampling.nuts import MAX_TREE_DEPTH
from jaxnearnormal.sampling.storage import write_samples

_MOST_LINES = 60


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Draws from a posterior. Printing them gives a table of estimates, and any warnings."""

    posterior: Arrays
    """Each quantity as a (chain, draw, ...) array."""
    sample_stats: Arrays
    """NUTS statistics as (chain, draw) arrays, under ArviZ's names; empty for a quick fit."""
    diagnostics: dict[str, Any]
    """The worst R-hat and ESS, those of each quantity, and the trajectories that went wrong."""
    warnings: list[str]
    """In plain words, what is wrong with the sampling."""

    @classmethod
    def from_draws(
        cls,
        posterior: Arrays,
        stats: Arrays,
        target_accept: float | None = None,
        troubles: Sequence[str] = (),
    ) -> "Samples":
        """Diagnose draws. ``troubles`` are warnings that the draws alone would not show."""
        if not stats:
            unknown = dict.fromkeys(("min_ess", "min_tail_ess", "max_rhat", "divergences"))
            approximate = (
                "This quick fit is approximate: its errors come from a Gaussian about the "
                "posterior mode. Run the full fit before quoting them."
            )
            return cls(posterior, stats, unknown, [approximate, *troubles])
        # A constant among quantities that move was never meant to.
        moving = {name: x for name, x in posterior.items() if (x != x[:1, :1]).any()}
        each = {name: convergence(x) for name, x in (moving or posterior).items()}
        diagnostics = {
            "min_ess": min(row["ess"] for row in each.values()),
            "min_tail_ess": min(row["tail_ess"] for row in each.values()),
            "max_rhat": max(row["rhat"] for row in each.values()),
            "divergences": int(stats["diverging"].sum()),
            "truncated_trajectories": int(np.sum(stats.get("reached_max_treedepth", 0))),
            "gradients": int(stats["n_steps"].sum()),
            "target_accept": target_accept,
            "by_parameter": each,
        }
        return cls(posterior, stats, diagnostics, [*_warnings(diagnostics), *troubles])

    def save(self, path: str | PathLike[str]) -> None:
        """Write a netCDF file that ``arviz.from_netcdf`` opens, replacing any that is there."""
        groups = {"posterior": self.posterior, "sample_stats": self.sample_stats}
        write_samples(Path(path), groups, diagnostics=self.diagnostics, warnings=self.warnings)

    def __repr__(self) -> str:
        chains, draws = next(iter(self.posterior.values())).shape[:2]
        return f"<Samples of {', '.join(self.posterior)}: {chains} x {draws} draws>"

    def __str__(self) -> str:
        rows = [["", "mean", "sd", "16%", "median", "84%", "ESS", "R-hat"]]
        most = max(4, _MOST_LINES // len(self.posterior))
        for name, draws in self.posterior.items():
            for index, _ in zip(np.ndindex(draws.shape[2:]), range(most), strict=False):
                x = draws[:, :, *index].astype(float)
                numbers = x.mean(), x.std(), *np.percentile(x, [16, 50, 84])
                decimals = int(np.clip(1 - np.floor(np.log10(np.nan_to_num(x.std()) or 1)), 0, 15))
                rows.append([f"{name}{list(index) or ''}", *(f"{n:.{decimals}f}" for n in numbers)])
                if self.sample_stats and np.ptp(x):
                    found = convergence(x)
                    rows[-1] += [f"{found['ess']:.0f}", f"{found['rhat']:.3f}"]
            if draws[0, 0].size > most:
                rows.append([f"({draws[0, 0].size - most} more)"])
        widths = [max(len(row[i]) for row in rows if i < len(row)) for i in range(len(rows[0]))]
        lines = ["  ".join(map(str.rjust, row, widths)) for row in rows]
        return "\n".join(lines + [f"Warning: {text}" for text in self.warnings])


def _warnings(diagnostics: dict[str, Any]) -> list[str]:
    warnings = []
    if diagnostics["max_rhat"] >= 1.01:
        worst = max(diagnostics["by_parameter"].items(), key=lambda item: item[1]["rhat"])[0]
        warnings.append(
            f"The chains disagree (R-hat {diagnostics['max_rhat']:.3f} for {worst}; it should be "
            "under 1.01), so do not trust these results. Take more samples, or simplify the model."
        )
    if (least := min(diagnostics["min_ess"], diagnostics["min_tail_ess"])) < 400:
        warnings.append(
            f"The draws are worth only {least:.0f} independent ones (aim for 400), so the "
            "intervals are noisy. Take more samples."
        )
    if diagnostics["divergences"]:
        warnings.append(
            f"{diagnostics['divergences']} trajectories diverged, so part of the posterior may "
            "have been missed. Use fewer parameters or narrower priors."
        )
    if diagnostics["truncated_trajectories"]:
        warnings.append(
            f"{diagnostics['truncated_trajectories']} trajectories hit the tree depth limit of "
            f"{MAX_TREE_DEPTH}, so the chains move slowly along some direction. Take a longer "
            "warm-up, or use parameters that the data tell apart."
        )
    return warnings
