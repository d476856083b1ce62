"""A NumPyro model as a function of one unconstrained vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import prod
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy, unconstrain_fn

from jaxnearnormal._types import Arrays, Floats

Outputs = Callable[[Any], Mapping[str, Any]]

# Draws that are turned into outputs in one call, so that one program serves runs of any length.
_ROWS = 250


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """Call it for minus the log posterior density. It is a pytree, and its leaves are the data."""

    model: Any
    outputs: Outputs = field(metadata={"static": True})
    layout: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata={"static": True})
    """The name and the unconstrained shape of each latent site, in the vector's order."""

    @classmethod
    def at(cls, model: Any, outputs: Outputs, start: Mapping[str, Any]) -> tuple["Density", Floats]:
        """The model's density, and the vector that stands for these values of its sites."""
        values = {name: np.asarray(value, float) for name, value in start.items()}
        free = sorted(jax.device_get(_unconstrain(outputs, model, values)).items())
        density = cls(model, outputs, tuple((name, x.shape) for name, x in free))
        return density, np.concatenate([x.ravel() for _, x in free], dtype=float)

    def __call__(self, position: Array) -> Array:
        return potential_energy(self.model, (), {}, self._sites(position))

    def values(self, position: Array) -> dict[str, Array]:
        """The outputs that a vector stands for."""
        sites = self._sites(position)

        def constrain(site: dict[str, Any]) -> Array | None:
            latent = site["type"] == "sample" and site["name"] in sites
            return biject_to(site["fn"].support)(sites[site["name"]]) if latent else None

        return dict(handlers.substitute(self.outputs, substitute_fn=constrain)(self.model))

    def draws(self, positions: Floats) -> Arrays:
        """The outputs of a (chain, draw, element) array, with floats in double precision."""
        rows = positions.reshape(-1, positions.shape[-1])
        blocks = np.resize(rows, (-(-len(rows) // _ROWS), _ROWS, rows.shape[1]))

        def join(*parts: Any) -> Any:
            joined = np.concatenate(parts, dtype=float if parts[0].dtype.kind == "f" else None)
            return joined[: len(rows)].reshape(*positions.shape[:2], *joined.shape[1:])

        return jax.tree.map(join, *(jax.device_get(_values(self, block)) for block in blocks))

    def _sites(self, position: Array) -> dict[str, Array]:
        parts = lax.split(position, [prod(shape) for _, shape in self.layout])
        return {name: x.reshape(shape) for (name, shape), x in zip(self.layout, parts, strict=True)}


@partial(jax.jit, static_argnums=0)
def _unconstrain(outputs: Outputs, model: Any, values: dict[str, Any]) -> dict[str, Array]:
    return unconstrain_fn(outputs, (model,), {}, values)


@jax.jit
def _values(density: Density, rows: Array) -> dict[str, Array]:
    return jax.vmap(density.values)(rows)
