"""NUTS on stars that are spread over several devices or machines.

Every process runs the same sampler on the same numbers, and so makes the same calls in the same
order. Only the likelihood is shared out.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference import pointwise
from jaxnearnormal.inference.fitting import _split, sample_posterior
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.sharding import (
    Devices,
    ShardedModel,
    same_everywhere,
    specify_together,
    star_mesh,
)
from jaxnearnormal.sampling import Draws, Floats


@dataclass(frozen=True, eq=False, repr=False)
class ShardedResult:
    """A sharded fit. All but ``catalog`` and ``membership`` is the same in every process."""

    posterior: Draws
    """Each parameter as a (chain, draw, ...) array."""
    sample_stats: Draws
    """NUTS statistics as (chain, draw) arrays, under ArviZ's names."""
    knots: dict[str, list[float]]
    """The radii at which the posterior gives each profile."""
    diagnostics: dict[str, Any]
    """R-hat, ESS and divergences, as in ``summary.json``."""
    warnings: list[str]
    """In plain words, what is wrong with the sampling."""
    catalog: Catalog
    """The stars of this process that were fitted."""
    membership: Floats
    """Each of those stars' posterior probability of being a member."""


def fit_sharded(catalog: Catalog, *, devices: Devices = None, **options: Any) -> ShardedResult:
    """Fit the mixture model with the stars spread over ``devices``, by default all of JAX's.

    After ``jax.distributed.initialize``, every process calls this with its own stars and the
    same options. These are the model and sampler options of :func:`jaxnearnormal.fit`, except
    ``loo`` and ``extend``.
    """
    reading, choices, settings = _split(options)
    if reading or not isinstance(catalog, Catalog):
        raise ValueError("fit_sharded takes a Catalog; read this process's stars with read_catalog")
    if settings.loo or options.get("extend"):
        raise ValueError("a sharded fit has neither loo nor extend; drop them, or use fit")
    if devices is None:
        devices = jax.devices(settings.jax_device().platform)
    mesh = star_mesh(devices)
    if not same_everywhere(repr(replace(settings, progress=False)), mesh):
        raise ValueError("the processes have different sampler options; give them all the same")
    settings = replace(settings, device=devices[0].platform, extend=False)
    catalog, specification = specify_together(catalog, choices, mesh)
    own = MixtureModel.build(catalog, specification)
    with settings.active():
        sample = sample_posterior(ShardedModel.from_model(own, devices=devices), settings, False)
        membership = pointwise.membership(own, sample.posterior)
    return ShardedResult(
        posterior=sample.posterior,
        sample_stats=sample.sample_stats,
        knots=specification.knots,
        diagnostics=sample.diagnostics,
        warnings=sample.warnings,
        catalog=catalog,
        membership=membership,
    )
