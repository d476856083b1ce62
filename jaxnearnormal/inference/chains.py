"""Run NUTS chains side by side, and learn their shared mass matrix during warm-up."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from jaxnearnormal.inference import nuts
from jaxnearnormal.inference.convergence import convergence
from jaxnearnormal.inference.mode import Floats, Mode, Potential
from jaxnearnormal.inference.settings import FitOptions, tuned_jit
from jaxnearnormal.kinematics.model import MixtureModel

Draws = dict[str, NDArray[Any]]

_ROOM = 100
_DOUBLINGS = 2
_ENOUGH_PER_CHAIN = 300
_TARGETS = (0.75, 0.93, 0.99)
# Shares of the warm-up after each of which the mass matrix is renewed; the rest tunes the step.
_WINDOWS = (0.15, 0.25, 0.35)
_advance = partial(nuts.advance, room=_ROOM)
_advance_one = tuned_jit(_advance)
_advance_all = tuned_jit(jax.vmap(_advance, in_axes=(None, 0, None, 0, None)))


def run_nuts(
    model: MixtureModel, potential: Potential, mode: Mode, options: FitOptions
) -> tuple[Draws, float]:
    """Draws and statistics as (chain, draw, ...) arrays, and the target acceptance they took."""
    targets = _TARGETS if options.target_accept is None else (options.target_accept,)
    steps = options.chains * (options.warmup + options.samples)
    with tqdm(total=steps, desc="NUTS", disable=not options.progress, leave=False) as bar:
        chains = _Chains(model, potential, mode, options, bar)
        lengths = [round(share * options.warmup) for share in _WINDOWS]
        for length in lengths:
            chains.learn_metric(chains.run(length, targets[0], adapt=True))
        settle = options.warmup - sum(lengths)
        for attempt, target in enumerate(targets):
            if attempt:
                bar.total = bar.n + options.chains * (settle + options.samples)
            chains.run(settle, target, adapt=True)
            chains.share_step()
            draws = chains.run(options.samples, target, adapt=False)
            for _ in range(_DOUBLINGS if options.extend else 0):
                if draws["diverging"].any() or _has_mixed(draws["position"]):
                    break
                bar.total += draws["lp"].size
                more = chains.run(draws["lp"].shape[1], target, adapt=False)
                draws = {name: np.concatenate([draws[name], more[name]], 1) for name in draws}
            if not draws["diverging"].any():
                break
    del draws["gradient"]
    return draws, target


def _has_mixed(position: Floats) -> bool:
    worst = convergence(position)
    return worst["rhat"] < 1.008 and worst["ess"] > _ENOUGH_PER_CHAIN * len(position)


def renewed_root(root: Floats, position: Floats, gradient: Floats) -> Floats:
    """The metric that makes both the draws and their gradients as round as they can be.

    It is the geometric mean of the draws' covariance and the inverse of the gradients', which
    needs far fewer draws than the covariance alone (Seyboldt et al., the nutpie sampler).
    """

    def covariance(rows: Floats) -> Floats:
        rows = rows - rows.mean(axis=0)
        weight = len(root)  # in draws, of the metric that is being replaced
        return (rows.T @ rows + weight * np.eye(len(root))) / (len(rows) + weight)

    def power(matrix: Floats, exponent: float) -> Floats:
        values, axes = np.linalg.eigh(matrix)
        return axes * values**exponent @ axes.T

    spread, stiffness = covariance(np.linalg.solve(root, position.T).T), covariance(gradient @ root)
    half = power(stiffness, 0.5)
    return root @ power(stiffness, -0.5) @ power(half @ spread @ half, 0.25)


class _Chains:
    """The state of every chain, stacked on a first axis."""

    def __init__(
        self, model: MixtureModel, potential: Potential, mode: Mode, options: FitOptions, bar: tqdm
    ) -> None:
        self.model, self.options, self.bar, self.root = model, options, bar, mode.root
        rng = np.random.default_rng(options.seed)
        self.keys = rng.integers(2**32, size=(options.chains, 2), dtype=np.uint32)
        # Spread wider than the posterior, so that R-hat can tell whether the chains have met.
        starts = (
            mode.position + 1.5 * rng.normal(size=(options.chains, len(self.root))) @ self.root.T
        )
        values, gradients = map(np.array, zip(*map(potential, starts), strict=True))
        averaging = nuts.step_averaging(np.full(options.chains, np.log(0.3)))
        self.state = nuts.Chain(starts, values, gradients, averaging, averaging[3])
        # Short calls keep the bar moving and Ctrl-C working on large catalogues.
        self.stride = int(np.clip(1e6 / len(model.stars["velocity"]), 1, _ROOM))
        self.stopped = threading.Event()

    def learn_metric(self, draws: Draws) -> None:
        # The first fifth may still be on its way in from the start.
        kept = (draws[name][:, draws[name].shape[1] // 5 :] for name in ("position", "gradient"))
        self.root = renewed_root(self.root, *(np.concatenate(rows, dtype=float) for rows in kept))
        self.share_step()

    def share_step(self) -> None:
        log_step = np.full(self.options.chains, np.median(self.state.averaging[1]), float)
        self.state = self.state._replace(averaging=nuts.step_averaging(log_step))

    def run(self, length: int, target: float, *, adapt: bool) -> Draws:
        tuning = nuts.Tuning(self.root, np.float64(target), np.bool_(adapt))
        if self.options.jax_device().platform != "cpu":
            self.state, draws = self._run(_advance_all, length, tuning, self.state, self.keys)
            return draws
        # On a CPU, vectorised chains would all wait for the longest trajectory; threads do not.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        rows = [jax.tree.map(lambda x, i=i: x[i], self.state) for i in range(self.options.chains)]
        with ThreadPoolExecutor(cores) as pool:
            try:
                results = list(
                    pool.map(partial(self._run, _advance_one, length, tuning), rows, self.keys)
                )
            except BaseException:
                self.stopped.set()
                raise
        self.state, draws = jax.tree.map(lambda *each: np.stack(each), *results)
        return draws

    def _run(
        self, advance: Any, length: int, tuning: nuts.Tuning, state: nuts.Chain, key: NDArray[Any]
    ) -> tuple[nuts.Chain, Draws]:
        axis, parts = key.ndim - 1, []
        with self.options.active():
            for done in range(0, length, self.stride):
                count = min(self.stride, length - done)
                state, rows = jax.device_get(advance(self.model, state, tuning, key, count))
                parts.append({name: x.take(np.arange(count), axis) for name, x in rows.items()})
                self.bar.update(count * (len(key) if axis else 1))
                if self.stopped.is_set():
                    break
        return state, jax.tree.map(lambda *each: np.concatenate(each, axis), *parts)
