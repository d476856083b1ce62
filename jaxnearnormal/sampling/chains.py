"""NUTS chains side by side, all served by one compiled program."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from scipy import special
from tqdm import tqdm

from jaxnearnormal._threads import core_count
from jaxnearnormal._types import Arrays, Floats
from jaxnearnormal.options.sampler import FitOptions
from jaxnearnormal.sampling import nuts
from jaxnearnormal.sampling.runtime.compiling import tuned_jit
from jaxnearnormal.sampling.runtime.idle import compile_beside_chores
from jaxnearnormal.sampling.together import call, out_of_turn

ROOM = 100
# With more parameters than this, warm-up has too few draws to learn a dense mass matrix.
MOST_DENSE = 100
_UNKNOWN = 1e30


def _potential(density: Any, position: Floats) -> Any:
    return jax.value_and_grad(density)(position)


compiled_potential = tuned_jit(_potential)
_advance_one = tuned_jit(nuts.advance)
_advance_all = jax.vmap(nuts.advance, in_axes=(None, 0, None, 0, None))


class Chains:
    """The state of every chain, stacked on a first axis, and the metric that they share."""

    def __init__(
        self, density: Any, options: FitOptions, bar: tqdm, *, size: int, parallel: bool
    ) -> None:
        self.density, self.options, self.bar, self.parallel = density, options, bar, parallel
        self.vectorised = parallel and options.vectorised
        self.rng = np.random.default_rng(options.seed)
        self.streams = self.rng.spawn(options.chains)
        # Short calls keep the bar moving and Ctrl-C working on large data.
        self.stride = int(np.clip(1e6 / max(size, 1), 1, ROOM))
        self.stopped: Callable[[], bool] = lambda: False
        self._still: Any = None

    def potential(self, position: Floats) -> tuple[float, Floats]:
        """Minus the log density, or infinity where there is none, and its gradient."""
        if self.vectorised:
            value, gradient = call(_potential, self.density, position, urgent=True)
        elif self.options.quick:
            value, gradient = compiled_potential(self.density, position)
        else:
            # A step of length zero from a hopeless state is always accepted. So the NUTS program
            # gives the gradient, and the model need not be compiled a second time.
            first = self._still is None
            averaging, tuning, noise = self._still or self._stand_still(len(position))
            chain = nuts.Chain(position, np.array(_UNKNOWN), 0 * position, averaging)
            if first and self.parallel:
                compile_beside_chores(_advance_one, self.density, chain, tuning, noise, 1)
            _, value, gradient, _ = _advance_one(self.density, chain, tuning, noise, 1)[0]
        value, gradient = float(np.asarray(value)), np.asarray(gradient, float)
        usable = abs(value) < _UNKNOWN / 2 and np.isfinite(gradient).all()
        return value if usable else np.inf, gradient

    def _stand_still(self, size: int) -> Any:
        root = np.zeros((size, size) if size <= MOST_DENSE else size)
        tuning = nuts.Tuning(root, np.float64(0), np.False_, 1)
        noise = np.zeros((ROOM, size + nuts.UNIFORMS))
        still = nuts.step_averaging(np.array(-np.inf)), tuning, noise
        self._still = jax.device_put(still) if self.parallel else still
        return self._still

    def place(self, positions: Floats, root: Floats) -> None:
        values, gradients = map(np.array, zip(*map(self.potential, positions), strict=True))
        averaging = nuts.step_averaging(np.full(len(positions), np.log(0.3)))
        self.state = nuts.Chain(positions, values, gradients, averaging)
        self.root = root

    def share_step(self) -> None:
        log_step = np.full(self.options.chains, np.median(self.state.averaging[1]), float)
        self.state = self.state._replace(averaging=nuts.step_averaging(log_step))

    def run(
        self, length: int, target: float, *, adapt: bool, depth: int = nuts.MAX_TREE_DEPTH
    ) -> Arrays:
        """The next draws and their statistics, as (chain, draw, ...) arrays."""
        tuning = nuts.Tuning(self.root, np.float64(target), np.bool_(adapt), depth)
        self.bar.total = max(self.bar.total, self.bar.n + length * self.options.chains)
        if self.vectorised:
            advance = partial(call, _advance_all)
            self.state, rows = self._run(advance, length, tuning, self.state, self.streams)
            return nuts.unpack(rows)

        def alone(i: int) -> Any:
            state = jax.tree.map(lambda x: x[i], self.state)
            return self._run(_advance_one, length, tuning, state, [self.streams[i]])

        with out_of_turn() as self.stopped, ThreadPoolExecutor(core_count()) as pool:
            try:
                # In threads, chains would enter a sharded model's collectives in any order.
                each: Any = pool.map if self.parallel else map
                done = list(each(alone, range(self.options.chains)))
            except BaseException:
                self.stopped = lambda: True
                raise
        self.state, rows = jax.tree.map(lambda *parts: np.stack(parts), *done)
        return nuts.unpack(rows)

    def _run(
        self, advance: Any, length: int, tuning: nuts.Tuning, state: nuts.Chain, streams: list[Any]
    ) -> tuple[nuts.Chain, Floats]:
        *batch, size = state.position.shape
        parts = []
        with self.options.active():
            for done in range(0, length, self.stride):
                count = min(self.stride, length - done)
                noise = np.zeros((len(streams), ROOM, size + nuts.UNIFORMS))
                for stream, own in zip(streams, noise, strict=True):
                    stream.random(out=own[:count])
                noise[:, :count, :size] = special.ndtri(noise[:, :count, :size])
                noise = noise if batch else noise[0]
                state, rows = jax.device_get(advance(self.density, state, tuning, noise, count))
                parts.append(rows[..., :count, :])
                self.bar.update(count * len(streams))
                if self.stopped():
                    break
        return state, np.concatenate(parts, -2)
