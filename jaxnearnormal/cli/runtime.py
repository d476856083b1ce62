"""JAX settings that belong to the command line's own process."""

import os
import warnings
from contextlib import suppress

from jaxnearnormal._files import cache_dir


def prepare_jax(device: str | None = None) -> None:
    """Keep compiled programs between runs. Call it before JAX computes anything."""
    import jax

    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if jax.config.jax_compilation_cache_dir:  # the user's own choice
        return
    folder = cache_dir() / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)

    # JAX compiles afresh when an entry is unreadable, but never replaces it.
    show = warnings.showwarning

    def mend(message: Warning | str, *where: object, **more: object) -> None:
        if "persistent compilation cache entry" not in str(message):
            show(message, *where, **more)  # type: ignore[arg-type]
        elif str(message).startswith("Error reading"):
            name = str(message).split("'")[1]
            for entry in os.listdir(folder):
                if entry.startswith(f"{name}-"):
                    with suppress(OSError):
                        (folder / entry).unlink()

    warnings.showwarning = mend  # type: ignore[assignment]
