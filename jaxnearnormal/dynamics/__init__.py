"""Spherical action-based galaxies: mock catalogues and their true profiles.

Lengths are in kpc, velocities in km/s and masses in solar masses.
"""

from jaxnearnormal.dynamics.model import PRESETS, DynamicalModel
from jaxnearnormal.dynamics.observing import Foreground, ProperMotion, SpectralIndex
from jaxnearnormal.dynamics.writing import write_mock

__all__ = ["PRESETS", "DynamicalModel", "Foreground", "ProperMotion", "SpectralIndex", "write_mock"]
