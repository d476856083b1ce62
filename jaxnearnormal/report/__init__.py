"""The files that a fit writes: tables, figures, the HTML report and exports."""

from jaxnearnormal.report.folder import check_destination
from jaxnearnormal.report.saving import redraw, save

__all__ = ["check_destination", "redraw", "save"]
