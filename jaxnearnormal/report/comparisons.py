"""Figures that set several things side by side: the populations, and the refits."""

import numpy as np

from jaxnearnormal.inference import Result
from jaxnearnormal.kinematics.estimates import BANDS
from jaxnearnormal.report.figures import LABELS, length_label, new_sheet
from jaxnearnormal.report.sheet import BLUE, GREY, INK, INNER_BAND, POPULATION_COLOURS, Sheet


def populations(result: Result) -> Sheet:
    """Each population's share of the members, dispersion and kurtosis, against radius."""
    table, labels = result._profiles, LABELS | {"share": "share of the members"}
    names = ["share", "dispersion", "excess_kurtosis", "mu"]
    names = [name for name in names if table[f"population1_{name}_high"].any()]
    sheet, radius = new_sheet(result, len(names)), table["radius"]
    for name in names:
        axes, key = sheet.panel(length_label(result, "radius"), labels[name]), {}
        for number, colour in enumerate(
            POPULATION_COLOURS[: len(result.summary["populations"])], 1
        ):
            low, median, high = (
                table[f"population{number}_{name}{end}"] for end in ("_low", "", "_high")
            )
            axes.fill_between(radius, low, high, color=colour, alpha=0.25, linewidth=0)
            axes.plot(radius, median, color=colour)
            key[f"— {number}"] = colour
        if name in table:
            axes.plot(radius, table[name], color=INK, linestyle="--", linewidth=1)
            key["- - all together"] = INK
        axes.set_xlim(0, radius[-1])
        sheet.key(axes, key)
    return sheet


def robustness(result: Result) -> Sheet:
    """The 68% and 95% intervals of each refit, numbered as in the table, over the first fit's."""
    rows = result.summary["robustness"]
    done = {number: row for number, row in enumerate(rows, 1) if not row["skipped"]}
    sheet, places = new_sheet(result, 2), np.array(list(done))
    for name in ("h4", "dispersion"):
        axes = sheet.panel(LABELS[name], "row of the table")
        axes.axvspan(
            rows[0][name]["low"], rows[0][name]["high"], color=INNER_BAND, alpha=0.5, linewidth=0
        )
        if name == "h4":
            axes.axvline(0, color=GREY, linewidth=0.6)
        ends = {key: [row[name][key] for row in done.values()] for key in BANDS}
        colours = [BLUE if row["converged"] else GREY for row in done.values()]
        axes.hlines(places, ends["low95"], ends["high95"], colours, linewidth=0.8)
        axes.hlines(places, ends["low"], ends["high"], colours, linewidth=2.4)
        axes.plot(ends["median"], places, "o", color=INK, markersize=3)
        axes.set(yticks=places, ylim=(len(rows) + 0.6, 0.4))
    return sheet
