"""From the draws of a halo fit to profiles, J and D factors and a verdict, beside the prior's."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnearnormal._types import Arrays
from jaxnearnormal.halo.equations import grid
from jaxnearnormal.halo.equations.densities import Profile
from jaxnearnormal.halo.equations.factors import log10_factors
from jaxnearnormal.halo.equations.jeans import G
from jaxnearnormal.halo.parts.named import SHAPES
from jaxnearnormal.halo.parts.priors import draw
from jaxnearnormal.halo.parts.results.verdict import VERDICT_RADIUS, verdict
from jaxnearnormal.halo.parts.velocity import KURTOSIS_RANGES, JeansVelocity
from jaxnearnormal.kinematics.averages import in_batches
from jaxnearnormal.kinematics.estimates import bands, count, estimate, member_radii
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.sampling import brief_jit

RADII = np.geomspace(0.05, 20, 53)  # half-light radii
ANGLES = np.array([0.01, 0.02, 0.03, 0.05, 0.07, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5])
_HALF_DEGREE = list(ANGLES).index(0.5)
_PRIOR_DRAWS = 1500
_HEADLINES = ("density_150pc", "slope_half_light", "mass_half_light", "total_mass_half_light")


class Findings(NamedTuple):
    summary: dict[str, Any]
    tables: dict[str, Arrays]
    warnings: list[str]


def findings(gravity: Any, fitted: Fitted) -> Findings:
    return fitted.once(Findings, lambda: _find(gravity, fitted))


def _find(gravity: Any, fitted: Fitted) -> Findings:
    members = [part for part in fitted.model.parts if isinstance(part, JeansVelocity)]
    posterior, prior = (
        _evaluate(replace(fitted.model, stars={}), draws)
        for draws in (fitted.draws, _prior_draws(gravity, members, fitted.draws))
    )
    scale, lit = gravity.light.scale, gravity.truncation_radius is not None

    def headlines(values: Arrays) -> dict[str, Any]:
        found = {name: estimate(values[name]) for name in _HEADLINES}
        for name in ("log10_j", "log10_d"):
            found[name] = estimate(values[name][:, _HALF_DEGREE]) if lit else None  # type: ignore
        return found

    def table(first: Arrays, values: Arrays, names: list[str]) -> Arrays:
        return first | {k: x for name in names for k, x in bands(name, values[name]).items()}

    names = ["density", "slope", "mass", "anisotropy", "total_mass"]
    names += sorted(name for name in posterior if name.endswith("_anisotropy"))
    draws = {"radius": scale * RADII} | {
        name: posterior[name] for name in (*_HEADLINES, *names[:4])
    }
    tables = {"halo_draws": draws}
    for suffix, values in (("", posterior), ("_prior", prior)):
        tables[f"halo{suffix}"] = table({"radius": scale * RADII}, values, names)
        if lit:
            tables[f"factors{suffix}"] = table({"angle": ANGLES}, values, ["log10_j", "log10_d"])
    if lit:
        draws |= {"angle": ANGLES} | {name: posterior[name] for name in ("log10_j", "log10_d")}

    radii = member_radii(fitted.radius / members[0].scale, fitted.membership, 64)
    outside = _outside(members[0].family, posterior.get("kurtosis"), radii)
    slopes = posterior["inner_slope"], prior["inner_slope"]
    summary = headlines(posterior) | {
        "half_light_radius": scale,
        "truncation_radius": gravity.truncation_radius,
        "members_between": (scale * np.quantile(radii, [0.02, 0.98])).tolist(),
        "verdict": verdict(*slopes, scale, SHAPES[gravity.profile].presumes, _bent(outside)),
        "kurtosis_outside_family": outside,
        "prior": headlines(prior),
    }
    return Findings(summary, tables, _warnings(gravity, fitted, summary))


def _evaluate(model: Any, draws: Arrays) -> Arrays:
    rows = [
        {name: np.asarray(x, float)[:real] for name, x in found.items()}
        for found, real in in_batches(lambda batch: _derive(model, batch), draws)
    ]
    return {name: np.concatenate([row[name] for row in rows]) for name in rows[0]}


class _InKpc(Profile):
    """A fit's halo, in kpc and solar masses."""

    def __init__(self, gravity: Any, parameters: Arrays) -> None:
        self.shape, self.scale_radius = gravity.shape(parameters), gravity.length(parameters)
        self.level = jnp.log(parameters["dark_factor"] / (G * self.scale_radius**2))

    def log_density(self, radius: Any) -> Array:
        return self.level + self.shape.log_density(radius / self.scale_radius)


@brief_jit
def _derive(model: Any, draws: Arrays) -> Arrays:
    members = [part for part in model.parts if isinstance(part, JeansVelocity)]
    gravity = next(part for part in model.parts if "dark_factor" in part.gives)

    def one(p: Arrays) -> Arrays:
        p = model.prepare(p)
        halo = _InKpc(gravity, p)
        unit, radius = halo.scale_radius, gravity.light.scale * RADII
        # The table's radii, and then the half-light radius, the verdict's, and 150 pc.
        points = jnp.concatenate([radius, jnp.stack([unit, VERDICT_RADIUS * unit, 0.15])])
        log_density, slope = halo.log_density_and_slope(points)
        weights, rows = grid.interpolation(points / unit, jnp), slice(len(RADII))
        found = {
            "density": jnp.exp(log_density[rows]),
            "density_150pc": jnp.exp(log_density[-1]),
            "slope": slope[rows],
            "slope_half_light": slope[-3],
            "inner_slope": slope[-2],
        }
        for name, key in (("mass", "dark_speed_squared"), ("total_mass", "speed_squared")):
            mass = jnp.exp(weights @ jnp.log(p[key][grid.AT_NODES])) * points / G
            found |= {name: mass[rows], f"{name}_half_light": mass[-3]}

        # Together, the populations have the anisotropies' mean weighted by radial pressure.
        solutions, x = [p[f"{part.prefix}jeans"] for part in members], radius / unit
        pressures = [
            tracer.log_density(x) + weights[rows] @ jnp.log(solution.radial_variance)
            for tracer, solution in zip(p["tracers"], solutions, strict=True)
        ]
        shares = jax.nn.softmax(jnp.stack(pressures), 0) if len(members) > 1 else 1.0
        names = ["anisotropy", "fourth"][: 1 + ("fourth_centre" in members[0].priors)]
        betas = jnp.stack([part.beta(p)(x) for part in members])
        found["anisotropy"] = (shares * betas).sum(0)
        for part, beta in zip(members, betas, strict=True):
            if part.prefix:
                found[f"{part.prefix}anisotropy"] = beta
            if "fourth" in names:
                found[f"{part.prefix}fourth_anisotropy"] = part.beta(p, "fourth")(x)
        if members[0].family != "gaussian":
            found["kurtosis"] = jnp.stack([each.excess_kurtosis[0] for each in solutions])
        if gravity.truncation_radius is not None:
            distance: Any = p.get("distance", gravity.distance)
            factors = log10_factors(halo, ANGLES, distance, gravity.truncation_radius)
            found["log10_j"], found["log10_d"] = factors
        return found

    return lax.map(one, draws)


def _prior_draws(gravity: Any, members: list[JeansVelocity], draws: Arrays) -> Arrays:
    """The halo and the anisotropy from their priors, about the stars that were found."""
    rng, rows = np.random.default_rng(0), np.arange(_PRIOR_DRAWS) % count(draws)
    priors = {n: p for part in (gravity, *members) for n, p in part.named_priors().items()}
    return {
        n: draw(priors[n], rng, len(rows)) if n in priors else x[rows] for n, x in draws.items()
    }


def _outside(family: str, kurtosis: Any, radii: grid.Floats) -> dict[str, Any] | None:
    """The shares of the posterior, over the members' radii, that the family cannot follow."""
    if kurtosis is None:
        return None
    values, (low, high) = kurtosis @ grid.interpolation(radii).T, KURTOSIS_RANGES[family]
    shares = {"below": values <= low, "above": values >= high, "impossible": values < -2}
    return {"range": [low, high]} | {name: float(x.mean()) for name, x in shares.items()}


def _bent(outside: dict[str, Any] | None) -> float:
    return outside["below"] + outside["above"] if outside else 0.0


def _warnings(gravity: Any, fitted: Fitted, summary: dict[str, Any]) -> list[str]:
    warnings, outside = [], summary["kurtosis_outside_family"]
    if (share := _bent(outside)) > 1 / 3:
        warnings.append(
            "The model's excess kurtosis is outside the family's range ({:g} to {:.3g}) ".format(
                *outside["range"]
            )
            + f"for {share:.0%} of the members, and is bent into it there. Foreground stars and "
            "binaries can do that; compare --binaries, --family scale-mixture and --order 2."
        )
    prior = gravity.priors["circular_speed"]
    share = prior.share(fitted.draws["circular_speed"])
    if (share < 0.1).mean() > 0.025:
        warnings.append(
            "The halo is not detected: its circular speed reaches the bottom of its prior "
            f"({prior.low:.3g} km/s). Read its density, mass, J and D as upper limits."
        )
    elif (share > 0.95).mean() > 0.025:
        warnings.append(
            f"The halo's circular speed reaches the top of its prior ({prior.high:.3g} km/s); "
            "widen it with --prior circular_speed=LOW,HIGH."
        )
    inner, outer = summary["members_between"]
    if not inner / 2 < 0.15 < 2 * outer:
        warnings.append(
            f"The density at 150 pc is an extrapolation: the members lie between {1e3 * inner:.3g} "
            f"and {1e3 * outer:.3g} pc."
        )
    return warnings
