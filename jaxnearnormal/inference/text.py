"""The short summary of a fit that is printed in a terminal."""

import math
import textwrap
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.errors import printable
from jaxnearnormal.inference.halo_text import halo_lines

_PROFILES = {
    "mu": "mu (km/s)",
    "sigma": "sigma (km/s)",
    "h4": "h4",
    "excess_kurtosis": "excess kurtosis",
    "rotation": "rotation (km/s)",
    "h3": "h3",
}
_HEADLINES = {"binary_fraction": "binary fraction"}
_SKEWED = {"density_ratio": "n_d / n_b", "mass_slope": "mass slope"}
POPULATION_ROWS = {
    "fraction": "share of light",
    "half_light_radius": "half-light radius",
    "index_mean": "index mean",
    "dispersion": "dispersion",
    "h4": "h4",
    "excess_kurtosis": "excess kurtosis",
}


def plus_minus(median: float, sd: float) -> str:
    """A value and its error, to two figures of the error."""
    digits = min(6, max(0, 1 - math.floor(math.log10(sd)))) if sd > 0 else 0
    return f"{median:.{digits}f} +- {sd:.{digits}f}"


def is_shaped(summary: dict[str, Any]) -> bool:
    """Whether the model lets the velocities be anything but Gaussian."""
    return bool(summary["parameters"]["overall_h4"]["sd"] > 0)


def describe(summary: dict[str, Any]) -> str:
    parameters, diagnostics = summary["parameters"], summary["diagnostics"]

    def value(name: str) -> str:
        return _value(parameters[name])

    name = printable((summary["inputs"]["system"] or {}).get("name") or "Fit")
    lines = [f"{name}: {summary['n_stars']} stars, about {summary['n_members']:.0f} members"]
    truth = summary["inputs"]["source"].get("truth", {})
    if "n_members" in truth:
        lines[0] += f" (truly {truth['n_members']})"
    if reason := summary.get("not_found"):
        lines.insert(
            0, f"The system was not found: {reason}. What follows is no measurement of it."
        )
    lines += [f"  skipped {n}: {printable(why)}" for why, n in summary["inputs"]["skipped"].items()]
    rows = {
        "mean velocity": f"{value('mean_velocity')} km/s",
        "dispersion": f"{value('overall_dispersion')} km/s",
    }
    if limit := parameters["overall_dispersion"].get("upper_limit"):
        rows["dispersion"] = f"< {limit:.3g} km/s (95% upper limit; it is not resolved)"
    measured = is_shaped(summary) and parameters["overall_h4"].get("constrained", True)
    if measured:
        positive = parameters["overall_h4"]["probability_positive"]
        rows["overall h4"] = f"{value('overall_h4')}, P(h4 > 0) = {positive:.3f}"
        rows["excess kurtosis"] = value("overall_excess_kurtosis")
    elif is_shaped(summary):
        rows["overall h4"] = "not constrained by these stars"
    rows |= {label: value(key) for key, label in _HEADLINES.items() if parameters.get(key)}
    for key, label in _SKEWED.items():
        if estimate := parameters.get(key):
            rows[label] = "{median:.3g} (68%: {low:.3g} to {high:.3g})".format(**estimate)
    if (loo := summary["loo"]) and loo["standard_error"]:
        gain = plus_minus(loo["difference"], loo["standard_error"])
        rows["against Gaussian"] = f"{gain} in leave-one-out log density"
    lines += [f"  {label:<18}{text}" for label, text in rows.items()]
    lines += [] if limit else _profile_table(summary, measured)
    lines += _population_table(summary) + _robustness_table(summary) + halo_lines(summary)
    seconds = f"{summary['seconds']['inference']:.1f} s"
    if diagnostics["max_rhat"] is None:
        lines.append(f"\nQuick fit: {seconds}")
    else:
        lines.append(
            f"\nNUTS: R-hat {diagnostics['max_rhat']:.3f}, least ESS {diagnostics['min_ess']:.0f}, "
            f"{diagnostics['divergences']} divergences, {seconds}"
        )
    for label, texts in (("Note", summary["notes"]), ("Warning", summary["warnings"])):
        lines += [
            textwrap.fill(f"{label}: {printable(text)}", 100, subsequent_indent="  ")
            for text in texts
        ]
    return "\n".join(lines)


def _profile_table(summary: dict[str, Any], measured: bool) -> list[str]:
    lines, knots = [], None
    truth = summary["inputs"]["source"].get("truth", {})
    for name, label in _PROFILES.items():
        profile = summary["parameters"].get(name)
        if profile is None or (not measured and name in ("h4", "excess_kurtosis", "h3")):
            continue
        if profile["knots"] != knots:
            knots = profile["knots"]
            radii = [f"{radius:.3g}" for radius in knots] if len(knots) > 1 else ["all"]
            lines += ["", _row(f"radius {summary['radius_unit']}", radii)]
        cells = map(plus_minus, profile["median"], profile["sd"])
        lines.append(_row(label, list(cells)))
        if name in truth:
            values = np.interp(profile["knots"], truth["radius"], truth[name])
            lines.append(_row("  true", [f"{value:.3g}" for value in values]))
    return lines


def _population_table(summary: dict[str, Any]) -> list[str]:
    if not (each := summary.get("populations")):
        return []
    names = [name for name in POPULATION_ROWS if each[0][name] and each[0][name]["sd"]]
    rows = [_row(POPULATION_ROWS[name], [_value(one[name]) for one in each]) for name in names]
    return ["", _row("population", [str(n + 1) for n in range(len(each))]), *rows]


def _robustness_table(summary: dict[str, Any]) -> list[str]:
    if not (rows := summary.get("robustness")):
        return []
    lines = ["", _row("refitted", ["dispersion", "overall h4", "P(h4 > 0)"], 34)]
    for row in rows:
        cells = [f"not done: {printable(row['skipped'])}"] if row["skipped"] else []
        if h4 := row.get("h4"):
            cells = [_value(row["dispersion"]), _value(h4), f"{h4['probability_positive']:.3f}"]
            cells += [] if row["converged"] else ["not converged"]
        lines.append(_row(row["choice"], cells, 34))
    return lines


def _value(estimate: dict[str, Any]) -> str:
    return plus_minus(estimate["median"], estimate["sd"])


def _row(label: str, cells: list[str], width: int = 18) -> str:
    return f"  {label:<{width}}" + "".join(f"{cell:<19}" for cell in cells).rstrip()
