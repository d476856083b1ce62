"""Simulated galaxies: mock catalogues and their true profiles.

Lengths are in kpc, velocities in km/s and masses in solar masses.
"""

from typing import TYPE_CHECKING

from jaxnearnormal._lazy import lazy_names

if TYPE_CHECKING:
    from jaxnearnormal.dynamics.model import PRESETS, DynamicalModel
    from jaxnearnormal.dynamics.observing import Foreground, ProperMotion, SpectralIndex
    from jaxnearnormal.dynamics.writing import write_mock

__all__ = ["PRESETS", "DynamicalModel", "Foreground", "ProperMotion", "SpectralIndex", "write_mock"]

# A fit uses the orbits of binaries from this package, and should not wait for the rest.
_HOMES = {
    "PRESETS": "model",
    "DynamicalModel": "model",
    "Foreground": "observing",
    "ProperMotion": "observing",
    "SpectralIndex": "observing",
    "write_mock": "writing",
}
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
