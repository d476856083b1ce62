"""Rank-normalised split R-hat and effective sample sizes (Vehtari et al. 2021), from ArviZ."""

import numpy as np

from jaxnearnormal.inference.mode import Floats


def convergence(draws: Floats) -> dict[str, float]:
    """The worst R-hat, bulk ESS and tail ESS among the elements of a (chain, draw, ...) array."""
    from arviz_stats.base import array_stats

    rows = np.moveaxis(draws.reshape(*draws.shape[:2], -1), -1, 0).astype(float)
    if (fixed := np.ptp(rows, axis=(1, 2)) == 0).any() and not fixed.all():
        rows = rows[~fixed]
    # R-hat needs two chains, so a lone chain is compared with itself in halves.
    halves = rows[..., : rows.shape[-1] // 2 * 2].reshape(len(rows), 2, -1)
    with np.errstate(all="ignore"):
        rhat = array_stats.rhat(rows if len(draws) > 1 else halves)
        bulk = array_stats.ess(rows)
        tail = array_stats.ess(rows, method="tail", prob=(0.05, 0.95))
    # A chain that never moved gives NaN, which must count as bad.
    return {
        "rhat": float(np.nan_to_num(rhat, nan=99, posinf=99).max()),
        "ess": float(np.nan_to_num(bulk).min()),
        "tail_ess": float(np.nan_to_num(tail).min()),
    }
