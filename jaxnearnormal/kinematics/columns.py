"""Everything about each star that the likelihood needs and the parameters do not change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.foreground import kde_log_density
from jaxnearnormal.kinematics.specification import Specification
from jaxnearnormal.kinematics.splines import spline_basis

Columns = dict[str, Any]


def basis_columns(radius: NDArray[np.float64] | None, specification: Specification) -> Columns:
    """One spline basis for each number of knots; profiles with as many knots share it."""
    distinct = {len(knots): knots for knots in specification.knots.values() if len(knots) > 1}
    if radius is None:
        return {}
    return {
        f"basis{count}": tuple(column.copy() for column in spline_basis(radius, knots).T)
        for count, knots in distinct.items()
    }


def star_columns(catalog: Catalog, specification: Specification) -> Columns:
    columns = {"velocity": catalog.velocity, "error": catalog.error}
    columns |= basis_columns(catalog.radius, specification)
    if "rotation" in specification.priors and catalog.x is not None:
        angle = np.radians(specification.rotation_angle)
        across = 0.0 if catalog.y is None else catalog.y
        columns["side"] = np.sign(catalog.x * np.cos(angle) + across * np.sin(angle))
    if "index_mean" in specification.priors and catalog.index is not None:
        error = np.zeros(len(catalog)) if catalog.index_error is None else catalog.index_error
        columns |= {"index": catalog.index, "index_error": error}
    if specification.foreground == "sample":
        centres, weights = specification.foreground_table
        columns["log_foreground"] = kde_log_density(
            catalog.velocity, catalog.error, centres, weights=weights, window=specification.window
        )
    if specification.foreground == "membership" and catalog.membership is not None:
        with np.errstate(divide="ignore"):
            columns["log_member"] = np.log(catalog.membership)
            columns["log_other"] = np.log1p(-catalog.membership)
    elif specification.foreground != "none":
        radius = np.zeros(len(catalog)) if catalog.radius is None else catalog.radius
        tracer, reference = specification.tracer, specification.reference_radius
        columns["log_tracer"] = tracer.log_density(radius) - tracer.log_density(reference)
        columns["tracer"] = np.exp(columns["log_tracer"])
    return columns
