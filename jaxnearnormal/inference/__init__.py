"""Optimisation, NUTS, diagnostics and the saved result."""

from jaxnearnormal.inference.batch import fit_many
from jaxnearnormal.inference.batch_catalogs import ManyResults
from jaxnearnormal.inference.batch_likelihood import log_likelihood_many
from jaxnearnormal.inference.batch_result import BatchResult
from jaxnearnormal.inference.distributed import ShardedResult, fit_sharded
from jaxnearnormal.inference.fitting import fit, fit_halo
from jaxnearnormal.inference.result import Result
from jaxnearnormal.inference.storage import load
from jaxnearnormal.sampling import FitOptions

__all__ = [
    "BatchResult",
    "FitOptions",
    "ManyResults",
    "Result",
    "ShardedResult",
    "fit",
    "fit_halo",
    "fit_many",
    "fit_sharded",
    "load",
    "log_likelihood_many",
]
