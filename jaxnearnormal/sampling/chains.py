"""NUTS chains side by side, all served by one compiled program."""

import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from jaxnearnormal.sampling import nuts
from jaxnearnormal.sampling.density import potential_and_gradient
from jaxnearnormal.sampling.settings import Draws, FitOptions, Floats, core_count, tuned_jit

ROOM = 100
# With more parameters than this, warm-up has too few draws to learn a dense mass matrix.
MOST_DENSE = 100
_UNKNOWN = 1e30

compiled_potential = tuned_jit(potential_and_gradient)
_advance = partial(nuts.advance, room=ROOM)
_advance_one = tuned_jit(_advance)
_advance_all = tuned_jit(jax.vmap(_advance, in_axes=(None, 0, None, 0, None)))


class Chains:
    """The state of every chain, stacked on a first axis, and the metric that they share."""

    def __init__(
        self, density: Any, options: FitOptions, bar: tqdm, *, size: int, parallel: bool
    ) -> None:
        self.density, self.options, self.bar, self.parallel = density, options, bar, parallel
        # On a CPU, vectorised chains would all wait for the longest trajectory; threads do not.
        self.vectorised = parallel and options.jax_device().platform != "cpu"
        self.rng = np.random.default_rng(options.seed)
        self.keys = self.rng.integers(2**32, size=(options.chains, 2), dtype=np.uint32)
        # Short calls keep the bar moving and Ctrl-C working on large data.
        self.stride = int(np.clip(1e6 / max(size, 1), 1, ROOM))
        self.stopped = threading.Event()

    def potential(self, position: Floats) -> tuple[float, Floats]:
        """Minus the log density, or infinity where there is none, and its gradient."""
        if self.options.quick or self.vectorised:
            value, gradient = compiled_potential(self.density, position)
        else:
            # A step of length zero from a hopeless state is always accepted. So the NUTS program
            # gives the gradient, and the model need not be compiled a second time.
            still = nuts.step_averaging(np.array(-np.inf))
            chain = nuts.Chain(position, np.array(_UNKNOWN), 0 * position, still, still[3])
            root = np.zeros(position.shape * (2 if len(position) <= MOST_DENSE else 1))
            tuning = nuts.Tuning(root, np.float64(0), np.False_, 1)
            _, value, gradient, *_ = _advance_one(self.density, chain, tuning, self.keys[0], 1)[0]
        value, gradient = float(np.asarray(value)), np.asarray(gradient, float)
        usable = abs(value) < _UNKNOWN / 2 and np.isfinite(gradient).all()
        return value if usable else np.inf, gradient

    def place(self, positions: Floats, root: Floats) -> None:
        values, gradients = map(np.array, zip(*map(self.potential, positions), strict=True))
        averaging = nuts.step_averaging(np.full(len(positions), np.log(0.3)))
        self.state = nuts.Chain(positions, values, gradients, averaging, averaging[3])
        self.root = root

    def share_step(self) -> None:
        log_step = np.full(self.options.chains, np.median(self.state.averaging[1]), float)
        self.state = self.state._replace(averaging=nuts.step_averaging(log_step))

    def run(
        self, length: int, target: float, *, adapt: bool, depth: int = nuts.MAX_TREE_DEPTH
    ) -> Draws:
        """The next draws and their statistics, as (chain, draw, ...) arrays."""
        tuning = nuts.Tuning(self.root, np.float64(target), np.bool_(adapt), depth)
        self.bar.total = max(self.bar.total, self.bar.n + length * self.options.chains)
        if self.vectorised:
            self.state, draws = self._run(_advance_all, length, tuning, self.state, self.keys)
            return draws
        rows = [jax.tree.map(lambda x, i=i: x[i], self.state) for i in range(self.options.chains)]
        with ThreadPoolExecutor(core_count()) as pool:
            # Chains in threads would enter a sharded model's collectives in any order, and hang.
            each: Any = pool.map if self.parallel else map
            try:
                done = list(each(partial(self._run, _advance_one, length, tuning), rows, self.keys))
            except BaseException:
                self.stopped.set()
                raise
        self.state, draws = jax.tree.map(lambda *parts: np.stack(parts), *done)
        return draws

    def _run(
        self, advance: Any, length: int, tuning: nuts.Tuning, state: nuts.Chain, key: Any
    ) -> tuple[nuts.Chain, Draws]:
        axis, parts = key.ndim - 1, []
        with self.options.active():
            for done in range(0, length, self.stride):
                count = min(self.stride, length - done)
                state, rows = jax.device_get(advance(self.density, state, tuning, key, count))
                parts.append({name: x.take(np.arange(count), axis) for name, x in rows.items()})
                self.bar.update(count * (len(key) if axis else 1))
                if self.stopped.is_set():
                    break
        return state, joined(parts, axis)


def joined(parts: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *each: np.concatenate(each, axis), *parts)
