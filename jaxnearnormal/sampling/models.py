"""``sample``: any continuous NumPyro model, made into the pytree that the sampler takes."""

import hashlib
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer.util import log_density

from jaxnearnormal.options.sampler import FitOptions
from jaxnearnormal.sampling.density import Density
from jaxnearnormal.sampling.running import NoDensityError, run_density
from jaxnearnormal.sampling.samples import Samples

# Modes are sought from this many points, out of so many that are tried for a finite density.
_STARTS, _TRIES = 5, 100


def sample(
    model: Callable[..., Any], /, *args: Any, options: FitOptions | None = None, **kwargs: Any
) -> Samples:
    """Draw from the posterior of a NumPyro model whose latent sites are all continuous.

    Args:
        model: The model. It is called as ``model(*args, **kwargs)``.
        options: The sampler's settings; by default, 4 chains of 1000 draws in float64.

    Returns:
        The draws of every latent and deterministic site. Their ``warnings`` are also issued as
        Python warnings.
    """
    options = FitOptions() if options is None else options
    if not callable(model):
        raise TypeError(f"model must be a NumPyro model, which is a function, not {type(model)}")
    if not isinstance(options, FitOptions):
        raise TypeError(f"options must be a FitOptions, such as FitOptions(seed=1): {options!r}")
    if options.loo:
        raise ValueError("loo belongs to fit, which knows the model to compare with; drop it")
    with options.active():
        density = None
        with suppress(Exception):
            density = _density(_bind(model, (args, kwargs)))
        # A model that looks at its data's values needs them as constants. Other faults recur.
        density = density or _density(_Bound([], _Program(lambda _: model(*args, **kwargs))))
        rng, count = np.random.default_rng(options.seed), sum(prod(s) for _, s in density.layout)
        pairs = (rng.uniform(-2, 2, count) * [[1], [-1]] for _ in range(_TRIES // 2))
        starts = chain([np.zeros(count)], chain.from_iterable(pairs))
        size = max((x.size for x in density.model.data), default=1)
        try:
            samples = run_density(density, starts, options, size=size, most_starts=_STARTS)
        except NoDensityError as error:
            raise ValueError(f"{_culprit(density.model)}{error}") from None
    for text in samples.warnings:
        warnings.warn(text, stacklevel=2)
    return samples


@dataclass(frozen=True)
class _Program:
    """A function of the data, which equals another if it computes the same thing.

    The function's identity would not do: it may read a global that has changed since.
    """

    call: Callable[[list[Any]], Any] = field(compare=False)
    digest: object = field(default_factory=object)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Bound:
    data: list[Any]
    program: _Program = field(metadata={"static": True})

    def __call__(self) -> Any:
        return self.program.call(self.data)


@dataclass(frozen=True)
class _Slot:
    index: int


def _bind(model: Callable[..., Any], arguments: Any) -> _Bound:
    """The model with the numeric arrays among its arguments as leaves."""
    data: list[Any] = []

    def take(leaf: Any) -> Any:
        if type(leaf) is np.ndarray and leaf.dtype.kind in "fiubc":
            leaf = jax.device_put(leaf.astype(leaf.dtype.newbyteorder("="), copy=False))
        if not isinstance(leaf, jax.Array):
            return leaf
        data.append(leaf)
        return _Slot(len(data) - 1)

    def call(data: list[Any]) -> Any:
        args, kwargs = _map(lambda x: data[x.index] if isinstance(x, _Slot) else x, hollow)
        return model(*args, **kwargs)

    hollow = _map(take, arguments)
    return _Bound(data, _Program(call))


def _map(function: Callable[[Any], Any], tree: Any) -> Any:
    """As ``jax.tree.map``, which would sort the keys of the user's dictionaries."""

    def visit(x: Any) -> Any:
        return {k: _map(function, v) for k, v in x.items()} if type(x) is dict else function(x)

    return jax.tree.map(visit, tree, is_leaf=lambda x: isinstance(x, dict))


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _kept(sites: dict[str, Any]) -> dict[str, Any]:
    wanted = (n for n, site in sites.items() if _is_latent(site) or site["type"] == "deterministic")
    return {name: jnp.asarray(sites[name]["value"]) for name in wanted}


def _outputs(model: _Bound) -> dict[str, Any]:
    return _kept(handlers.trace(model).get_trace())


def _level(level: Any, site: dict[str, Any]) -> Any:
    """The value of a latent site whose unconstrained elements all equal ``level``."""
    if not _is_latent(site):
        return None
    if site["fn"].support.is_discrete:
        raise ValueError(
            f"the latent site {site['name']!r} is discrete, and NUTS needs gradients; sum over its "
            "values (with MixtureGeneral or logsumexp, say), or pass its data as obs"
        )
    transform, shape = (
        biject_to(site["fn"].support),
        site["fn"].shape(site["kwargs"]["sample_shape"]),
    )
    return transform(jnp.full(transform.inverse_shape(shape), level))


def _evaluate(model: _Bound, level: Any) -> Any:
    return log_density(handlers.substitute(model, substitute_fn=partial(_level, level)), (), {}, {})


def _density(model: _Bound) -> Density:
    layout = {}

    def look(model: _Bound, level: Any) -> Any:
        total, sites = _evaluate(model, level)
        for name, site in sites.items():
            if _is_latent(site):
                layout[name] = biject_to(site["fn"].support).inverse_shape(site["value"].shape)
        return total, _kept(sites)

    lowered = jax.jit(look, keep_unused=True).lower(model, np.zeros(()))
    if not layout:
        raise ValueError("the model has no latent site; declare its priors with numpyro.sample")
    text = f"{lowered.out_tree}{lowered.as_text()}"
    if "callback" not in text:  # the text does not say what a Python callback does
        digest = hashlib.sha256(text.encode()).digest()
        model = replace(model, program=replace(model.program, digest=digest))
    return Density(model, _outputs, tuple((name, tuple(x)) for name, x in layout.items()))


def _culprit(model: _Bound) -> str:
    """Names the first site without a finite density, if there is one."""

    def finite(model: _Bound) -> Any:
        sites = (site for site in _evaluate(model, 0.0)[1].values() if site["type"] == "sample")
        return {s["name"]: jnp.isfinite(s["fn"].log_prob(s["value"])).all() for s in sites}

    return next((f"at site {n!r}, " for n, fine in jax.jit(finite)(model).items() if not fine), "")
