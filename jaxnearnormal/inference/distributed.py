"""NUTS on stars that are spread over several devices or machines.

Every process runs the same sampler on the same numbers, and so makes the same calls in the same
order. Only the likelihood is shared out.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.inference import pointwise
from jaxnearnormal.inference.chains import Draws, run_nuts
from jaxnearnormal.inference.diagnostics import diagnose, sampler_warnings
from jaxnearnormal.inference.fitting import _split
from jaxnearnormal.inference.mode import Floats, find_mode
from jaxnearnormal.inference.potential import physical_parameters, starting_position
from jaxnearnormal.inference.sampling import Sample, compiled_potential
from jaxnearnormal.inference.settings import FitOptions
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.sharding import (
    Devices,
    ShardedModel,
    same_everywhere,
    specify_together,
    star_mesh,
)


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
    settings = replace(settings, device=devices[0].platform)
    catalog, specification = specify_together(catalog, choices, mesh)
    own = MixtureModel.build(catalog, specification)
    with settings.active():
        sample = sample_sharded(ShardedModel.from_model(own, devices=devices), settings)
        membership = pointwise.membership(own, sample.posterior)
    diagnostics = diagnose(sample)
    return ShardedResult(
        posterior=sample.posterior,
        sample_stats=sample.stats,
        knots=specification.knots,
        diagnostics=diagnostics,
        warnings=sampler_warnings(sample, diagnostics),
        catalog=catalog,
        membership=membership,
    )


def sample_sharded(model: ShardedModel, options: FitOptions) -> Sample:
    """The counterpart of ``sample_posterior``, which runs one chain after another.

    Each gradient already keeps every device busy, and chains in threads would enter the
    collectives in a different order in each process, and hang.
    """
    priors = replace(model, stars={})
    rng = np.random.default_rng(options.seed)
    leading = not model.mesh.is_multi_process or jax.process_index() == 0
    lone = replace(options, chains=1, extend=False, progress=options.progress and leading)

    def potential(position: Floats) -> tuple[float, Floats]:
        value, gradient = jax.device_get(compiled_potential(model, position))
        return float(value), gradient.astype(float)

    with options.active():
        mode = find_mode(potential, np.asarray(jax.jit(starting_position)(priors), float))
        if options.quick:
            noise = rng.normal(size=(1, options.chains * options.samples, len(mode.root)))
            stats, target = {"position": mode.position + noise @ mode.root.T}, None
        else:
            seeds = rng.choice(2**31, options.chains, replace=False).tolist()
            runs = [run_nuts(model, potential, mode, replace(lone, seed=seed)) for seed in seeds]
            stats = jax.tree.map(lambda *each: np.concatenate(each), *(run[0] for run in runs))
            target = max(run[1] for run in runs)
        if not same_everywhere(stats, model.mesh):
            raise RuntimeError(
                "the processes' chains drifted apart; run them on one kind of processor, with "
                "the same versions of every package"
            )
        physical = jax.vmap(jax.vmap(partial(physical_parameters, priors)))
        posterior = jax.device_get(jax.jit(physical)(stats.pop("position")))
    return Sample(
        {name: x.astype(float) for name, x in posterior.items()}, stats, target, mode.converged
    )
