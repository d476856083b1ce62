"""Many fits at once, whatever their models.

This is for a GPU. Each fit runs unchanged in a thread of its own, and the threads take turns. When
a fit needs its compiled program it waits until all have asked, and one vectorised call answers all
those whose models have the same structure and shapes.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxnearnormal.options.sampler import FitOptions
from jaxnearnormal.sampling.runtime.compiling import tuned_jit

_LANES = 64  # the most fits in one vectorised call
_local = threading.local()


def together(jobs: Sequence[Callable[[], Any]], options: FitOptions) -> Iterator[Any]:
    """What each job returns, in order. Jobs sample as often as they like, all with ``options``."""
    for first in range(0, len(jobs), _LANES):
        some = jobs[first : first + _LANES]
        group = _Group(len(some), options)
        with ThreadPoolExecutor(_LANES) as pool:
            try:
                # Every job must start, even once cancelled, since the others wait for it.
                futures = [pool.submit(group.perform, job) for job in some]
                yield from (future.result() for future in futures)
            finally:
                group.cancelled = True


def call(function: Callable[..., Any], density: Any, *arguments: Any, urgent: bool = False) -> Any:
    """``function(density, *arguments)``, compiled, and vectorised with any other fits' calls.

    Short calls should be urgent. They go first, which keeps the fits in step.
    """
    if not (group := getattr(_local, "group", None)):
        return jax.device_get(compiled(function)(density, *arguments))
    leaves, tree = jax.tree.flatten(density)
    kind = function, tree, *map(np.shape, leaves + jax.tree.leaves(arguments))
    group.waiting.append(request := _Request(kind, density, arguments, urgent, Future()))
    group.serve()
    group.turn.release()
    try:
        answer = request.answer.result()
    finally:
        group.turn.acquire()
    if group.cancelled:
        raise CancelledError
    return answer


@cache
def compiled(function: Callable[..., Any], batched: bool = False) -> Any:
    return tuned_jit(jax.vmap(function) if batched else function)


class _Request(NamedTuple):
    kind: Any
    density: Any
    arguments: tuple[Any, ...]
    urgent: bool
    answer: Future[Any]


class _Group:
    def __init__(self, count: int, options: FitOptions) -> None:
        self.unfinished, self.options = count, options
        self.turn, self.cancelled = threading.Lock(), False
        self.waiting: list[_Request] = []
        # For each kind of call, the density in each lane, and all of them stacked on the device.
        self.lanes: dict[Any, tuple[list[Any], Any]] = {}

    def perform(self, job: Callable[[], Any]) -> Any:
        _local.group = self
        with self.turn:
            try:
                return None if self.cancelled else job()
            finally:
                self.unfinished -= 1
                self.serve()

    def serve(self) -> None:
        if len(self.waiting) < self.unfinished:
            return
        alike: dict[Any, list[_Request]] = {}
        waiting, urgent = self.waiting, any(request.urgent for request in self.waiting)
        self.waiting = [request for request in waiting if request.urgent != urgent]
        for request in waiting:
            if request.urgent == urgent:
                alike.setdefault(request.kind, []).append(request)
        for requests in alike.values():
            try:
                with self.options.active():
                    self._answer(requests)
            except Exception as error:
                for request in requests:
                    request.answer.set_exception(error)

    def _answer(self, requests: list[_Request]) -> None:
        kind, own = requests[0].kind, {id(request.density): request for request in requests}
        densities, stacked = self.lanes.get(kind, ([], None))
        if not own.keys() <= set(map(id, densities)):
            # Widths are powers of two and never shrink, so that few programs are compiled.
            width = max(len(densities), 1 << (len(requests) - 1).bit_length())
            densities = [requests[lane % len(requests)].density for lane in range(width)]
            stacked = jax.tree.map(lambda *leaves: jnp.asarray(np.stack(leaves)), *densities)
            self.lanes[kind] = densities, stacked
        lanes = {id(density): lane for lane, density in enumerate(densities)}
        # A spare lane gets zeros, and so takes no steps.
        rows = [jax.tree.map(np.zeros_like, requests[0].arguments)] * len(densities)
        for key, request in own.items():
            rows[lanes[key]] = request.arguments
        arguments = jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
        answers = jax.device_get(compiled(kind[0], True)(stacked, *arguments))
        for key, request in own.items():
            request.answer.set_result(jax.tree.map(lambda x, i=lanes[key]: x[i], answers))
