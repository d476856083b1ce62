"""The kinematic files that GravSphere (Read & Steger 2017) otherwise gets from its binulator."""

from pathlib import Path

import numpy as np

from jaxnearnormal.inference import Result
from jaxnearnormal.inference.pointwise import pooled
from jaxnearnormal.inference.summary import BANDS, member_radii
from jaxnearnormal.report.curves import Curves, radii
from jaxnearnormal.report.folder import GRAVSPHERE_FILES
from jaxnearnormal.report.virial import VirialShape, kpc_per_unit, why_no_virial_shape
from jaxnearnormal.sampling import Floats


def why_no_export(result: Result) -> str | None:
    if reason := why_no_virial_shape(result):
        return reason
    if kpc_per_unit(result.catalog):
        return None
    if result.catalog.radius_unit == "arcmin":
        return "it needs radii in kpc, and the distance is unknown; fit with --distance"
    return "it needs radii in kpc, and the radii have no unit; give their column one"


def write_gravsphere(result: Result, curves: Curves, shape: VirialShape, folder: Path) -> None:
    tables = {
        "vel": _velocity_table(result, curves),
        "vsps": _interval(np.column_stack([shape.vsp1, shape.vsp2])),
        "vsp1full": shape.vsp1,
        "vsp2full": shape.vsp2,
    }
    for name, table in tables.items():
        np.savetxt(folder / GRAVSPHERE_FILES[name], table, fmt="%.8g")


def _interval(draws: Floats) -> Floats:
    return np.percentile(draws, [BANDS[name] for name in ("median", "low", "high")], axis=0).T


def _velocity_table(result: Result, curves: Curves) -> Floats:
    # GravSphere takes rows to be independent, so there is one for each degree of freedom. It
    # cannot read a single row: a constant is written twice, each with half the weight.
    knots = len(result._specification.knots["sigma"])
    radius = member_radii(radii(result), result.membership, max(2, knots))
    systemic = result.summary["parameters"]["mean_velocity"]["median"]
    members = [
        _interval(curves.at("mu", radius) - systemic),
        _interval(curves.at("dispersion", radius)),
        _interval(curves.at("fourth_moment", radius)),
    ]
    if knots == 1:
        members = [rows[:, :1] + np.sqrt(2) * (rows - rows[:, :1]) for rows in members]
    foreground = [
        _interval(np.broadcast_to(draws, (len(draws), len(radius))))
        for draws in _foreground(result, radius, systemic)
    ]
    return np.column_stack([radius * (kpc_per_unit(result.catalog) or 1), *members, *foreground])


def _foreground(result: Result, radius: Floats, systemic: float) -> list[Floats]:
    """Draws of the foreground's share of the stars at each radius, its mean and its width."""
    specification, draws = result._specification, pooled(result.posterior)
    if specification.foreground == "none":
        return [np.zeros((1, 1))] * 3
    if "density_ratio" in draws:
        tracer, reference = specification.tracer, specification.reference_radius
        density = np.exp(tracer.log_density(radius) - tracer.log_density(reference))
        share = 1 / (1 + draws["density_ratio"][:, None] * density)
    else:
        share = np.full((1, 1), 1 - result.membership.mean())
    if specification.foreground == "sample":
        means, weights = np.array(specification.foreground_table)[:, None]
        widths = np.zeros(())
    else:
        means, widths, weights = (draws[f"foreground_{n}"] for n in ("mean", "width", "weight"))
    mean = (weights * means).sum(axis=1, keepdims=True)
    variance = (weights * (widths**2 + (means - mean) ** 2)).sum(axis=1, keepdims=True)
    return [share, mean - systemic, np.sqrt(variance)]
