"""The headline numbers of a halo fit, as the terminal and the report word them."""

import math
from typing import Any

import numpy as np

HEADLINES = {
    "density_150pc": ("density at 150 pc", "Msun/kpc^3"),
    "slope_half_light": ("slope at R_half", ""),
    "mass_half_light": ("dark mass within R_half", "Msun"),
    "log10_j": ("log10 J(0.5 deg)", "GeV^2/cm^5"),
    "log10_d": ("log10 D(0.5 deg)", "GeV/cm^2"),
}
ASSUMPTIONS = "The model is spherical, in equilibrium and not rotating."


def interval(name: str, estimate: dict[str, Any]) -> str:
    """The median and the 68% interval, which for a density or a mass is lopsided."""
    scaled = name.startswith(("density", "mass"))
    power = math.floor(math.log10(estimate["median"])) if scaled else 0
    median, low, high = (estimate[key] / 10**power for key in ("median", "low", "high"))
    text = f"{median:.2f} +{high - median:.2f} -{median - low:.2f}"
    return f"({text})e{power}" if scaled else text


def halo_lines(summary: dict[str, Any]) -> list[str]:
    if not (halo := summary.get("halo")):
        return []
    model, truth = summary["model"]["halo"], true_values(summary)
    lines = [
        "",
        f"Halo: {model['profile']} profile, order {model['order']}, {model['anisotropy']} "
        f"anisotropy, R_half = {halo['half_light_radius']:.3g} kpc",
    ]
    for name, (label, unit) in HEADLINES.items():
        if halo[name]:
            true = f" (truly {truth[name]:.3g})" if name in truth else ""
            lines.append(f"  {label:<25}{interval(name, halo[name])} {unit}".rstrip() + true)
    if halo["truncation_radius"]:
        lines.append(f"  J and D are for a halo that ends at {halo['truncation_radius']:.3g} kpc.")
    return [*lines, f"  {halo['verdict']['text']}", f"  {ASSUMPTIONS}"]


def true_values(summary: dict[str, Any]) -> dict[str, float]:
    """Of the headlines, for a simulated galaxy."""
    if not (truth := summary["inputs"]["source"].get("truth", {}).get("halo")):
        return {}

    def at(radius: float, values: Any) -> float:
        return float(np.interp(np.log(radius), np.log(truth["radius"]), values))

    half = summary["halo"]["half_light_radius"]
    return {
        "density_150pc": math.exp(at(0.15, np.log(truth["density"]))),
        "slope_half_light": at(half, truth["slope"]),
        "mass_half_light": math.exp(at(half, np.log(truth["mass"]))),
    }
