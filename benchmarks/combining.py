"""Two faulty surveys of Gaussian stars: what a joint fit recovers, and what it costs.

python benchmarks/combining.py [MOCKS]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

import jaxnearnormal
from jaxnearnormal.catalogs import Catalog, System, combine, read_catalog
from tests.kinematics.two_surveys import DISPERSION, OFFSET, SYSTEM, two_surveys


def mock(seed: int, **options: float) -> Catalog:
    tables = two_surveys(seed, foreground=0.1, uniform=bool(seed % 2), **options)
    return combine([read_catalog(table, galaxy=System(**SYSTEM)) for table in tables])


def stacked(catalog: Catalog) -> Catalog:
    """The same stars as one table."""
    return replace(catalog, epochs=None, source={}, extra={})


def recovery(mocks: int) -> None:
    truth = {"offset": OFFSET, "error_scale": 2, "outlier_share": 0.03}
    truth |= {"overall_dispersion": DISPERSION, "overall_h4": 0}
    for label, change in (("joint", lambda catalog: catalog), ("stacked", stacked)):
        rows = []
        for seed in range(mocks):
            summary = jaxnearnormal.fit(
                change(mock(seed)), quick=True, knots=1, progress=False
            ).summary
            rows.append(summary["parameters"] | (summary.get("surveys") or [{}])[-1])
        for name in (name for name in truth if name in rows[0]):
            median, sd = np.array([[row[name]["median"], row[name]["sd"]] for row in rows]).T
            near = (np.abs(median - truth[name]) < 2 * sd).sum()
            print(
                f"{label:8}{name:20}truth {truth[name]:<5g} mean {median.mean():.4f} scatter "
                f"{median.std():.4f} error {sd.mean():.4f} within 2 errors {near} of {mocks}",
                flush=True,
            )


def cost() -> None:
    """CPU seconds of a whole fit, first with compiling and then without."""
    for label, catalog in (("joint", mock(0)), ("one clean table", stacked(mock(0, wild=0)))):
        for _ in range(2):
            start = time.process_time()
            jaxnearnormal.fit(catalog, progress=False)
            print(f"{label:16}{time.process_time() - start:.1f} s", flush=True)


if __name__ == "__main__":
    recovery(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
    cost()
