"""``report.html``: one page that needs no other file, no script and no network."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from jaxnearnormal.catalogs.errors import printable
from jaxnearnormal.inference import Result
from jaxnearnormal.inference.text import POPULATION_ROWS, is_shaped, plus_minus
from jaxnearnormal.report import comparisons, figures, halo
from jaxnearnormal.report.curves import Curves
from jaxnearnormal.report.folder import FIGURE_FILES, REPORT_FILE
from jaxnearnormal.report.predictive import observables, predict
from jaxnearnormal.report.sheet import Sheet, house_style
from jaxnearnormal.report.virial import why_no_virial_shape
from jaxnearnormal.sampling import with_current_settings

_PROFILES = {
    "mu": "μ (km/s)",
    "sigma": "σ (km/s)",  # noqa: RUF001
    "h4": "h₄",
    "excess_kurtosis": "excess kurtosis",
    "rotation": "rotation (km/s)",
    "h3": "h₃",
}


def write_report(result: Result, curves: Curves, folder: Path) -> None:
    """Write the page, and each of its figures as PDF."""
    summary, names = result.summary, sorted(observables(result), key=lambda n: n != "velocity")
    drawn = {}

    def keep(name: str, sheet: Sheet) -> None:
        sheet.save(folder / FIGURE_FILES[name])
        drawn[name] = {"svg": sheet.svg(), "panels": sheet.panels, "file": FIGURE_FILES[name]}

    with house_style(), ThreadPoolExecutor(1) as pool:
        # These compile while the other figures are drawn.
        pending = pool.map(with_current_settings(partial(predict, result)), names)
        keep("profiles", figures.profiles(result, curves))
        for name in ("populations", "robustness"):
            if summary.get(name):
                keep(name, getattr(comparisons, name)(result))
        if "halo" in summary:
            keep("halo", halo.figure(result))
        if result.sample_stats:
            keep("traces", figures.traces(result))
        predictions = dict(zip(names, pending, strict=True))
        prediction = predictions["velocity"]
        keep("velocities", figures.histograms(result, predictions))
        keep("membership", figures.membership(result, prediction.edges[[0, -1]]))

    source = summary["inputs"]["source"]
    labels = {key: text for part in result._parts.parts for key, text in part.labels().items()}
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"value": _value, "large": _large, "rows": _rows, "text": printable}
    environment.filters |= {"chance": _chance, "interval": _interval}
    template = files(__package__).joinpath("page.html").read_text("utf-8")
    # Pasted in, because an included template could not call the page's macros.
    section = files(__package__).joinpath("halo.html").read_text("utf-8")
    template = template.replace("{# halo.html #}\n", section)
    page = environment.from_string(template).render(
        summary=summary,
        parameters=summary["parameters"],
        name=(summary["inputs"]["system"] or {}).get("name") or _file_name(source),
        radial=figures.has_profiles(result),
        simulated=source.get("simulated"),
        truth=source.get("truth", {}),
        shaped=is_shaped(summary),
        catalog=result.catalog,
        figures=drawn,
        prediction=prediction,
        predictions=predictions,
        population_rows=POPULATION_ROWS,
        most_points=figures.MOST_POINTS,
        knot_tables=_knot_tables(result),
        others={k: label for k, label in labels.items() if summary["parameters"].get(k)},
        halo_rows=halo.rows(summary) if "halo" in summary else None,
        no_virial_shape=why_no_virial_shape(result),
    )
    (folder / REPORT_FILE).write_text(page, "utf-8", "backslashreplace")


def _file_name(source: dict[str, Any]) -> str:
    return Path(source.get("path") or "Velocity distribution").name


def _value(estimate: dict[str, Any]) -> str:
    """An estimate of ``summary.json``, or a list of them, as value and error."""
    pairs = zip(np.ravel(estimate["median"]), np.ravel(estimate["sd"]), strict=True)
    texts = (plus_minus(*pair).replace(" +- ", "\N{NBSP}±\N{NBSP}") for pair in pairs)
    return ", ".join(texts).replace("-", "\N{MINUS SIGN}")


def _interval(estimate: dict[str, Any]) -> str:
    return "{median:.2f} (68%: {low:.2f} to {high:.2f})".format(**estimate)


def _chance(estimate: dict[str, Any]) -> str:
    """A finite number of draws never shows certainty."""
    chance = estimate["probability_positive"]
    return "> 0.999" if chance > 0.999 else "< 0.001" if chance < 0.001 else f"= {chance:.3f}"


def _large(estimate: dict[str, Any]) -> str:
    exponent = int(np.floor(np.log10(estimate["median"])))
    if -2 < exponent < 3:
        return _value(estimate)
    scaled = {key: estimate[key] / 10.0**exponent for key in ("median", "sd")}
    return f"({_value(scaled)}) \N{MULTIPLICATION SIGN} {figures.power_of_ten(exponent)}"


def _knot_tables(result: Result) -> list[dict[str, Any]]:
    """The profiles' values, in one table for each set of knots."""
    tables: dict[tuple[float, ...], dict[str, Any]] = {}
    truth, shown = result.catalog.source.get("truth", {}), figures.profile_names(result)
    for name, label in _PROFILES.items():
        if name not in shown:
            continue
        profile = result.summary["parameters"][name]
        knots = profile["knots"]
        radii = [f"{radius:.3g}" for radius in knots] if len(knots) > 1 else ["all"]
        table = tables.setdefault(tuple(knots), {"radii": radii, "rows": []})
        table["rows"].append({"label": label, "cells": _value(profile).split(", "), "true": False})
        if name in truth and len(knots) > 1:
            cells = [f"{x:.3g}" for x in np.interp(knots, truth["radius"], truth[name])]
            table["rows"].append({"label": "truth", "cells": cells, "true": True})
    return list(tables.values())


def _rows(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Nested settings as (name, text) rows, leaving out what is unset and the long truth."""
    for key, value in settings.items():
        if isinstance(value, dict) and key != "truth":
            yield from _rows(value, f"{prefix}{key}: ")
        elif value not in (None, [], "") and key != "truth":
            yield printable(f"{prefix}{key}"), printable(_plain(value))


def _plain(value: Any) -> str:
    if isinstance(value, list):
        parts = [f"({_plain(x)})" if isinstance(x, list) else _plain(x) for x in value[:24]]
        return ", ".join(parts + [f"and {len(value) - 24} more"] * (len(value) > 24))
    if isinstance(value, float):
        return f"{value:.6g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
