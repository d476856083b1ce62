import jax
import pytest


@pytest.fixture
def light_compilation():
    """Skip most of XLA's optimisation, for tests that compile much and compute little."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
