"""How a model is fitted, and on what hardware."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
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
_last_precision = "float64"


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The sampler's settings."""

    chains: int = 4
    warmup: int = 400
    samples: int = 1000
    """Draws kept from each chain."""
    extend: bool = False
    """Take up to eight times the draws, until the chains have mixed. Unless it is given
    ``samples``, :func:`jaxnearnormal.fit` turns this on and starts with shorter chains."""
    seed: int = 0
    target_accept: float | None = None
    """By default 0.75, raised whenever a trajectory diverges."""
    quick: bool = False
    """Skip NUTS: find the mode and approximate the posterior by a Gaussian about it."""
    loo: bool = False
    """Also fit the Gaussian family, and compare the two by PSIS leave-one-out."""
    precision: str = "float64"
    device: str | None = None
    """``"cpu"`` or ``"gpu"``; by default, the one that JAX prefers."""
    progress: bool = True

    def __post_init__(self) -> None:
        for name, least in (("chains", 1), ("warmup", 20), ("samples", 10), ("seed", 0)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or not least <= int(value) < 2**31:
                raise ValueError(
                    f"{name} must be a whole number from {least} to 2^31 - 1, not {value!r}"
                )
            object.__setattr__(self, name, int(value))  # NumPy's integers do not go into JSON
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept}")
        if self.precision not in ("float32", "float64"):
            raise ValueError(f"precision must be float32 or float64, not {self.precision!r}")
        if self.device not in (None, "cpu", "gpu"):
            raise ValueError(f"device must be cpu or gpu, not {self.device!r}")
        if self.quick and self.loo:
            raise ValueError("leave-one-out needs real posterior draws; drop either quick or loo")

    def jax_device(self) -> Any:
        try:
            return jax.local_devices(backend=self.device)[0]
        except RuntimeError:
            raise ValueError(
                "JAX finds no GPU; choose the cpu device, or install this package's cuda extra "
                "on a machine with an NVIDIA GPU"
            ) from None

    @property
    def vectorised(self) -> bool:
        """On a CPU, vectorised chains would all wait for the longest trajectory; threads do not."""
        return self.jax_device().platform != "cpu"

    @contextmanager
    def active(self) -> Iterator[None]:
        """Use this precision and device in the calling thread, and nowhere else."""
        global _last_precision
        if self.precision != _last_precision:
            # JAX remembers a NumPy constant in the precision of the first program that traced it,
            # and tracing it in the other then fails.
            jax.clear_caches()
            _last_precision = self.precision
        with jax.enable_x64(self.precision == "float64"), jax.default_device(self.jax_device()):
            yield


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
