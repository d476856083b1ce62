"""Fornax beside the paper, and its overall h4 under each modelling choice (docs/fornax.md).

python benchmarks/fornax.py WALKER2009_FOLDER
"""

import sys
from typing import Any

import numpy as np

from jaxnearnormal import fit, read_catalog
from jaxnearnormal.cli.runtime import prepare_jax
from jaxnearnormal.inference.text import plus_minus
from jaxnearnormal.kinematics import Tracer, milky_way_gaussians


def cell(estimate: dict[str, Any]) -> str:
    pairs = zip(np.ravel(estimate["median"]), np.ravel(estimate["sd"]), strict=True)
    return ", ".join(plus_minus(*pair) for pair in pairs).replace("+-", "±")


def choices(catalog: Any) -> dict[str, dict[str, Any]]:
    means, widths = milky_way_gaussians(catalog.system.ra, catalog.system.dec)
    sample = np.random.default_rng(0).normal(means, widths, (1000, 3)).ravel()
    radius = np.linspace(0, 60, 13)
    table = Tracer.table(radius, np.exp(Tracer.parse("plummer", 16.0).log_density(radius)))
    tracers = ["plummer", "exponential", "sersic:0.7", "king:5", "steep", "uniform"]
    return {
        **{f"fitted | {tracer}": {"tracer": tracer} for tracer in tracers},
        "fitted | table": {"tracer": table},
        "fitted, no index | plummer": {"index": False},
        **{
            f"sample | {t}": {"foreground": sample, "tracer": t}
            for t in ("plummer", "king:5", "steep")
        },
        "membership | ": {"foreground": "membership"},
        "none, window of ± 55 km/s | ": {"foreground": "none", "window": (0.3, 110.3)},
    }


if __name__ == "__main__":
    prepare_jax()
    paper = fit(sys.argv[1], galaxy="fornax", paper=True, progress=False)
    print(paper)
    for name in ("mean_velocity", "index_mean", "index_scatter", "density_ratio", "sigma", "h4"):
        print(name, cell(paper.summary["parameters"][name]))
    catalog = read_catalog(sys.argv[1], galaxy="fornax")
    print(
        "\n| Foreground | Tracer | Members | Overall h4 | P(h4 > 0) | Excess kurtosis | R-hat "
        "| Divergences |"
    )
    print("|---" * 8 + "|")
    for label, options in choices(catalog).items():
        summary = fit(catalog, progress=False, **options).summary
        h4, kurtosis = (summary["parameters"][f"overall_{n}"] for n in ("h4", "excess_kurtosis"))
        rhat, divergences = (summary["diagnostics"][n] for n in ("max_rhat", "divergences"))
        print(
            f"| {label} | {summary['n_members']:.0f} | {cell(h4)} "
            f"| {h4['probability_positive']:.3f} | {cell(kurtosis)} | {rhat:.3f} | {divergences} |",
            flush=True,
        )
