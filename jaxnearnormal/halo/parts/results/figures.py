"""The halo's figures and numbers on the page: each quantity in front of its prior."""

from functools import partial
from typing import Any

import numpy as np

from jaxnearnormal._ecsv import write_ecsv
from jaxnearnormal.drawing.style import BLUE, GREY, ORANGE, power_of_ten
from jaxnearnormal.halo.parts.results.text import HEADLINES, halo_lines, interval, true_values
from jaxnearnormal.kinematics.estimates import BANDS_COMMENT
from jaxnearnormal.kinematics.fitted import Fitted
from jaxnearnormal.kinematics.offers import Figure, Section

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
_OF_HALO = {
    "radius": "Radius in space",
    "density": "Of dark matter",
    "slope": "dln(density) / dln(radius)",
    "mass": "Dark mass within the radius",
    "total_mass": "Dark and stellar mass within the radius",
    "anisotropy": "beta = 1 - <v_t^2> / <v_r^2>, for one tangential component",
    "fourth_anisotropy": "beta' = 1 - 3 <v_r^2 v_t^2> / <v_r^4>",
    "log10_j": "Within the angle, in GeV^2 / cm^5",
    "log10_d": "Within the angle, in GeV / cm^2",
}
_HALO_COMMENTS = {
    "halo": BANDS_COMMENT,
    "halo_prior": "As halo.ecsv, for the prior.",
    "factors": BANDS_COMMENT,
    "factor_draws": "A posterior draw on each row; J in GeV^2 / cm^5 and D in GeV / cm^2.",
}
_UNITS = {"radius": "kpc", "angle": "deg", "density": "solMass / kpc3", "mass": "solMass"}


def halo_unit(column: str) -> str | None:
    return _UNITS.get(column.removeprefix("total_").partition("_")[0])


def files(fitted: Fitted) -> dict[str, Any]:
    tables, draws, halo = dict(fitted.tables), fitted.tables["halo_draws"], fitted.summary["halo"]
    meta: dict[str, Any] = {"simulated": True} if fitted.catalog.source.get("simulated") else {}
    meta["half_light_radius_kpc"] = halo["half_light_radius"]
    if "angle" in draws:
        meta["truncation_radius_kpc"] = halo["truncation_radius"]
        tables["factor_draws"] = {
            f"{name}_{angle:g}deg": column.round(4)
            for name in ("log10_j", "log10_d")
            for angle, column in zip(draws["angle"], draws[name].T, strict=True)
        }
    write = partial(write_ecsv, unit=halo_unit, descriptions=_OF_HALO)
    return {
        f"{name}.ecsv": partial(write, columns=tables[name], meta=meta | {"comments": [comment]})
        for name, comment in _HALO_COMMENTS.items()
        if name in tables
    }


def section(fitted: Fitted) -> Section:
    halo, choices = fitted.summary["halo"], fitted.summary["model"]["halo"]
    found, verdict, text = rows(fitted.summary), halo["verdict"], []
    heads = ["", "Median and 68%", "95%", "95% of the prior", "Truth"][
        : 4 + bool(found[0]["truth"])
    ]
    if verdict["bayes_factor_core"]:
        text.append(
            "A core is a slope flatter than -0.5 there. Its probability is "
            f"{verdict['prior_probability_core']:.0%} under the prior, and "
            f"{min(max(verdict['probability_core'], 0.01), 0.99):.0%} with the data."
        )
    text.append(
        "Assumed: the system is spherical, in equilibrium and not rotating. Flattening, tides and "
        "rotation all add errors that these intervals leave out. The halo has the "
        f"{choices['profile']} profile and the stars the {choices['tracer']} one. The Jeans "
        f"equations are of order {choices['order']}, with {choices['anisotropy']} anisotropy."
    )
    if outside := halo["kurtosis_outside_family"]:
        text.append(
            "Over the posterior and the members, the model's excess kurtosis is above the family's "
            "limit of {1:.3g} in {above:.1%} of cases and below its limit of {0:.3g} in "
            "{below:.1%}, and is bent smoothly into the range there. In {impossible:.1%} it is "
            "below -2, which no real galaxy can be.".format(*outside["range"], **outside)
        )
    caption = (
        "Medians with 68% and 95% bands, in front of the prior's 68% band in grey. Where the two "
        "are alike, the data say nothing. The bar on the radius axis spans 96% of the members, and "
        f"the mark on it is the half-light radius, {halo['half_light_radius']:.3g} kpc. A core has "
        "a slope of 0 and an NFW cusp -1. The anisotropy runs from -1 for circular orbits to 1 for "
        "radial ones."
    )
    if end := halo["truncation_radius"]:
        caption += (
            f" J and D are for a halo that ends at {end:.3g} kpc; at wide angles they rest on the "
            "prior beyond the stars."
        )
    return Section(
        title="The dark halo",
        lead=verdict["text"],
        table=[heads, *(list(row.values())[: len(heads)] for row in found)],
        figure=Figure("halo", partial(_draw, fitted), caption),
        text=text,
        lines=halo_lines(fitted.summary),
        first=True,
    )


def _draw(fitted: Fitted, sheet: Any) -> None:
    halo, tables = fitted.summary["halo"], fitted.tables
    truth = fitted.catalog.source.get("truth", {}).get("halo", {})
    names = list(_PANELS)[: None if "factors" in tables else 4]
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


def _shown(name: str, values: Any) -> Any:
    """Anisotropy is drawn from -1 for circular orbits to 1 for radial ones."""
    values = np.asarray(values)
    return values / (2 - values) if name == "anisotropy" else values


def _panel(axes: Any, name: str, x: Any, fit: dict[str, Any], prior: dict[str, Any]) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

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
