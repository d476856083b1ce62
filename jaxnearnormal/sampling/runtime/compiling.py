"""``jax.jit`` with the compiler options that suit our programs, where XLA still has them."""

from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from typing import Any

import jax

_Options = tuple[tuple[str, Any], ...]

# Other hardware ignores these.
_FOR_BRIEF_PROGRAMS: _Options = (
    # LLVM's further passes take a fifth of the compiling, and leave these loops no faster.
    ("xla_backend_optimization_level", 1),
    ("xla_llvm_disable_expensive_passes", True),
)
_FOR_LIKELIHOODS: _Options = (
    *_FOR_BRIEF_PROGRAMS,
    # XLA uses half of each AVX-512 register unless told otherwise.
    ("xla_cpu_prefer_vector_width", 512),
    # Sharing a loop of microseconds among threads costs more than the loop; chains get the cores.
    ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
)


def tuned_jit(function: Callable[..., Any], **options: Any) -> Any:
    """``jax.jit`` for an outermost call that evaluates the likelihood very many times."""
    return _Jitted(function, _FOR_LIKELIHOODS, options)


def brief_jit(function: Callable[..., Any], **options: Any) -> Any:
    """``jax.jit`` for an outermost call that runs too briefly to repay optimising it."""
    return _Jitted(function, _FOR_BRIEF_PROGRAMS, options)


class _Jitted:
    """It tries the options when first used, since doing so at import would start JAX's devices."""

    def __init__(self, function: Callable[..., Any], wanted: _Options, options: Any) -> None:
        update_wrapper(self, function, updated=())
        self._function, self._wanted, self._options = function, wanted, options

    @cached_property
    def _jitted(self) -> Any:
        accepted = dict(_accepted(self._wanted))
        return jax.jit(self._function, compiler_options=accepted, **self._options)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._jitted(*arguments, **named)

    def lower(self, *arguments: Any, **named: Any) -> Any:
        return self._jitted.lower(*arguments, **named)


@cache
def _accepted(options: _Options) -> _Options:
    """Those of the options that this XLA knows. They change the speed alone, so any may go."""
    try:
        jax.jit(lambda: (), compiler_options=dict(options)).lower().compile()
    except Exception:  # XLA's errors have no fixed class
        return tuple(one for one in options if len(options) > 1 and _accepted((one,)))
    return options
