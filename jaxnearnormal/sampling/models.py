"""``sample``: any continuous NumPyro model, made into the pytree that the sampler takes."""

import hashlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.infer import init_to_feasible

from jaxnearnormal.sampling.density import Density
from jaxnearnormal.sampling.running import run_density
from jaxnearnormal.sampling.samples import Samples
from jaxnearnormal.sampling.settings import FitOptions

_STARTS = 4
_NEEDS_VALUES = (jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError, AttributeError)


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
    if not isinstance(options, FitOptions):
        raise TypeError(f"options must be a FitOptions, such as FitOptions(seed=1): {options!r}")
    if options.loo:
        raise ValueError("loo belongs to fit, which knows the model to compare with; drop it")
    with options.active():
        try:
            density, size = _density(_bind(model, (args, kwargs), _is_data))
        except _NEEDS_VALUES:
            # The model looks at its data's values, so they must be constants of the program.
            density, size = _density(_bind(model, (args, kwargs), lambda _: False))
        count = sum(int(np.prod(shape)) for _, shape in density.layout)
        starts = np.random.default_rng(options.seed).uniform(-2, 2, (_STARTS, count))
        starts[0] = 0
        samples = run_density(density, list(starts), options, size)
    for text in samples.warnings:
        warnings.warn(text, stacklevel=2)
    return samples


@dataclass(frozen=True)
class _Program:
    """A function of the data, which equals another if it computes the same thing."""

    call: Callable[[list[Any]], Any] = field(compare=False)
    digest: object


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Bound:
    data: list[Any]
    program: _Program = field(metadata={"static": True})

    def __call__(self) -> Any:
        return self.program.call(self.data)


def _is_data(leaf: Any) -> bool:
    plain = type(leaf) in (np.ndarray, float, np.float64) or isinstance(leaf, jax.Array)
    return plain and getattr(getattr(leaf, "dtype", None), "kind", "f") in "fiub"


def _bind(model: Callable[..., Any], arguments: Any, is_data: Callable[[Any], bool]) -> _Bound:
    leaves, tree = jax.tree.flatten(arguments)
    fixed = [None if is_data(leaf) else leaf for leaf in leaves]

    def call(data: list[Any]) -> Any:
        given = iter(data)
        args, kwargs = tree.unflatten([next(given) if x is None else x for x in fixed])
        return model(*args, **kwargs)

    return _Bound(jax.device_put(list(filter(is_data, leaves))), _Program(call, object()))


def _is_latent(site: dict[str, Any]) -> bool:
    return site["type"] == "sample" and not site["is_observed"]


def _outputs(model: _Bound) -> dict[str, Any]:
    sites = handlers.trace(model).get_trace().items()
    return {name: s["value"] for name, s in sites if _is_latent(s) or s["type"] == "deterministic"}


def _density(model: _Bound) -> tuple[Density, int]:
    layout = []

    def look(model: _Bound) -> None:
        seeded = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_feasible)
        for name, site in handlers.trace(seeded).get_trace().items():
            if _is_latent(site):
                if site["fn"].support.is_discrete:
                    raise ValueError(f"the latent site {name!r} is discrete")
                shape = biject_to(site["fn"].support).inverse_shape(np.shape(site["value"]))
                layout.append((name, tuple(shape)))

    jax.eval_shape(look, model)
    density = Density(model, _outputs, tuple(layout))
    position = np.zeros(sum(int(np.prod(shape)) for _, shape in layout))
    text = jax.jit(lambda d, x: (d(x), d.values(x))).lower(density, position).as_text()
    program = replace(model.program, digest=hashlib.sha256(text.encode()).digest())
    size = max((x.size for x in model.data), default=1)
    return replace(density, model=replace(model, program=program)), size
