"""Where the chains start, and how they learn their mass matrix and step size."""

from collections.abc import Sequence

import numpy as np

from jaxnearnormal._types import Floats
from jaxnearnormal.sampling.chains import MOST_DENSE, Chains
from jaxnearnormal.sampling.mode import Mode

# Each window's share of the warm-up and its deepest tree; the mass matrix is renewed after each.
# While that matrix is poor, long trajectories cost much and teach little more than short ones.
_WINDOWS = ((0.04, 5), (0.06, 5), (0.1, 6), (0.2, 7), (0.35, 8))
_SETTLE = 0.25
# The last window is repeated, at most so often, while it changes some width by this factor.
_REPEATS, _UNSETTLED = 4, 3.0


def start_chains(chains: Chains, starts: Sequence[Floats], mode: Mode | None) -> None:
    """Scatter the chains about the mode if there is one, and otherwise about the starts."""
    noise = chains.rng.normal(size=(chains.options.chains, size := len(starts[0])))
    if mode:
        # Wider than the posterior, so that R-hat can tell whether the chains have met; but where
        # the posterior curves away from the Gaussian, not far up its walls.
        starts, offsets = [mode.position], 1.5 * noise @ mode.root.T
        ceiling = mode.potential + 10 + 4 * size
    else:
        offsets, ceiling = 0.5 * noise, np.inf

    def scatter(number: int, offset: Floats) -> Floats:
        start = starts[number % len(starts)]
        trials = (start + 0.7**power * offset for power in range(40))
        return next((x for x in trials if chains.potential(x)[0] < ceiling), start)

    positions = np.array(list(map(scatter, range(len(offsets)), offsets)))
    chains.place(positions, mode.root if mode else np.ones(size))
    if not mode:
        widths = np.maximum(np.abs(chains.state.gradient).mean(0), 1.0) ** -0.5
        chains.root = np.diag(widths) if size <= MOST_DENSE else widths


def warm_up(chains: Chains, target: float) -> None:
    for share, depth in _WINDOWS:
        change = _learn_metric(chains, share, target, depth)
    for _ in range(_REPEATS):
        if change < _UNSETTLED:
            break
        change = _learn_metric(chains, share, target, depth + 1)
    tune_step(chains, target)


def tune_step(chains: Chains, target: float) -> None:
    chains.run(round(_SETTLE * chains.options.warmup), target, adapt=True)
    chains.share_step()


def _learn_metric(chains: Chains, share: float, target: float, depth: int) -> float:
    """Run one window and renew the metric. Returns the largest factor by which a width changed."""
    length = max(3, round(share * chains.options.warmup))
    draws, old = chains.run(length, target, adapt=True, depth=depth), chains.root
    # The first fifth may still be on its way in. Chains in different modes must not stretch the
    # metric between them, so each is measured from its own mean.
    kept = (draws[name][:, length // 5 :].astype(float) for name in ("position", "gradient"))
    new = renewed_root(old, *(np.concatenate(x - x.mean(1, keepdims=True)) for x in kept))
    chains.root = new
    chains.share_step()
    factors = new / old if old.ndim == 1 else np.linalg.svdvals(np.linalg.solve(old, new))
    return max(factors.max(), 1 / factors.min())


def renewed_root(root: Floats, position: Floats, gradient: Floats) -> Floats:
    """The metric that makes both the centred draws and their gradients as round as they can be.

    It is the geometric mean of the draws' covariance and the inverse of the gradients', which
    needs far fewer draws than the covariance alone (Seyboldt et al., the nutpie sampler).
    """

    def covariance(rows: Floats) -> Floats:
        weight = len(root)  # in draws, of the metric that is being replaced
        return (rows.T @ rows + weight * np.eye(len(root))) / (len(rows) + weight)

    def power(matrix: Floats, exponent: float) -> Floats:
        values, axes = np.linalg.eigh(matrix)
        return axes * np.maximum(values, 1e-14 * values.max()) ** exponent @ axes.T

    if root.ndim == 1:
        position, gradient = position / root, gradient * root
    else:
        position, gradient = np.linalg.solve(root, position.T).T, gradient @ root
    # The widths come first, since the old ones may be too far out to be worth any draws.
    widths = np.sqrt((position.std(0) + 1e-9) / (gradient.std(0) + 1e-9))
    if root.ndim == 1:
        return root * widths
    spread, stiffness = covariance(position / widths), covariance(gradient * widths)
    half = power(stiffness, 0.5)
    return root * widths @ power(stiffness, -0.5) @ power(half @ spread @ half, 0.25)
