"""The posterior draws of every profile, evaluated once and then read at any radius."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxnearnormal.inference import FitOptions, Result
from jaxnearnormal.inference.summary import _GRID
from jaxnearnormal.kinematics.splines import spline_basis
from jaxnearnormal.sampling import Draws, Floats


@dataclass(frozen=True)
class Curves:
    """Each profile as a (draws, nodes) array. Like the model, constant beyond the end nodes."""

    nodes: Floats
    draws: Draws

    @classmethod
    def of(cls, result: Result) -> "Curves":
        knots = result._specification.knots
        every = [radius for row in knots.values() for radius in row] or [0.0]
        # As many radii as the fit evaluated, on its device, so that its compiled program serves.
        shape = knots.get("h4", max(knots.values(), key=len))
        count = 2 * _GRID + max(1, len(shape)) + max(1, len(knots.get("rotation", ())))
        nodes = np.linspace(min(every), max(every), count)
        with FitOptions().active():
            draws = result.profile_draws(nodes)
        kept = slice(None if np.ptp(nodes) else 1)
        return cls(nodes[kept], {name: values[:, kept] for name, values in draws.items()})

    def basis(self, radius: ArrayLike) -> Floats:
        return spline_basis(radius, self.nodes)

    def at(self, name: str, radius: ArrayLike) -> Floats:
        return self.draws[name] @ self.basis(radius).T

    def mean(self, name: str, radius: Floats) -> Floats:
        """The posterior mean, cheap enough for every star."""
        return np.interp(radius, self.nodes, self.draws[name].mean(axis=0))


def radii(result: Result) -> Floats:
    """Each star's radius, or zero if there are none."""
    catalog = result.catalog
    return np.zeros(len(catalog)) if catalog.radius is None else catalog.radius


def sides(result: Result) -> Floats:
    """On which side of the rotation axis each star lies, or zero if there is no rotation."""
    rotating = "rotation" in result.posterior
    return result.model.stars["side"] if rotating else np.zeros(len(result.catalog))
