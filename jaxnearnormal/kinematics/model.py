"""The chemo-kinematic mixture model of Sanders & Evans (2020, section 5.2), in NumPyro."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.core.blocks import sum_over_stars
from jaxnearnormal.core.near_normal import h3_limit
from jaxnearnormal.core.special import log, log_sum, normal_log_density
from jaxnearnormal.kinematics import families
from jaxnearnormal.kinematics.columns import star_columns
from jaxnearnormal.kinematics.options import ModelOptions
from jaxnearnormal.kinematics.priors import LOG_UNIFORM
from jaxnearnormal.kinematics.specification import Specification, specify
from jaxnearnormal.kinematics.splines import bounded_spline, interpolate

Arrays = dict[str, Any]
# Ranges of the fitted foreground's bell-shaped priors: thin disc, thick disc, halo, and perhaps one
# Gaussian for wild velocities. Unbounded, one could narrow and pose as the galaxy; with a shift
# and a stretch for each disc, the posterior is a curved ridge that NUTS crosses slowly.
_FOREGROUND_RANGES = np.array(
    [
        (-0.75, 0.75),  # shift of both discs, in units of their expected widths
        (-1.5, 1.5),  # shift of the halo
        (-0.3, 0.7),  # log stretch of both discs
        (-0.3, 0.7),  # log stretch of the halo
        (-4.0, 4.0),  # log weight of the thick disc, relative to the thin one
        (-5.0, 5.0),  # of the halo
        (-9.0, 3.0),  # of the wild velocities
    ]
)


def _site(name: str) -> str:
    return f"log_{name}" if name in LOG_UNIFORM else name


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class MixtureModel:
    """Members and foreground in velocity, chemical index and radius. Call it as a NumPyro model.

    It is a pytree whose leaves are the data and priors, so that one compiled program serves
    every catalogue of the same size.
    """

    stars: Arrays
    """Arrays with one star a row."""
    bounds: Arrays
    """Lower and upper bounds, on the first axis, of each parameter with a (log-)uniform prior."""
    start: Arrays
    """A value for each sample site, from which to look for the mode."""
    foreground_prior: Any
    window: Any
    family: str = field(metadata={"static": True})
    calibration: str = field(metadata={"static": True})

    @classmethod
    def from_catalog(cls, catalog: Catalog, **options: Any) -> "MixtureModel":
        """The model that :func:`jaxnearnormal.fit` samples; takes the same model options."""
        return cls.build(*specify(catalog, ModelOptions(**options)))

    @classmethod
    def build(cls, catalog: Catalog, specification: Specification) -> "MixtureModel":
        bounds, start = {}, {}
        for name, (low, high) in specification.priors.items():
            knots = specification.knots.get("rotation" if name == "h3_fraction" else name)
            shape = () if knots is None else (max(1, len(knots)),)
            bounds[name] = np.stack([np.full(shape, low), np.full(shape, high)])
            warp = np.log if name in LOG_UNIFORM else np.asarray
            low, value, high = warp([low, specification.start[name], high])
            margin = (high - low) / 50
            start[_site(name)] = np.full(shape, np.clip(value, low + margin, high - margin))
        gaussians = None
        if specification.foreground in ("fitted", "membership"):
            gaussians = np.array(specification.foreground_table)
            start["foreground"] = np.zeros(3 + gaussians.shape[1])
        return cls(
            stars=star_columns(catalog, specification),
            bounds=bounds,
            start=start,
            foreground_prior=gaussians,
            window=specification.window and np.array(specification.window),
            family=specification.family,
            calibration=specification.calibration,
        )

    def __call__(self) -> None:
        parameters = self.sample_parameters()
        numpyro.factor("stars", sum_over_stars(self.log_likelihood, parameters, self.stars))

    def sample_parameters(self) -> Arrays:
        """Declare the priors, and return the parameters under their physical names."""
        parameters = {}
        for name, bounds in sorted(self.bounds.items()):
            logarithmic = name in LOG_UNIFORM
            prior = dist.Uniform(*(jnp.log(bounds) if logarithmic else bounds), validate_args=False)
            value = numpyro.sample(_site(name), prior.to_event())
            parameters[name] = jnp.exp(value) if logarithmic else value
        if self.foreground_prior is not None:
            mean, width = self.foreground_prior
            low, high = _FOREGROUND_RANGES[: 3 + len(mean)].T
            prior = dist.Normal(np.zeros(len(low)), 0.8, validate_args=False).to_event()
            free = low + (high - low) * jax.nn.sigmoid(numpyro.sample("foreground", prior))
            groups = np.array([[1, 0], [1, 0], [0, 1], [0, 0]])[: len(mean)]
            parameters["foreground_mean"] = mean + width * (groups * free[:2]).sum(1)
            parameters["foreground_width"] = width * jnp.exp((groups * free[2:4]).sum(1))
            parameters["foreground_weight"] = jax.nn.softmax(jnp.append(0.0, free[4:]))
        return parameters

    def log_likelihood(self, parameters: Arrays, stars: Arrays) -> Array:
        """The log-likelihood of each star."""
        member, foreground, norm = self._terms(parameters, stars)
        return member if foreground is None else log_sum(member, foreground) - norm

    def log_components(self, parameters: Arrays, stars: Arrays) -> tuple[Array, Array]:
        """Each star's log-likelihood split into its member and its foreground term."""
        member, foreground, norm = self._terms(parameters, stars)
        if foreground is None:
            return member, jnp.full_like(member, -jnp.inf)
        return member - norm, foreground - norm

    def local_parameters(self, parameters: Arrays, stars: Arrays) -> families.Local:
        """The members' velocity distribution at each star."""

        def basis(name: str) -> Any:
            return stars.get(f"basis{len(parameters[name])}")

        local = {
            "loc": interpolate(basis("mu"), parameters["mu"]),
            "scale": jnp.exp(interpolate(basis("sigma"), jnp.log(parameters["sigma"]))),
        }
        if "h4" in parameters:
            local["h4"] = bounded_spline(basis("h4"), parameters["h4"], *self.bounds["h4"][:, 0])
        if "rotation" in parameters:
            local["loc"] += stars["side"] * interpolate(basis("rotation"), parameters["rotation"])
        if "h3_fraction" in parameters:
            fraction = bounded_spline(
                basis("rotation"), parameters["h3_fraction"], *self.bounds["h3_fraction"][:, 0]
            )
            local["h3"] = stars["side"] * fraction * h3_limit(local["h4"])
        return local

    def _terms(self, parameters: Arrays, stars: Arrays) -> tuple[Array, Array | None, Any]:
        """The member and foreground terms, and the log of the sum of their prior weights."""
        velocity, error = stars["velocity"], stars["error"]
        local = self.local_parameters(parameters, stars)
        member = families.log_density(
            self.family, self.calibration, local, velocity, error, self.window
        )
        if "log_foreground" in stars:
            foreground = stars["log_foreground"] + _index_term(parameters, stars, "foreground_")
        elif self.foreground_prior is not None:
            foreground = self._gaussians(parameters, stars)
        else:
            return member, None, 0.0
        member += _index_term(parameters, stars, "")
        if "log_member" in stars:
            return member + stars["log_member"], foreground + stars["log_other"], 0.0
        ratio = parameters["density_ratio"]
        member += jnp.log(ratio) + stars["log_tracer"]
        return member, foreground, log(1 + ratio * stars["tracer"])

    def _gaussians(self, parameters: Arrays, stars: Arrays) -> Array:
        velocity, error = stars["velocity"], stars["error"]
        means, widths = parameters["foreground_mean"], parameters["foreground_width"]
        rows = list(zip(jnp.log(parameters["foreground_weight"]), means, widths, strict=True))
        terms = [w + normal_log_density(velocity, m, s, error) for w, m, s in rows]
        index = _index_term(parameters, stars, "foreground_")
        if "halo_index_mean" in parameters:  # the first two Gaussians are the discs
            halo = _index_term(parameters, stars, "halo_")
            density = log_sum(*(term + (index if k < 2 else halo) for k, term in enumerate(terms)))
        else:
            density = log_sum(*terms) + index
        if self.window is None:
            return density
        masses = (
            w + families.gaussian_log_mass(self.window, m, jnp.hypot(s, error)) for w, m, s in rows
        )
        return density - log_sum(*masses)


def _index_term(parameters: Arrays, stars: Arrays, prefix: str) -> Any:
    if "index" not in stars:
        return 0.0
    mean, scatter = parameters[f"{prefix}index_mean"], parameters[f"{prefix}index_scatter"]
    return normal_log_density(stars["index"], mean, scatter, stars["index_error"])
