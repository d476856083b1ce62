"""The mode, NUTS, warm-up and diagnostics, for any NumPyro model. Nothing here knows of stars."""

from jaxnearnormal.options.sampler import FitOptions
from jaxnearnormal.sampling.cache import enable_cache
from jaxnearnormal.sampling.convergence import convergence
from jaxnearnormal.sampling.density import Density
from jaxnearnormal.sampling.idle import while_compiling
from jaxnearnormal.sampling.models import sample
from jaxnearnormal.sampling.running import run
from jaxnearnormal.sampling.samples import Samples
from jaxnearnormal.sampling.settings import Draws, Floats, tuned_jit, with_current_settings

__all__ = [
    "Density",
    "Draws",
    "FitOptions",
    "Floats",
    "Samples",
    "convergence",
    "enable_cache",
    "run",
    "sample",
    "tuned_jit",
    "while_compiling",
    "with_current_settings",
]
