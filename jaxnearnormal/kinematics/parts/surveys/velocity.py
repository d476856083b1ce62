"""The parts through which every component sees the surveys' measurements."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from jaxnearnormal._types import Arrays
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.core.special import log, log_sum
from jaxnearnormal.kinematics.node import host, static
from jaxnearnormal.kinematics.part import Part
from jaxnearnormal.kinematics.parts.surveys import measurements
from jaxnearnormal.kinematics.parts.surveys.measurements import Calibration, gaussian, wild
from jaxnearnormal.kinematics.parts.velocities import Velocity


def calibration(parameters: Arrays, count: int, xp: Any = jnp) -> Calibration:
    """Of ``count`` surveys, from whichever of their parameters the model has."""
    offset = parameters.get("survey_offset", xp.zeros(0))
    return Calibration(
        xp.concatenate([xp.zeros(1, offset.dtype), offset]),
        parameters.get("error_scale", xp.ones(count)),
        parameters.get("outlier_share"),
        parameters.get("outlier_width"),
    )


class Measurements(Part):
    """The likelihood of the changes between a star's measurements, for a broad component.

    The foreground is far wider than any error, so its density is taken at the star's mean.
    """

    needs = ()
    count: int
    """Of surveys."""
    rough_offsets: tuple[float, ...] = host(())
    has_changes: bool = static(True)
    """False beside binaries or an error floor, whose own part explains the changes."""

    def columns(self, catalog: Catalog) -> Arrays:
        suspects = self.has_changes and "outlier_share" in self.priors
        own = measurements.measurement_columns(
            catalog.measurements(), np.array(self.rough_offsets), with_suspect=suspects
        )
        return {"measured": own}

    def log_density(self, parameters: Arrays, stars: Arrays) -> Any:
        if not self.has_changes:
            return 0.0
        return measurements.log_changes(calibration(parameters, self.count), stars["measured"], jnp)

    def star_values(self, parameters: Arrays, stars: Arrays) -> Arrays:
        return {"scaled_error": jnp.sqrt(self.mean(parameters, stars)[1])}

    def mean(self, parameters: Arrays, stars: Arrays) -> tuple[Any, Any]:
        """Each star's velocity and its variance, if all its measurements are good."""
        own, columns = calibration(parameters, self.count), stars["measured"]
        rest = measurements.mean_of_rest(own, columns)
        if own.share is None:
            return rest.velocity, rest.variance
        other = measurements.suspect(own, columns)
        pull = columns["paired"] * rest.variance / (rest.variance + other.variance)
        return rest.velocity + pull * (other.velocity - rest.velocity), rest.variance * (1 - pull)


class MeasuredVelocity(Velocity):
    """The members' ``velocity``, as the surveys measure it.

    The term in which every measurement is good is exact. In the small terms where one is bad, the
    members are their best-fitting Gaussian, which saves evaluating their density again.
    """

    needs = ()
    velocity: Velocity
    measurements: Measurements

    def distribution(self, parameters: Arrays, stars: Arrays) -> Distribution:
        return self.velocity.distribution(parameters, stars)

    def rotation_side(self, stars: Arrays) -> Any:
        return self.velocity.rotation_side(stars)

    def expected_velocity(self, parameters: Arrays, stars: Arrays) -> Any:
        offset = self._offset(parameters, stars)
        return self.velocity.expected_velocity(parameters, stars) + offset

    def log_density(self, parameters: Arrays, stars: Arrays) -> Any:
        own, columns = self._calibration(parameters), stars["measured"]
        good, bad = self._terms(parameters, stars)
        value = good if bad is None else log_sum(good, bad)
        if self.measurements.has_changes:
            rest = measurements.mean_of_rest(own, columns)
            value += measurements.log_agreement(own, columns, rest, jnp)
        return value

    def star_values(self, parameters: Arrays, stars: Arrays) -> Arrays:
        good, bad = self._terms(parameters, stars)
        return {} if bad is None else {"outlier_probability": jax.nn.sigmoid(bad - good)}

    def draw(self, key: Array, parameters: Arrays, stars: Arrays) -> Arrays:
        """New weighted means, which a bad measurement moves by its share of the weight."""
        own, columns = self._calibration(parameters), stars["measured"]
        first, choice, size = jax.random.split(key, 3)
        variance = self.measurements.mean(parameters, stars)[1]
        drawn = self.velocity.draw(first, parameters, stars | {"error": jnp.sqrt(variance)})
        velocity = drawn["velocity"] + self._offset(parameters, stars)
        if own.share is not None:
            counts = [row["count"] + row["suspect"] for row in columns["surveys"]]
            chance = sum(count * own.share[n] for n, count in enumerate(counts))
            share = 2 * jax.random.uniform(size, velocity.shape, minval=1e-6, maxval=1 - 1e-6) - 1
            noise = own.width * share * jnp.sqrt(2 / (1 - share**2)) / sum(counts)
            velocity += jnp.where(jax.random.bernoulli(choice, chance), noise, 0.0)
        return {"velocity": velocity}

    def _calibration(self, parameters: Arrays) -> Calibration:
        return calibration(parameters, self.measurements.count)

    def _offset(self, parameters: Arrays, stars: Arrays) -> Any:
        """What the offsets add to the catalogue's mean of each star's measurements."""
        columns, offset = stars["measured"], self._calibration(parameters).offset
        rows = columns["surveys"]
        weights = [row["weight"] + row["suspect"] / columns["suspect_variance"] for row in rows]
        return sum(weight * offset[n] for n, weight in enumerate(weights)) / sum(weights)

    def _terms(self, parameters: Arrays, stars: Arrays) -> tuple[Any, Any]:
        """The logarithms of the term with no bad measurement, and of the others' sum if any."""
        own, columns = self._calibration(parameters), stars["measured"]
        velocity, variance = self.measurements.mean(parameters, stars)
        seen = stars | {"velocity": velocity, "error": jnp.sqrt(variance)}
        value = self.velocity.log_density(parameters, seen)
        if own.share is None:
            return value, None
        rest, other = measurements.mean_of_rest(own, columns), measurements.suspect(own, columns)
        paired, both = columns["paired"], rest.variance + other.variance
        gap = paired * (other.velocity - rest.velocity)
        good = (1 - rest.bad) * (1 - other.bad)
        value += log(good * (1 + paired * (jax.lax.rsqrt(2 * np.pi * both) - 1))) - gap**2 / (
            2 * both
        )

        centre, spread = _best_gaussian(self.distribution(parameters, seen), variance)
        near, far = ((each.velocity - centre, spread + each.variance) for each in (rest, other))
        all_bad = rest.bad * wild(*near, own.width, jnp)
        all_bad *= jnp.where(paired > 0, other.bad * wild(*far, own.width, jnp), 1.0)
        if self.window is not None:
            low, high = (
                measurements.wild_below(edge - centre, near[1], own.width, jnp)
                for edge in self.window
            )
            all_bad /= high - low
        one_bad = other.bad * (1 - rest.bad) * gaussian(*near, jnp)
        one_bad += paired * rest.bad * (1 - other.bad) * gaussian(*far, jnp)
        return value, log(all_bad + one_bad * wild(gap, both, own.width, jnp) + 1e-30)


class SurveyOdds(Part):
    """A factor on the foreground, so that each survey has its own odds of membership.

    ``survey_odds`` are those of each later survey over the first's. A shared star takes their mean.
    """

    needs = ()

    def columns(self, catalog: Catalog) -> Arrays:
        epochs, count = catalog.measurements(), self.priors["survey_odds"].shape[0] + 1
        seen = np.zeros((count, len(catalog)))
        seen[0 if epochs.survey is None else epochs.survey, epochs.star] = 1
        return {"survey_shares": tuple(seen[1:] / seen.sum(0))}

    def log_density(self, parameters: Arrays, stars: Arrays) -> Any:
        logs = jnp.log(parameters["survey_odds"])
        return -sum(share * logs[n] for n, share in enumerate(stars["survey_shares"]))

    def weight(self, parameters: Arrays, stars: Arrays) -> Any:
        return jnp.exp(self.log_density(parameters, stars))


def _best_gaussian(distribution: Any, noise: Any) -> tuple[Any, Any]:
    """Its mean and variance without the errors. Our families have them as parameters."""
    if hasattr(distribution, "h4") and hasattr(distribution, "scale"):
        return distribution.loc, distribution.scale**2
    return distribution.mean, jnp.maximum(distribution.variance - noise, 0.0)
