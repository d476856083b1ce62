"""The halo's figures and numbers on the page: each quantity in front of its prior."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from jaxnearnormal.inference import Result
from jaxnearnormal.inference.halo_text import HEADLINES, interval, true_values
from jaxnearnormal.report.figures import new_sheet, power_of_ten
from jaxnearnormal.report.sheet import BLUE, GREY, ORANGE, Sheet

_PANELS = {
    "density": "dark density (M☉/kpc³)",
    "slope": "slope, dln ρ / dln r",  # noqa: RUF001
    "mass": "dark mass within r (M☉)",
    "anisotropy": "anisotropy, β / (2 − β)",  # noqa: RUF001
    "log10_j": "log₁₀ J (GeV²/cm⁵)",
    "log10_d": "log₁₀ D (GeV/cm²)",
}
_ROWS = {
    "density_150pc": "Dark density at 150 pc (M☉/kpc³)",
    "slope_half_light": "Slope at the half-light radius",
    "mass_half_light": "Dark mass within it (M☉)",
    "log10_j": "log₁₀ J within 0.5° (GeV²/cm⁵)",
    "log10_d": "log₁₀ D within 0.5° (GeV/cm²)",
}


def figure(result: Result) -> Sheet:
    halo, tables = result.summary["halo"], result._tables
    truth = result.catalog.source.get("truth", {}).get("halo", {})
    names = list(_PANELS)[: None if "factors" in tables else 4]
    sheet = new_sheet(result, len(names))
    for name in names:
        group, x = ("factors", "angle") if name.startswith("log10") else ("halo", "radius")
        axes = sheet.panel("angle (degrees)" if x == "angle" else "radius (kpc)", _PANELS[name])
        _panel(axes, name, tables[group][x], tables[group], tables[f"{group}_prior"])
        key = {"— fit": BLUE, "··· prior": GREY}
        if name in truth:
            axes.plot(truth["radius"], _shown(name, truth[name]), color=ORANGE, linestyle="--")
            key["- - truth"] = ORANGE
        if x == "radius":
            along = axes.get_xaxis_transform()
            style: dict[str, Any] = {"color": BLUE, "transform": along, "clip_on": False}
            axes.plot(np.clip(halo["members_between"], *axes.get_xlim()), [0, 0], lw=2.5, **style)
            axes.plot(halo["half_light_radius"], 0, marker=6, markersize=5, **style)
        sheet.key(axes, key)
    return sheet


def _shown(name: str, values: Any) -> Any:
    """Anisotropy is drawn from -1 for circular orbits to 1 for radial ones."""
    values = np.asarray(values)
    return values / (2 - values) if name == "anisotropy" else values


def _panel(axes: Axes, name: str, x: Any, fit: dict[str, Any], prior: dict[str, Any]) -> None:
    def band(table: dict[str, Any], level: str) -> list[Any]:
        return [_shown(name, table[f"{name}_{end}{level}"]) for end in ("low", "high")]

    axes.fill_between(x, *band(prior, ""), color="#f5f5f3", linewidth=0)
    for level, colour in (("95", "#cadef0"), ("", "#93badf")):
        axes.fill_between(x, *band(fit, level), color=colour, linewidth=0)
    for edge in band(prior, ""):
        axes.plot(x, edge, color=GREY, linewidth=0.9, linestyle=":")
    axes.plot(x, _shown(name, fit[name]), color=BLUE)
    axes.set(xscale="log", xlim=(x[0], x[-1]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    if name in ("density", "mass"):
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(numticks=7))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: power_of_ten(round(np.log10(y)))))
        axes.yaxis.set_minor_locator(NullLocator())
    elif name == "anisotropy":
        axes.set_ylim(-1, 1)
    if name in ("slope", "anisotropy"):
        for height in (0, -1) if name == "slope" else (0,):
            axes.plot(x[[0, -1]], [height] * 2, color=GREY, linewidth=0.5)


def rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    """The headline numbers as text, with the prior's range and any truth."""
    halo, truth = summary["halo"], true_values(summary)

    def number(name: str, value: float) -> str:
        return _typeset(f"{value:.2e}" if name.startswith(("density", "mass")) else f"{value:.2f}")

    def span(name: str, estimate: dict[str, Any], level: str) -> str:
        return " to ".join(number(name, estimate[end + level]) for end in ("low", "high"))

    return [
        {
            "label": _ROWS[name],
            "value": _typeset(interval(name, halo[name])),
            "range": span(name, halo[name], "95"),
            "prior": span(name, halo["prior"][name], "95"),
            "truth": number(name, truth[name]) if name in truth else "",
        }
        for name in HEADLINES
        if halo[name]
    ]


def _typeset(text: str) -> str:
    digits, _, power = text.partition("e")
    digits = digits.replace("-", "\N{MINUS SIGN}")
    return f"{digits} \N{MULTIPLICATION SIGN} {power_of_ten(int(power))}" if power else digits
