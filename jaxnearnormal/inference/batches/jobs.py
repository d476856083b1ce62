"""Run whole fits one after another, or on any ``concurrent.futures.Executor``."""

import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any

Job = Callable[[], Any]

# NumPyro's handlers are global to a process, so an executor's threads take turns. That loses
# little, since each fit's chains have threads of their own.
_TURN = threading.Lock()


def attempt(job: Job) -> Any:
    """What the job returns, or the exception that it raises."""
    try:
        return job()
    except Exception as error:
        return error


def one_line(error: Exception) -> str:
    """Why a job failed. Our own refusals need no name before them."""
    kind = "" if isinstance(error, ValueError | OSError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())


def outcomes(
    jobs: Mapping[Any, Job], executor: Executor | None, programs: Mapping[Any, int] | None = None
) -> Generator[tuple[Any, Any], None, None]:
    """Each job's label, with its value or exception, as it ends. Closing this cancels the rest.

    ``programs`` has the same number for jobs that compile the same program, which an executor may
    read from each job's ``program``.
    """
    if executor is None:
        yield from ((label, attempt(job)) for label, job in jobs.items())
        return
    labels = {}
    try:
        for label, job in jobs.items():
            labels[executor.submit(_InTurn(job, (programs or {}).get(label)))] = label
        for future in as_completed(labels):
            yield labels.pop(future), attempt(future.result)
    finally:
        for future in labels:
            future.cancel()


@dataclass(frozen=True)
class _InTurn:
    job: Job
    program: int | None

    def __call__(self) -> Any:
        with _TURN:
            return self.job()
