"""JAX settings that belong to the command line's own process."""

from contextlib import suppress


def prepare_jax(device: str | None = None) -> None:
    """Keep compiled programs between runs. Call it before JAX computes anything."""
    import jax

    if device == "cpu":
        jax.config.update("jax_platforms", "cpu")
    if not jax.config.jax_compilation_cache_dir:  # otherwise, the user's own choice
        from jaxnearnormal.sampling import enable_cache

        with suppress(OSError):
            enable_cache()
