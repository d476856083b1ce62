"""Work to do while the sampler compiles, which takes seconds and leaves Python and a core idle."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import jax

_PENDING: ContextVar[deque[Callable[[], object]]] = ContextVar("chores")
_ALREADY_COMPILED = 0.05  # seconds


@contextmanager
def while_compiling(*chores: Callable[[], object]) -> Iterator[None]:
    """Offer work that only saves time later, such as imports. Any of it may be left undone."""
    token = _PENDING.set(deque([*chores, *_PENDING.get(())]))
    try:
        yield
    finally:
        _PENDING.reset(token)


def compile_beside_chores(function: Any, *arguments: Any) -> None:
    """Compile a jitted function for later calls, doing chores in this thread until it is ready.

    It is traced here first, because NumPyro's handlers are shared by all threads.
    """
    if not (chores := _PENDING.get(None)):
        return
    with ThreadPoolExecutor(1) as pool:
        compiled = pool.submit(with_current_settings(function.lower(*arguments).compile))
        wait([compiled], _ALREADY_COMPILED)
        while chores and not compiled.done():
            chores.popleft()()
        compiled.result()


def with_current_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` with the calling thread's precision and device, for another thread to run."""
    wide, device = jax.config.jax_enable_x64, jax.config.jax_default_device

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(wide), jax.default_device(device):
            return function(*arguments)

    return call
