"""Dark halos from stellar velocities: mass profiles, the Jeans equations, and J and D factors.

Lengths are in kpc, velocities in km/s and masses in solar masses.
"""

from jaxnearnormal.halo.equations.anisotropy import AnisotropySpline, AnisotropyStep
from jaxnearnormal.halo.equations.densities import (
    NFW,
    Burkert,
    CoreNFWTides,
    DoublePowerLaw,
    Plummer,
    Profile,
    Sersic,
    SlopeSpline,
)
from jaxnearnormal.halo.equations.factors import log10_factors
from jaxnearnormal.halo.equations.jeans import G, Moments, solve

__all__ = [
    "NFW",
    "AnisotropySpline",
    "AnisotropyStep",
    "Burkert",
    "CoreNFWTides",
    "DoublePowerLaw",
    "G",
    "Moments",
    "Plummer",
    "Profile",
    "Sersic",
    "SlopeSpline",
    "log10_factors",
    "solve",
]
