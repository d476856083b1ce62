"""Fit every system in a table, and gather the results in one table and one page."""

from jaxnearnormal.survey.running import fit_survey

__all__ = ["fit_survey"]
