"""Posterior draws boiled down to the numbers and profiles that a paper quotes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.specification import Specification
from jaxnearnormal.sampling import Draws, Floats

BANDS = {"low95": 2.5, "low": 15.865, "median": 50.0, "high": 84.135, "high95": 97.5}
_GRID = 64


def estimate(draws: Floats) -> dict[str, Any]:
    """Median, standard deviation, and 68% and 95% intervals over the first axis."""
    levels = np.percentile(draws, list(BANDS.values()), axis=0).tolist()
    return {
        "median": None,
        "sd": draws.std(axis=0).tolist(),
        **dict(zip(BANDS, levels, strict=True)),
    }


def summarise(
    catalog: Catalog,
    specification: Specification,
    draws: Draws,
    membership: Floats,
    profiles_at: Callable[[Floats], Draws],
) -> tuple[dict[str, Any], Draws]:
    """The parameters' part of ``summary.json``, and the columns of the profile table."""
    radius = np.zeros(len(catalog)) if catalog.radius is None else catalog.radius
    knots = max(specification.knots.values(), key=len)
    shape_knots = specification.knots.get("h4", knots)
    span = knots[-1] if len(knots) > 1 else np.percentile(radius, 99)
    places = {
        "grid": np.linspace(0, span, _GRID),
        "members": member_radii(radius, membership, _GRID),
        "shape": np.array(shape_knots or [0.0]),
        "rotation": np.array(specification.knots.get("rotation") or [0.0]),
    }
    edges = np.cumsum([len(radii) for radii in places.values()])[:-1]
    at = {
        name: dict(zip(places, np.split(values, edges, axis=1), strict=True))
        for name, values in profiles_at(np.concatenate(list(places.values()))).items()
    }

    def on_knots(values: Floats, radii: list[float]) -> dict[str, Any]:
        return {**estimate(values), "knots": radii}

    parameters: dict[str, Any] = {
        "mean_velocity": estimate(np.average(draws["mu"], axis=1, weights=_precision(draws["mu"]))),
        "mu": on_knots(draws["mu"], specification.knots["mu"]),
        "sigma": on_knots(draws["sigma"], specification.knots["sigma"]),
        "h4": on_knots(draws.get("h4", at["h4"]["shape"]), shape_knots),
        "excess_kurtosis": on_knots(at["excess_kurtosis"]["shape"], shape_knots),
    }
    overall = ["sigma", "dispersion", "h4", "excess_kurtosis"]
    if "rotation" in draws:
        overall += ["rotation", "h3"]
        for name in ("rotation", "h3"):
            parameters[name] = on_knots(at[name]["rotation"], specification.knots["rotation"])
    for name in overall:
        average = at[name]["members"].mean(axis=1)
        parameters[f"overall_{name}"] = estimate(average)
        if name in ("h3", "h4"):
            parameters[f"overall_{name}"]["probability_positive"] = float((average > 0).mean())
    for name in ("index_mean", "index_scatter"):
        pair = [draws[key] for key in (name, f"foreground_{name}") if key in draws]
        parameters[name] = estimate(np.column_stack(pair)) if pair else None
    for name in (
        "halo_index_mean",
        "halo_index_scatter",
        "density_ratio",
        "foreground_mean",
        "foreground_width",
        "foreground_weight",
    ):
        parameters[name] = estimate(draws[name]) if name in draws else None

    rows = slice(1 if catalog.radius is None else None)
    table = {"radius": places["grid"][rows]}
    for name in ("mu", "sigma", "h3", "h4", "dispersion", "excess_kurtosis", "fourth_moment"):
        table |= _bands(name, at[name]["grid"][:, rows])
    if "rotation" in draws:
        table |= _bands("rotation", at["rotation"]["grid"][:, rows])
    return {"knots": knots, "parameters": parameters}, table


def member_radii(radius: Floats, membership: Floats, count: int) -> Floats:
    """Radii that each stand for an equal share of the members."""
    shares = (np.arange(count) + 0.5) / count
    return np.quantile(radius, shares, weights=membership + 1e-12, method="inverted_cdf")


def _precision(draws: Floats) -> Floats:
    return 1 / np.maximum(draws.var(axis=0), 1e-300)


def _bands(name: str, draws: Floats) -> Draws:
    levels = dict(zip(BANDS, np.percentile(draws, list(BANDS.values()), axis=0), strict=True))
    return {name: levels.pop("median")} | {f"{name}_{band}": row for band, row in levels.items()}
