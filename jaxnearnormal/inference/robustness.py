"""The same stars fitted again, under each choice that could change the answer."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.dynamics.milky_way import milky_way_gaussians
from jaxnearnormal.inference.fitting import fit_assembled
from jaxnearnormal.inference.result import Result
from jaxnearnormal.kinematics.assembly import assemble
from jaxnearnormal.kinematics.guess.first_look import line_of_sight
from jaxnearnormal.options.model import ModelOptions
from jaxnearnormal.sampling import FitOptions

_LEFT_OUT = 5
_QUANTITIES = {"dispersion": "the dispersion", "h4": "h4", "excess_kurtosis": "the kurtosis"}


def with_robustness(
    result: Result, catalog: Catalog, choices: ModelOptions, settings: FitOptions
) -> Result:
    """The result with a row for each other fit, and a warning if any of them disagrees."""
    rows = [_row("as fitted", result)]
    # Only a few averages are wanted of each, and those settle long before every parameter does.
    samples = max(settings.samples, FitOptions.samples) if settings.extend else settings.samples
    settings = replace(settings, loo=False, extend=False, samples=samples)
    for choice, stars, changes in _variants(result, catalog, choices):
        if settings.progress:
            print(f"Fitting again: {choice}", file=sys.stderr)
        try:
            changed = replace(choices, **changes)
            assembled = assemble(stars, changed)
        except ValueError as error:
            rows.append({"choice": choice, "skipped": str(error)})
        else:
            rows.append(_row(choice, fit_assembled(assembled, changed, settings)))
    warnings = list(result.summary["warnings"])
    for name, label in list(_QUANTITIES.items())[:2]:
        first = rows[0][name]
        far = [
            row["choice"]
            for row in rows
            if name in row and 0 < first["sd"] < abs(row[name]["median"] - first["median"])
        ]
        if far:
            warnings.append(
                f"These choices move {label} by more than its error, which therefore understates "
                f"the doubt: {'; '.join(far)}."
            )
    return replace(result, summary=result.summary | {"robustness": rows, "warnings": warnings})


def _row(choice: str, result: Result) -> dict[str, Any]:
    summary = result.summary
    rhat, divergences = (summary["diagnostics"][name] for name in ("max_rhat", "divergences"))
    return {
        "choice": choice,
        "skipped": None,
        "n_members": summary["n_members"],
        **{name: summary["parameters"][f"overall_{name}"] for name in _QUANTITIES},
        "max_rhat": rhat,
        "divergences": divergences,
        "converged": rhat is None or (rhat < 1.02 and not divergences),
    }


def _variants(
    result: Result, catalog: Catalog, choices: ModelOptions
) -> Iterator[tuple[str, Catalog, dict[str, Any]]]:
    model, direction = result.summary["model"], line_of_sight(catalog)
    if model["foreground"] != "fitted":
        yield "fitted foreground", catalog, {"foreground": "fitted"}
    elif direction:
        sample = np.random.default_rng(0).normal(*milky_way_gaussians(*direction), (10_000, 3))
        yield "fixed Milky Way foreground", catalog, {"foreground": sample.ravel()}
    if "Index" in model["parts"]:
        yield "no chemical index", catalog, {"index": False}
    other = 2 if choices.populations == 1 else 1
    yield ("one population", "two populations")[other - 1], catalog, {"populations": other}
    if choices.binaries:
        priors = {name: x for name, x in choices.priors.items() if name != "binary_fraction"}
        orbits = dict.fromkeys(("binary_mass", "binary_pericentre", "binary_period"))
        yield "no binaries", catalog, {"binaries": False, "priors": priors} | orbits
    else:
        yield "binaries", catalog, {"binaries": True}
    if "Motion" in model["parts"]:
        yield "no proper motions", catalog, {"proper_motion": False}
    family = "scale-mixture" if choices.family == "near-normal" else "near-normal"
    yield f"{family} family", catalog, {"family": family}
    knots = 1 if len(result.summary["knots"]) > 1 else 2
    yield ("one knot", "two knots")[knots - 1], catalog, {"knots": knots}

    shaped = result.summary["parameters"]["overall_h4"]["sd"] > 0
    influence = np.abs(result._stars["influence_h4" if shaped else "influence_dispersion"])
    count = int(np.clip(result.membership.sum() // 10, 1, _LEFT_OUT))
    kept = np.ones(len(influence), bool)
    kept[np.argsort(-influence)[:count]] = False
    fewer = replace(result.catalog, notes=catalog.notes).select(kept, "most influential")
    yield f"without the {count} most influential", fewer, {}
