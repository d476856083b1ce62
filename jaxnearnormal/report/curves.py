"""The posterior draws of every profile, evaluated once and then read at any radius."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxnearnormal.inference import Result
from jaxnearnormal.inference.chains import Draws
from jaxnearnormal.inference.mode import Floats
from jaxnearnormal.kinematics.splines import spline_basis

MOST_DRAWS = 4000
_NODES = 65


@dataclass(frozen=True)
class Curves:
    """Each profile as a (draws, nodes) array. Like the model, constant beyond the end nodes."""

    nodes: Floats
    draws: Draws

    @classmethod
    def of(cls, result: Result) -> "Curves":
        knots = [r for radii in result._specification.knots.values() for r in radii] or [0.0]
        nodes = np.unique(np.linspace(min(knots), max(knots), _NODES))
        return cls(nodes, result.profile_draws(nodes, most=MOST_DRAWS))

    def basis(self, radius: ArrayLike) -> Floats:
        return spline_basis(radius, self.nodes)

    def at(self, name: str, radius: ArrayLike) -> Floats:
        return self.draws[name] @ self.basis(radius).T

    def median(self, name: str, radius: Floats) -> Floats:
        """The posterior median, cheap enough for every star."""
        return np.interp(radius, self.nodes, np.median(self.draws[name], axis=0))


def radii(result: Result) -> Floats:
    """Each star's radius, or zero if there are none."""
    catalog = result.catalog
    return np.zeros(len(catalog)) if catalog.radius is None else catalog.radius
