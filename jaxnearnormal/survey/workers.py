"""The command's processes, which fit side by side."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, NamedTuple

from jaxnearnormal.inference.batches.jobs import attempt


class _Task(NamedTuple):
    program: Hashable
    call: Callable[[], Any]
    future: Future[Any]


class Workers(Executor):
    """An executor of processes that differs from ``ProcessPoolExecutor`` in two ways.

    A process that is killed fails only its own job. And a process prefers the jobs whose
    ``program`` attribute it has met before, so that each program is seldom compiled twice.

    Args:
        count: The number of processes. Each starts with its first job.
        prepare: What each process calls first.
    """

    def __init__(self, count: int, prepare: Callable[[], object]) -> None:
        self._prepare, self._changed, self._stopped = prepare, threading.Condition(), False
        self._waiting: list[_Task] = []
        self._met: set[Hashable] = set()
        self._others = set(multiprocessing.active_children())
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        program = getattr(function, "program", None)
        task = _Task(program, partial(function, *args, **kwargs), Future())
        with self._changed:
            self._waiting.append(task)
            self._changed.notify()
        return task.future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop at once, even in the middle of a fit."""
        with self._changed:
            self._stopped = True
            self._changed.notify_all()
        for process in set(multiprocessing.active_children()) - self._others:
            process.terminate()
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        own: set[Hashable] = set()
        context = multiprocessing.get_context("spawn")  # JAX's threads do not survive a fork
        while not self._stopped:  # each round is the life of one process
            with ProcessPoolExecutor(1, context, _start, (self._prepare,)) as pool:
                while self._run_next(pool, own):
                    pass

    def _run_next(self, pool: ProcessPoolExecutor, own: set[Hashable]) -> bool:
        """Whether the process can take another job after this one."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._stopped)
            if self._stopped:
                return False
            task = min(self._waiting, key=lambda t: (t.program not in own, t.program in self._met))
            self._waiting.remove(task)
            if not task.future.set_running_or_notify_cancel():
                return True
            own.add(task.program)
            self._met.add(task.program)
            # Under the lock, so that no process starts once `shutdown` has looked for them.
            running = attempt(partial(pool.submit, task.call))
        outcome = running if isinstance(running, Exception) else attempt(running.result)
        if isinstance(outcome, BrokenProcessPool):
            killed = OSError("its process was killed; if memory ran out, lower --workers")
            task.future.set_exception(killed)
            return False
        failed = isinstance(outcome, Exception)
        (task.future.set_exception if failed else task.future.set_result)(outcome)
        return True


def _start(prepare: Callable[[], object]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    prepare()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
