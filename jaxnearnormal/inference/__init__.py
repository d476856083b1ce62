"""Optimisation, NUTS, diagnostics and the saved result."""

from jaxnearnormal.inference.fitting import fit
from jaxnearnormal.inference.result import Result
from jaxnearnormal.inference.settings import FitOptions
from jaxnearnormal.inference.storage import load

__all__ = ["FitOptions", "Result", "fit", "load"]
