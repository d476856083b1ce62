"""The short summary of a fit that is printed in a terminal."""

import math
import textwrap
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.errors import printable

_PROFILES = {
    "mu": "mu (km/s)",
    "sigma": "sigma (km/s)",
    "h4": "h4",
    "excess_kurtosis": "excess kurtosis",
    "rotation": "rotation (km/s)",
    "h3": "h3",
}


def plus_minus(median: float, sd: float) -> str:
    """A value and its error, to two figures of the error."""
    digits = min(6, max(0, 1 - math.floor(math.log10(sd)))) if sd > 0 else 0
    return f"{median:.{digits}f} +- {sd:.{digits}f}"


def describe(summary: dict[str, Any]) -> str:
    parameters, diagnostics = summary["parameters"], summary["diagnostics"]

    def value(name: str) -> str:
        return plus_minus(parameters[name]["median"], parameters[name]["sd"])

    name = printable((summary["inputs"]["system"] or {}).get("name") or "Fit")
    lines = [f"{name}: {summary['n_stars']} stars, about {summary['n_members']:.0f} members"]
    truth = summary["inputs"]["source"].get("truth", {})
    if "n_members" in truth:
        lines[0] += f" (truly {truth['n_members']})"
    lines += [f"  skipped {n}: {printable(why)}" for why, n in summary["inputs"]["skipped"].items()]
    rows = {
        "mean velocity": f"{value('mean_velocity')} km/s",
        "dispersion": f"{value('overall_dispersion')} km/s",
    }
    if "h4" in summary["model"]["priors"]:
        positive = parameters["overall_h4"]["probability_positive"]
        rows["overall h4"] = f"{value('overall_h4')}, P(h4 > 0) = {positive:.3f}"
        rows["excess kurtosis"] = value("overall_excess_kurtosis")
    if ratio := parameters["density_ratio"]:
        low, median, high = (ratio[key] for key in ("low", "median", "high"))
        rows["n_d / n_b"] = f"{median:.4g} (68%: {low:.4g} to {high:.4g})"
    if loo := summary["loo"]:
        gain = plus_minus(loo["difference"], loo["standard_error"])
        rows["against Gaussian"] = f"{gain} in leave-one-out log density"
    lines += [f"  {label:<18}{text}" for label, text in rows.items()]
    lines += _profile_table(summary)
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


def _profile_table(summary: dict[str, Any]) -> list[str]:
    lines, knots = [], None
    truth = summary["inputs"]["source"].get("truth", {})
    gaussian = "h4" not in summary["model"]["priors"]
    for name, label in _PROFILES.items():
        profile = summary["parameters"].get(name)
        if profile is None or (gaussian and name in ("h4", "excess_kurtosis", "h3")):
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


def _row(label: str, cells: list[str]) -> str:
    return f"  {label:<18}" + "".join(f"{cell:<19}" for cell in cells).rstrip()
