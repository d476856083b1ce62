"""Broaden and fit spectra with line-of-sight velocity distributions that are never negative."""

from jaxnearnormal.spectra.broadening import broaden
from jaxnearnormal.spectra.fitter import SpectrumFitter
from jaxnearnormal.spectra.grids import Rebinned, log_rebin, match_resolution
from jaxnearnormal.spectra.ppxf_patch import patch_ppxf
from jaxnearnormal.spectra.results import SpectrumFit, SpectrumPosterior
from jaxnearnormal.spectra.synthetic import toy_templates

__all__ = [
    "Rebinned",
    "SpectrumFit",
    "SpectrumFitter",
    "SpectrumPosterior",
    "broaden",
    "log_rebin",
    "match_resolution",
    "patch_ppxf",
    "toy_templates",
]
