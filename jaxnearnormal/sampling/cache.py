"""Compiled programs, kept on disk between processes."""

import atexit
import warnings
from contextlib import suppress
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxnearnormal._files import cache_dir

_budgets: dict[Path, float] = {}


def enable_cache(folder: str | PathLike[str] | None = None, *, megabytes: float = 500) -> Path:
    """Keep what JAX compiles on disk, so that later processes start sooner. Returns the folder.

    Args:
        folder: By default the command line's: ``compiled`` in the user's cache folder, or in
            ``JAXNEARNORMAL_CACHE``.
        megabytes: The programs used longest ago are deleted to keep within this size, now and
            when the process ends.
    """
    if not megabytes > 0:
        raise ValueError(f"megabytes must be positive, not {megabytes}")
    folder = (cache_dir() / "compiled" if folder is None else Path(folder)).expanduser().resolve()
    folder.mkdir(parents=True, exist_ok=True)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()  # JAX reads the folder's name only once
    _budgets[folder] = megabytes * 1e6
    _install_hooks()
    _trim()
    return folder


def _trim() -> None:
    # JAX's own limit needs file locks, which fail on many clusters' home directories.
    for folder, budget in _budgets.items():
        with suppress(OSError):  # another process may be trimming too
            entries = [(entry.stat(), entry) for entry in folder.glob("*-cache") if entry.is_file()]
            for stat, entry in sorted(entries, key=lambda e: -max(e[0].st_atime, e[0].st_mtime)):
                if (budget := budget - stat.st_size) < 0:
                    entry.unlink(missing_ok=True)


@cache
def _install_hooks() -> None:
    show = warnings.showwarning

    # JAX compiles afresh when an entry is unreadable, but never replaces it.
    def mend(message: Warning | str, *where: Any, **more: Any) -> None:
        if "persistent compilation cache entry" not in str(message):
            show(message, *where, **more)
        elif str(message).startswith("Error reading"):
            name = str(message).split("'")[1]
            for entry in (entry for folder in _budgets for entry in folder.glob("*-cache")):
                if entry.name.startswith(f"{name}-"):
                    with suppress(OSError):
                        entry.unlink()

    warnings.showwarning = mend  # type: ignore[assignment]
    atexit.register(_trim)
