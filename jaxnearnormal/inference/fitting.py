"""Fit a catalogue: the one call that most users need."""

import inspect
import platform
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np

from jaxnearnormal._version import __version__
from jaxnearnormal.catalogs import Catalog, read_catalog
from jaxnearnormal.halo.assembly import assemble_halo
from jaxnearnormal.inference import pointwise
from jaxnearnormal.inference.doubts import data_warnings, why_not_found
from jaxnearnormal.inference.result import FORMAT, Result
from jaxnearnormal.inference.summary import summarise
from jaxnearnormal.kinematics.assembly import Assembled, assemble
from jaxnearnormal.kinematics.averages import most_draws, profile_draws
from jaxnearnormal.kinematics.estimates import count, pooled
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.kinematics.model import MixtureModel
from jaxnearnormal.options.declaring import takes_options
from jaxnearnormal.options.halo import HaloOptions
from jaxnearnormal.options.model import ModelOptions
from jaxnearnormal.sampling import Draws, FitOptions, Floats, Samples, run

_READING = {
    name: parameter.default
    for name, parameter in inspect.signature(read_catalog).parameters.items()
    if parameter.kind == parameter.KEYWORD_ONLY and name != "paper"
}
# Most fits have mixed after this many steps, and the others go on.
_UNTIL_MIXED = {"warmup": 250, "samples": 500, "extend": True}


@takes_options(ModelOptions, FitOptions, **_READING)
def fit(catalog: Any = None, **options: Any) -> Result:
    """Fit profiles of mean velocity, dispersion and h4 to a catalogue of members and foreground.

    Args:
        catalog: A :class:`~jaxnearnormal.catalogs.Catalog`, or anything that
            :func:`~jaxnearnormal.read_catalog` takes: a path, a table, a mapping of arrays.
            That function's keywords, such as ``galaxy`` and ``columns``, are passed on to it.
    """
    catalog, choices, settings = read_options(catalog, options)
    given = set(FitOptions.among(options))
    if not ({"samples", "extend"} & given or settings.quick or settings.loo):
        settings = replace(settings, **{n: x for n, x in _UNTIL_MIXED.items() if n not in given})
    result = fit_assembled(assemble(catalog, choices), choices, settings)
    if settings.loo:
        result = against_gaussian(result, catalog, choices, settings)
    if choices.robustness:
        from jaxnearnormal.inference.robustness import with_robustness

        result = with_robustness(result, catalog, choices, settings)
    return result


@takes_options(HaloOptions, FitOptions, **_READING)
def fit_halo(catalog: Any = None, **options: Any) -> Result:
    """Fit a dark halo to every star's velocity, by the Jeans equations of second and fourth order.

    Args:
        catalog: As for :func:`jaxnearnormal.fit`.
    """
    catalog, halo, settings = read_options(catalog, options, HaloOptions)

    def rival(catalog: Catalog, choices: Any) -> Assembled:
        priors = {name: x for name, x in choices.priors.items() if "fourth_" not in name}
        return assemble_halo(catalog, replace(choices, priors=priors))

    result = fit_assembled(assemble_halo(catalog, halo), halo, settings)
    return against_gaussian(result, catalog, halo, settings, rival) if settings.loo else result


def read_options(
    catalog: Any, options: dict[str, Any], kind: type[ModelOptions] = ModelOptions
) -> tuple[Catalog, Any, FitOptions]:
    """The catalogue, read if it is not yet, and the options of the model and of the sampler."""
    offered = [*_READING, *(own.name for each in (kind, FitOptions) for own, _ in each.offered())]
    if unknown := sorted(set(options) - {*offered, *kind.withheld}):
        raise TypeError(f"this fit has no option {unknown[0]!r}; it takes {', '.join(offered)}")
    reading = {name: options[name] for name in _READING if options.get(name) is not None}
    sampler = FitOptions.among(options)
    sampler.setdefault("extend", "samples" not in sampler)
    choices, settings = kind(**kind.among(options)), FitOptions(**sampler)
    settings.jax_device()
    if not isinstance(catalog, Catalog):
        catalog = read_catalog(catalog, paper=choices.paper, **reading)
    elif reading:
        raise ValueError(
            f"pass {', '.join(reading)} to read_catalog: this catalogue is already read"
        )
    return catalog, choices, settings


def sample_posterior(model: MixtureModel, settings: FitOptions, **options: Any) -> Samples:
    outputs, size = MixtureModel.sample_parameters, len(model.stars["velocity"])
    model = model.map(lambda part: part.for_sampling())
    return run(model, settings, start=model.start, outputs=outputs, size=size, **options)


def fit_assembled(
    assembled: Assembled, choices: ModelOptions, settings: FitOptions, **options: Any
) -> Result:
    """Sample any mixture of parts. ``options`` are further arguments of the sampler."""
    model, started = assembled.model.on(assembled.catalog), time.perf_counter()

    def rehearse(draws: Draws) -> None:
        next(pointwise.blocks(model, pooled(draws)))
        profile_draws(model, assembled.catalog, pooled(draws), np.ones(1))

    sample = sample_posterior(model.padded(), settings, rehearse=rehearse, **options)
    seconds = time.perf_counter() - started
    return conclude(assembled._replace(model=model), sample, choices, settings, seconds)


def conclude(
    assembled: Assembled,
    sample: Samples,
    choices: ModelOptions,
    settings: FitOptions,
    seconds: float,
) -> Result:
    """The result of a model that has its stars and has been sampled."""
    catalog, model, outline = assembled
    with settings.active():
        first_look = pointwise.membership(model, pooled(sample.posterior, 250))
        fitted = Fitted(model, catalog, pooled(sample.posterior, most_draws(model)), first_look)
        stars, members = about_stars(model, fitted)
        fitted = fitted.with_membership(stars.pop("membership"))
        estimates, profiles = summarise(fitted, outline)
        tables = {name: t for part in model.parts for name, t in part.tables(fitted).items()}
        doubts = data_warnings(fitted, members, stars)
    summary = {
        "format": FORMAT,
        "method": "laplace" if settings.quick else "nuts",
        "n_stars": len(catalog),
        "n_members": float(fitted.membership.sum()),
        "not_found": why_not_found(fitted, members, estimates["parameters"]),
        "radius_unit": catalog.radius_unit,
        **estimates,
        "loo": None,
        "diagnostics": sample.diagnostics,
        "warnings": [*catalog.warnings, *sample.warnings, *doubts],
        "notes": list(catalog.notes),
        "seconds": {"inference": seconds},
        "inputs": {
            "source": catalog.source,
            "system": catalog.system and catalog.system.to_dict(),
            "index_name": catalog.index_name,
            "skipped": catalog.skipped,
            "warnings": list(catalog.warnings),
        },
        "model": outline,
        "settings": asdict(settings)
        | {"device": settings.jax_device().platform, "paper": choices.paper},
        "versions": dict(_versions()),
    }
    draws, parts = (sample.posterior, sample.sample_stats), replace(model, stars={})
    return Result(catalog, summary, *draws, fitted.membership, parts, profiles, stars, tables)


def about_stars(model: MixtureModel, fitted: Fitted) -> tuple[Draws, Floats]:
    """As ``pointwise.star_columns``, from fewer draws where the stars are very many."""
    most = 1000 if len(model.stars["velocity"]) < 100_000 else 250
    kept = slice(None, None, -(-count(fitted.draws) // most))
    targets = {name: fitted.overall[name][kept] for name in ("h4", "dispersion")}
    return pointwise.star_columns(model, {n: x[kept] for n, x in fitted.draws.items()}, targets)


def against_gaussian(
    result: Result,
    catalog: Catalog,
    choices: ModelOptions,
    settings: FitOptions,
    assemble: Callable[[Catalog, ModelOptions], Assembled] = assemble,
) -> Result:
    """The result with its leave-one-out score, beside that of the Gaussian family."""
    with settings.active():
        ours = theirs = pointwise.leave_one_out(result.model, pooled(result.posterior))
    warnings = list(result.summary["warnings"])
    if choices.family != "gaussian":
        priors = {n: r for n, r in choices.priors.items() if not n.endswith(("h4", "h3_fraction"))}
        rival = assemble(catalog, replace(choices, family="gaussian", priors=priors))
        model = rival.model.on(rival.catalog)
        sample = sample_posterior(model.padded(), settings)
        warnings += [f"In the Gaussian fit: {text}" for text in sample.warnings]
        with settings.active():
            theirs = pointwise.leave_one_out(model, pooled(sample.posterior))
    comparison = pointwise.compare(ours, theirs)
    if comparison["unreliable_stars"]:
        warnings.append(
            f"Leave-one-out is unreliable for {comparison['unreliable_stars']} stars (Pareto k "
            "over 0.7): each alone moves the fit, so the comparison is approximate."
        )
    return replace(result, summary=result.summary | {"loo": comparison, "warnings": warnings})


@cache
def _versions() -> dict[str, str]:
    packages = ("jax", "jaxlib", "numpyro", "numpy", "astropy", "arviz-stats")
    own = {"jaxnearnormal": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in packages}
