"""The mode, NUTS, warm-up and diagnostics, for any NumPyro model. Nothing here knows of stars."""

from jaxnearnormal.sampling.cache import enable_cache
from jaxnearnormal.sampling.chores import meanwhile
from jaxnearnormal.sampling.convergence import convergence
from jaxnearnormal.sampling.density import Density
from jaxnearnormal.sampling.models import sample
from jaxnearnormal.sampling.running import run
from jaxnearnormal.sampling.samples import Samples
from jaxnearnormal.sampling.settings import Draws, FitOptions, Floats, as_here, tuned_jit

__all__ = [
    "Density",
    "Draws",
    "FitOptions",
    "Floats",
    "Samples",
    "as_here",
    "convergence",
    "enable_cache",
    "meanwhile",
    "run",
    "sample",
    "tuned_jit",
]
