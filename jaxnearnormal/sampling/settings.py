"""The settings under which the sampler's programs are compiled and run."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Draws = dict[str, NDArray[Any]]

# Other hardware ignores these.
_CPU_OPTIONS = {
    # XLA uses half of each AVX-512 register unless told otherwise.
    "xla_cpu_prefer_vector_width": 512,
    # Sharing a loop of microseconds among threads costs more than the loop; chains get the cores.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def with_current_settings(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function`` with the calling thread's precision and device, for another thread to run."""
    wide, device = jax.config.jax_enable_x64, jax.config.jax_default_device

    def call(*arguments: Any) -> Any:
        with jax.enable_x64(wide), jax.default_device(device):
            return function(*arguments)

    return call


def tuned_jit(function: Callable[..., Any], **options: Any) -> Any:
    """``jax.jit`` for an outermost call, with the compiler settings that suit the likelihood."""
    return jax.jit(function, compiler_options=_CPU_OPTIONS, **options)
