"""Processes that fit side by side, of which any may die without harm to the others."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from jaxnearnormal.cli.runtime import prepare_jax


class Workers(ThreadPoolExecutor):
    """Each thread hands its jobs to a process of its own.

    In one ``ProcessPoolExecutor``, a process killed for want of memory would fail every job.
    """

    def __init__(self, count: int, device: str | None) -> None:
        super().__init__(count)
        self._device, self._own = device, threading.local()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._hand_over, function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once, even in the middle of a fit."""
        super().shutdown(wait=False, cancel_futures=True)
        for process in multiprocessing.active_children():
            process.terminate()

    def _hand_over(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if getattr(self._own, "pool", None) is None:
            context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
            self._own.pool = ProcessPoolExecutor(1, context, _start, (self._device,))
        try:
            return self._own.pool.submit(function, *args, **kwargs).result()
        except BrokenProcessPool:
            self._own.pool = None
            raise OSError("its process was killed; if memory ran out, lower --workers") from None


def _start(device: str | None) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    gc.set_threshold(200_000)  # as in the command's own process
    prepare_jax(device)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
