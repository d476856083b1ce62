"""The files that a fit writes: tables, figures, the HTML report and exports."""

from jaxnearnormal.report.folder import check_destination
from jaxnearnormal.report.saving import redraw, save
from jaxnearnormal.report.virial import VirialShape, virial_shape_parameters

__all__ = ["VirialShape", "check_destination", "redraw", "save", "virial_shape_parameters"]
