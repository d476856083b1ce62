"""The part that all populations share: the dark halo, with the stars' own mass."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro

from jaxnearnormal._types import Arrays
from jaxnearnormal.halo.equations import grid
from jaxnearnormal.halo.equations.densities import Profile
from jaxnearnormal.halo.equations.jeans import G
from jaxnearnormal.halo.parts.light import Light
from jaxnearnormal.halo.parts.named import SHAPES
from jaxnearnormal.halo.parts.results import figures as showing
from jaxnearnormal.halo.parts.results.findings import findings
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.kinematics.node import host
from jaxnearnormal.kinematics.offers import Section
from jaxnearnormal.kinematics.part import Part

OTHERS = ("circular_speed", "stellar_mass", "distance")


class Gravity(Part):
    """``prepare`` gives G M / r on the grid, whose radii are in half-light radii.

    The halo is scaled by ``circular_speed``, the rms of its own circular speed over the observed
    stars. By the virial theorem that is about sqrt(3) times their dispersion whatever the profile
    and the anisotropy, so it is the one direction in which the posterior is narrow.
    """

    needs, gives = ("tracers",), ("dark_factor", "dark_speed_squared", "speed_squared")
    profile: str
    light: Light
    shares: Any
    """Of the observed members, at each radius of the grid."""
    stellar_mass: float | None = None
    """If it has no prior."""
    distance: float | None = None
    """The nominal one, in kpc."""
    angular: bool = False
    """Whether the stars' radii are angles, so that lengths grow with the distance."""
    truncation_radius: float | None = None
    anisotropy: str = host("")

    def sample(self, parameters: Arrays) -> Arrays:
        found = self._sample_slopes() if self.profile == "spline" else {}
        if "stellar_mass" in self.priors:
            found |= self._sample_masses()
        return found | super().sample(parameters | found)

    def _sample_slopes(self) -> Arrays:
        # The data fix a sum of the inner slope and the first bend, and that slope is a curved
        # function of its score. Moving the curve into the bend's site triples the speed of mixing.
        inner: Any = self.priors["inner_slope"]
        bends: Any = self.priors["slope_bends"]
        score = inner.score("inner_slope")
        curve = inner.at(score) - inner.at(0.0) - (inner.high - inner.low) / 12**0.5 * score
        sheared = bends.score("slope_bends", curve * np.array([2.0, 0.0, 0.0]))
        return {"inner_slope": inner.at(score), "slope_bends": bends.at(sheared)}

    def _sample_masses(self) -> Arrays:
        # The data fix the sum of the halo's and the stars' squared speeds. Where the stars matter,
        # that is a thin ridge, which turns a corner as they come to need no halo. So the two sites
        # stand for the sum and the ratio, reckoned roughly with a Plummer sphere. The change is
        # two shears, which keep volume, so the prior is exact however rough they are.
        speed: Any = self.priors["circular_speed"]
        mass: Any = self.priors["stellar_mass"]
        plummer = jnp.dot(self.shares, grid.RADIUS**2 / (1 + grid.RADIUS**2) ** 1.5)
        stars = G * mass.at(0.0) * plummer / self.light.scale
        dark = jnp.maximum(speed.start**2 - stars, 0.1 * speed.start**2)
        slope, width = 2 * speed.slope(), mass.slope()
        # Light stars or a narrow prior leave no ridge, so there the shears are not needed.
        heavy = stars * jnp.exp(3 * width) > speed.start**2 / 2
        ridge = heavy & (slope > 1) & (width > 0.15)

        site = mass.score("stellar_mass")
        ratio = stars / dark * jnp.exp(width * site)
        speed_score = speed.score("circular_speed", ridge * jnp.log1p(ratio) / slope)
        level = slope * speed_score + jnp.log(speed.at(0.0) ** 2 / dark)
        mass_score = site + ridge * level / width
        numpyro.factor("stellar_mass_prior", (site**2 - mass_score**2) / 2)
        return {"stellar_mass": mass.at(mass_score), "circular_speed": speed.at(speed_score)}

    def shape(self, parameters: Arrays) -> Profile:
        """The halo up to a factor."""
        values = {
            name: parameters[name] / (self.light.scale if name.endswith("radius") else 1)
            for name in self.priors
            if name not in OTHERS
        }
        return SHAPES[self.profile].build(1.0, **values)

    def length(self, parameters: Arrays) -> Any:
        """The grid's unit in kpc."""
        if self.angular and "distance" in self.priors:
            return self.light.scale * parameters["distance"] / self.distance
        return self.light.scale

    def prepare(self, parameters: Arrays) -> Arrays:
        unscaled = self.shape(parameters).mass_on_grid(grid.RADIUS) / grid.RADIUS
        factor = parameters["circular_speed"] ** 2 / jnp.dot(self.shares, unscaled)
        total = dark = factor * unscaled
        if (mass := parameters.get("stellar_mass", self.stellar_mass)) is not None:
            within: Any = sum(each.mass_on_grid(grid.RADIUS) for each in parameters["tracers"])
            level = G * mass / self.length(parameters) / within[grid.OUTERMOST]
            total = dark + level * within / grid.RADIUS
        return {"dark_factor": factor, "dark_speed_squared": dark, "speed_squared": total}

    def summary(self, fitted: Fitted) -> dict[str, Any]:
        return super().summary(fitted) | {"halo": findings(self, fitted).summary}

    def tables(self, fitted: Fitted) -> dict[str, Arrays]:
        return findings(self, fitted).tables

    def warnings(self, fitted: Fitted) -> list[str]:
        return findings(self, fitted).warnings

    def sections(self, fitted: Fitted) -> list[Section]:
        return [showing.section(fitted)]

    def files(self, fitted: Fitted) -> dict[str, Any]:
        return showing.files(fitted)
