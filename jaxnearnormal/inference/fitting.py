"""Fit a catalogue: the one call that most users need."""

import platform
import time
from dataclasses import asdict, fields, replace
from functools import cache, partial
from importlib.metadata import version
from typing import Any

import jaxnearnormal
from jaxnearnormal.catalogs import Catalog, read_catalog
from jaxnearnormal.inference import pointwise
from jaxnearnormal.inference.diagnostics import data_warnings
from jaxnearnormal.inference.result import FORMAT, Result
from jaxnearnormal.inference.summary import summarise
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.kinematics.options import ModelOptions
from jaxnearnormal.kinematics.profiles import profile_draws
from jaxnearnormal.kinematics.specification import Specification, specify
from jaxnearnormal.sampling import FitOptions, Samples, run

_READING = ("galaxy", "columns", "where", "table")


def fit(catalog: Any = None, **options: Any) -> Result:
    """Fit the mixture model to a catalogue, in float64 unless ``precision`` says otherwise.

    Args:
        catalog: A :class:`~jaxnearnormal.catalogs.Catalog`, or anything that
            :func:`~jaxnearnormal.read_catalog` takes: a path, a table, a mapping of arrays.
        **options: ``galaxy``, ``columns``, ``where`` and ``table`` for reading, and any field of
            :class:`~jaxnearnormal.kinematics.ModelOptions` and
            :class:`~jaxnearnormal.inference.FitOptions`.
    """
    reading, choices, settings = _split(options)
    if not isinstance(catalog, Catalog):
        catalog = read_catalog(catalog, paper=choices.paper, **reading)
    elif reading:
        raise ValueError(
            f"pass {', '.join(reading)} to read_catalog: this catalogue is already read"
        )
    if settings.loo and choices.family == "gaussian":
        raise ValueError(
            "leave-one-out compares with the Gaussian family; choose another, or no loo"
        )
    device = settings.jax_device()
    catalog, specification = specify(catalog, choices)
    model = MixtureModel.build(catalog, specification)

    started = time.perf_counter()
    sample = sample_posterior(model, settings)
    seconds = time.perf_counter() - started

    draws = pointwise.pooled(sample.posterior)
    with settings.active():
        membership = pointwise.membership(model, sample.posterior)
        profiles_at = partial(profile_draws, model, specification, draws)
        estimates, profiles = summarise(catalog, specification, draws, membership, profiles_at)
    diagnostics, warnings = sample.diagnostics, list(sample.warnings)
    warnings += data_warnings(catalog, specification, sample.posterior, membership)
    loo = _against_gaussian(catalog, specification, sample, settings, warnings)
    summary = {
        "format": FORMAT,
        "method": "laplace" if settings.quick else "nuts",
        "n_stars": len(catalog),
        "n_members": float(membership.sum()),
        "radius_unit": catalog.radius_unit,
        **estimates,
        "loo": loo,
        "diagnostics": diagnostics,
        "warnings": warnings,
        "notes": list(catalog.notes),
        "seconds": {"inference": seconds},
        "inputs": {
            "source": catalog.source,
            "system": catalog.system and catalog.system.to_dict(),
            "index_name": catalog.index_name,
            "skipped": catalog.skipped,
        },
        "model": specification.outline(),
        "settings": asdict(settings) | {"device": device.platform, "paper": choices.paper},
        "versions": dict(_versions()),
    }
    return Result(
        catalog, summary, sample.posterior, sample.sample_stats, membership, specification, profiles
    )


def sample_posterior(model: MixtureModel, settings: FitOptions, parallel: bool = True) -> Samples:
    outputs, size = MixtureModel.sample_parameters, len(model.stars["velocity"])
    return run(model, settings, start=model.start, outputs=outputs, size=size, parallel=parallel)


def _split(options: dict[str, Any]) -> tuple[dict[str, Any], ModelOptions, FitOptions]:
    groups = [_READING, *([f.name for f in fields(cls)] for cls in (ModelOptions, FitOptions))]
    known = [name for group in groups for name in group]
    if unknown := sorted(set(options) - set(known)):
        raise TypeError(f"fit has no option {unknown[0]!r}; it takes {', '.join(known)}")
    reading, model, sampler = ({n: options[n] for n in group if n in options} for group in groups)
    sampler.setdefault("extend", "samples" not in sampler)
    return reading, ModelOptions(**model), FitOptions(**sampler)


def _against_gaussian(
    catalog: Catalog,
    specification: Specification,
    sample: Samples,
    settings: FitOptions,
    warnings: list[str],
) -> dict[str, Any] | None:
    """The leave-one-out comparison, if it was asked for. Its troubles join ``warnings``."""
    if not settings.loo:
        return None
    priors = {n: r for n, r in specification.priors.items() if n not in ("h4", "h3_fraction")}
    rival = MixtureModel.build(catalog, replace(specification, family="gaussian", priors=priors))
    rival_sample = sample_posterior(rival, settings)
    warnings += [f"In the Gaussian fit: {text}" for text in rival_sample.warnings]
    with settings.active():
        comparison = pointwise.compare(
            pointwise.leave_one_out(MixtureModel.build(catalog, specification), sample.posterior),
            pointwise.leave_one_out(rival, rival_sample.posterior),
        )
    if comparison["unreliable_stars"]:
        warnings.append(
            f"Leave-one-out is unreliable for {comparison['unreliable_stars']} stars (Pareto k "
            "over 0.7): each alone moves the fit, so the comparison is approximate."
        )
    return comparison


@cache
def _versions() -> dict[str, str]:
    packages = ("jax", "jaxlib", "numpyro", "numpy", "astropy", "arviz-stats")
    return {
        "jaxnearnormal": jaxnearnormal.__version__,
        "python": platform.python_version(),
        **{name: version(name) for name in packages},
    }
