"""Spline profiles, tracer densities, foregrounds and the mixture model built from them."""

from jaxnearnormal.kinematics.foreground import kde_log_density, milky_way_gaussians
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.options import ModelOptions
from jaxnearnormal.kinematics.sharding import ShardedModel
from jaxnearnormal.kinematics.simulation import simulate_fornax
from jaxnearnormal.kinematics.splines import bounded_spline, percentile_knots, spline_basis
from jaxnearnormal.kinematics.tracers import Tracer

__all__ = [
    "MixtureModel",
    "ModelOptions",
    "ShardedModel",
    "Tracer",
    "bounded_spline",
    "kde_log_density",
    "milky_way_gaussians",
    "percentile_knots",
    "simulate_fornax",
    "spline_basis",
]
