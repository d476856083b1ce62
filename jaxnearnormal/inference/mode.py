"""The posterior mode by L-BFGS, and the Gaussian that fits the posterior around it.

The loops run in Python around one compiled gradient: compiling a loop would cost more than all
the calls do.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Potential = Callable[[Floats], tuple[float, Floats]]

_LBFGS = optax.scale_by_lbfgs(memory_size=20)
_direction = jax.jit(_LBFGS.update)
_forget = jax.jit(_LBFGS.init)
# Every prior is about this wide, or narrower, on the unconstrained scale.
_WIDEST = 2.0


class Mode(NamedTuple):
    position: Floats
    root: Floats
    """A matrix whose product with its transpose is the approximate posterior covariance."""
    converged: bool


def find_mode(potential: Potential, start: Floats) -> Mode:
    if not np.isfinite(potential(start)[0]):
        raise ValueError(
            "the model gives the data no probability at its starting point; "
            "check the priors, the tracer density and the velocities' unit"
        )
    position, root = start, _covariance_root(potential, start)
    for _ in range(5):
        position = _descend(potential, position, root)
        root = _covariance_root(potential, position)
        # The Newton step that remains, in standard deviations.
        if np.abs(root.T @ potential(position)[1]).max() < 0.1:
            return Mode(position, root, True)
    return Mode(position, root, False)


def _descend(potential: Potential, origin: Floats, root: Floats) -> Floats:
    """L-BFGS with a backtracking line search, in coordinates that ``root`` makes round."""
    point = np.zeros_like(origin)
    value, gradient = potential(origin)
    memory = _forget(point)
    for _ in range(300):
        slope = root.T @ gradient
        direction, memory = _direction(slope, memory, point)
        direction = np.asarray(direction, float)
        if not direction @ slope > 0:
            direction, memory = slope, _forget(point)
        longest = min(1.0, 1 / max(np.abs(root @ direction).max(), 1e-30))
        for step in longest * 0.5 ** np.arange(20):
            trial, trial_gradient = potential(origin + root @ (point - step * direction))
            if trial < value - 1e-4 * step * (direction @ slope):
                break
        else:
            break
        point, value, gradient = point - step * direction, trial, trial_gradient
        if np.abs(root.T @ gradient).max() < 1e-2:
            break
    return origin + root @ point


def _covariance_root(potential: Potential, position: Floats) -> Floats:
    """From differences of the gradient over about one standard deviation.

    The Hessian at a point would mislead: its h4 entry is infinite at h4 = 0.
    """
    steps = np.full(len(position), 0.02)
    for _ in range(2):
        rows = [potential(position + s)[1] - potential(position - s)[1] for s in np.diag(steps)]
        hessian = np.nan_to_num(np.array(rows) / (2 * steps[:, None]))
        steps = np.maximum(np.abs(np.diag(hessian)), 1.0) ** -0.5
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.sqrt(np.maximum(np.abs(curvatures), _WIDEST**-2))
