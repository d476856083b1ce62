"""Users' arrays as plain float64, and the checks that several functions share."""

from typing import Any

import numpy as np

LIGHT_SPEED = 299792.458
"""In km/s."""


def as_array(values: Any) -> np.ndarray:
    """Native float64, with NaN for masked entries."""
    if hasattr(values, "filled"):
        values = values.astype(float).filled(np.nan)
    return np.asarray(values, dtype=float)


def _in_unit(values: Any, unit: str) -> np.ndarray:
    own = getattr(values, "unit", None)
    return as_array(values) * (1.0 if own is None else own.to(unit))


def as_speed(values: Any) -> np.ndarray:
    """In km/s, converting from any attached unit."""
    return _in_unit(values, "km/s")


def as_length(values: Any) -> np.ndarray:
    """In Angstrom, converting from any attached unit."""
    return _in_unit(values, "Angstrom")


def as_wavelength(values: Any, name: str = "wavelength") -> np.ndarray:
    wavelength = as_length(values)
    if wavelength.ndim != 1 or wavelength.size < 3:
        raise ValueError(
            f"{name} must list every pixel's centre, not have shape {wavelength.shape}"
        )
    if not (np.all(np.diff(wavelength) > 0) and wavelength[0] > 0 and wavelength[-1] < np.inf):
        raise ValueError(f"{name} must be finite, positive and increasing")
    return wavelength


def as_spectra(values: Any, wavelength: np.ndarray, name: str = "flux") -> np.ndarray:
    spectra = as_array(values)
    if spectra.shape[-1:] != wavelength.shape:
        raise ValueError(
            f"{name} has shape {spectra.shape}, but its last axis must match the "
            f"{wavelength.size} wavelengths"
        )
    return spectra


def like_flux(values: np.ndarray, flux: np.ndarray, name: str) -> np.ndarray:
    try:
        return np.broadcast_to(values, flux.shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}, which does not broadcast to the flux's {flux.shape}"
        ) from None
