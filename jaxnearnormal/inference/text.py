"""The short summary of a fit that is printed in a terminal."""

import textwrap
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.errors import printable
from jaxnearnormal.drawing.style import plain_value, plus_minus, terminal_row
from jaxnearnormal.inference.asking import sections_of
from jaxnearnormal.inference.robustness import robustness_sections
from jaxnearnormal.kinematics.fitted import Fitted

_PROFILES = {
    "mu": "mu (km/s)",
    "sigma": "sigma (km/s)",
    "h4": "h4",
    "excess_kurtosis": "excess kurtosis",
    "rotation": "rotation (km/s)",
    "h3": "h3",
}


def is_shaped(summary: dict[str, Any]) -> bool:
    """Whether the model lets the velocities be anything but Gaussian."""
    return bool(summary["parameters"]["overall_h4"]["sd"] > 0)


def describe(fitted: Fitted) -> str:
    summary, system = fitted.summary, fitted.catalog.system
    failures: list[str] = []
    sections = [*sections_of(fitted, failures), *robustness_sections(fitted)]
    parameters, diagnostics = summary["parameters"], summary["diagnostics"]

    def value(name: str) -> str:
        return plain_value(parameters[name])

    name = printable((system and system.title) or "Fit")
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
        if least := parameters["overall_excess_kurtosis"].get("lower_limit"):
            rows["excess kurtosis"] = (
                f"> {least:.2f} (95% lower limit; it is at the family's ceiling)"
            )
    elif is_shaped(summary):
        rows["overall h4"] = "not constrained by these stars"
    if (loo := summary["loo"]) and loo["standard_error"]:
        gain = plus_minus(loo["difference"], loo["standard_error"])
        rows["against Gaussian"] = f"{gain} in leave-one-out log density"
    lines += [f"  {label:<18}{text}" for label, text in rows.items()]
    lines += [
        printable(line)
        for each in sorted(sections, key=lambda s: s.title)
        if each.first
        for line in each.lines
    ]
    lines += [] if limit else _profile_table(summary, measured)
    lines += [printable(line) for each in sections if not each.first for line in each.lines]
    seconds = f"{summary['seconds']['inference']:.1f} s"
    if "pareto_k" in diagnostics:
        lines.append(
            f"\nSVI: Pareto k {diagnostics['pareto_k']:.2f}, importance ESS "
            f"{diagnostics['importance_ess']:.0f} of {diagnostics['importance_draws']}, {seconds}"
        )
    elif diagnostics["max_rhat"] is None:
        lines.append(f"\nQuick fit: {seconds}")
    else:
        lines.append(
            f"\nNUTS: R-hat {diagnostics['max_rhat']:.3f}, least ESS {diagnostics['min_ess']:.0f}, "
            f"{diagnostics['divergences']} divergences, {seconds}"
        )
    for label, texts in (
        ("Note", summary["notes"]),
        ("Warning", [*failures, *summary["warnings"]]),
    ):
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
            lines += ["", terminal_row(f"radius {summary['radius_unit']}", radii)]
        cells = map(plus_minus, profile["median"], profile["sd"])
        lines.append(terminal_row(label, list(cells)))
        if name in truth:
            values = np.interp(profile["knots"], truth["radius"], truth[name])
            lines.append(terminal_row("  true", [f"{value:.3g}" for value in values]))
    return lines
