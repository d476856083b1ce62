"""Radial profiles of the members' velocity distribution, for many posterior draws at once."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnearnormal._threads import core_count
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.kinematics.estimates import Floats, count
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.part import Arrays
from jaxnearnormal.kinematics.shapes import shape_of, shape_of_mixture
from jaxnearnormal.sampling import with_current_settings

# Draws and radii in each call, whatever was asked for, so that one compiled program serves.
_DRAWS, _RADII = 250, 80
_OF_EACH = ("mu", "h4", "dispersion", "excess_kurtosis")
QUICK_COMPILE = {"xla_backend_optimization_level": 1}
"""Compiler options for a program that runs too briefly to repay optimising it."""


def copies_of(catalog: Catalog, rows: Any, **changes: Any) -> Catalog:
    """Copies of these stars, each seen once, with some columns changed."""
    columns = {own.name: getattr(catalog, own.name) for own in fields(catalog)}
    taken: Any = {name: x[rows] for name, x in columns.items() if isinstance(x, np.ndarray)}
    taken["extra"] = {name: x[rows] for name, x in catalog.extra.items()}
    return replace(catalog, **taken | {"epochs": None} | changes)


def most_draws(model: MixtureModel) -> int | None:
    """How many draws to summarise. The shape of a mixture takes a quadrature at every radius."""
    return 2000 if len(model.members) > 1 else None


def in_batches(function: Callable[[Arrays], Any], draws: Arrays) -> Iterator[tuple[Any, int]]:
    """``function`` of equal batches of the draws, each with how many of its draws are real."""
    total = count(draws)

    def batch(first: int) -> tuple[Any, int]:
        rows = np.minimum(first + np.arange(_DRAWS), total - 1)
        found = function({name: x[rows] for name, x in draws.items()})
        return jax.device_get(found), min(_DRAWS, total - first)

    yield batch(0)  # alone, since it may trace the model
    starts, threads = range(_DRAWS, total, _DRAWS), core_count()
    with ThreadPoolExecutor(threads) as pool:
        for first in range(0, len(starts), threads):  # in rounds, to bound the memory
            yield from pool.map(with_current_settings(batch), starts[first : first + threads])


def profile_draws(model: MixtureModel, catalog: Catalog, draws: Arrays, radius: Floats) -> Arrays:
    """Each profile as a (draws, radii) array, on the positive side of any rotation axis.

    With several populations these are of all together. Each one's own then follow under its
    prefix, with its ``share`` of the members.
    """
    roles = ("velocity", "population")
    members = (
        replace(each, parts={role: each.parts[role] for role in roles if role in each.parts})
        for each in model.members
    )
    model = replace(model, components=tuple(members))
    columns = []
    for first in range(0, len(radius), _RADII):
        some = radius[first : first + _RADII]
        where = {} if catalog.radius is None else {"radius": np.resize(some, _RADII)}
        points = model.on(copies_of(catalog, np.zeros(_RADII, int), error=0.0, **where))
        rows = [
            {name: np.asarray(x, float)[:real, : len(some)] for name, x in found.items()}
            for found, real in in_batches(partial(_profiles, points), draws)
        ]
        columns.append(jax.tree.map(lambda *each: np.concatenate(each), *rows))
    return jax.tree.map(lambda *each: np.concatenate(each, 1), *columns)


@jax.jit(compiler_options=QUICK_COMPILE)
def _profiles(model: MixtureModel, draws: Arrays) -> dict[str, Array]:
    def one(parameters: Arrays) -> dict[str, Array]:
        prepared, ones = model.prepare(parameters), jnp.ones_like(model.stars["error"])
        weights = [ones * each.weight(prepared, model.stars) for each in model.members]
        shares = [weight / sum(weights) for weight in weights]
        sided, still = (
            [
                each.parts["velocity"].distribution(prepared, model.stars | {"side": side * ones})
                for each in model.members
            ]
            for side in (1.0, 0.0)
        )
        shapes = [shape_of(distribution) for distribution in sided]
        profiles = shapes[0] if len(shapes) == 1 else shape_of_mixture(shares, sided)
        profiles = {n: x for n, x in profiles.items() if n not in ("mean", "third_moment")}
        profiles["rotation"] = 0.0
        if "side" in model.stars:
            shifts = (a.loc - b.loc for a, b in zip(sided, still, strict=True))
            profiles["rotation"] = sum(map(jnp.multiply, shares, shifts))
            profiles["mu"] -= profiles["rotation"]
        for each, shape, share in zip(model.members, shapes, shares, strict=True):
            if each.prefix:
                profiles |= {each.prefix + name: shape[name] for name in _OF_EACH}
                profiles[f"{each.prefix}share"] = share
        return {name: value * ones for name, value in profiles.items()}

    return jax.vmap(one)(draws)
