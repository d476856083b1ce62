"""The experiments of Sanders & Evans (2020) on mock galaxies, to repeat for your own survey."""

from jaxnearnormal.experiments.comparison import compare_with_models, recover_profiles
from jaxnearnormal.experiments.precision import survey_precision
from jaxnearnormal.experiments.skew import RotatingFit, fit_rotating, ignored_error_bias

__all__ = [
    "RotatingFit",
    "compare_with_models",
    "fit_rotating",
    "ignored_error_bias",
    "recover_profiles",
    "survey_precision",
]
