"""Two faulty surveys of Gaussian stars: what a joint fit recovers, and what it costs.

python benchmarks/combining.py [MOCKS]
"""

import os
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy.table import Table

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
    truth |= {"overall_dispersion": DISPERSION, "overall_h4": 0, "dispersion": DISPERSION, "h4": 0}
    for label, change in (("joint", lambda catalog: catalog), ("stacked", stacked)):
        rows = []
        for seed in range(mocks):
            summary = jaxnearnormal.fit(
                change(mock(seed)), quick=True, knots=1, progress=False
            ).summary
            overall = {k: v for k, v in summary["parameters"].items() if k.startswith("overall")}
            rows.append(overall | (summary.get("surveys") or [{}])[-1])
        for name in (name for name in truth if name in rows[0]):
            median, sd = np.array([[row[name]["median"], row[name]["sd"]] for row in rows]).T
            near = (np.abs(median - truth[name]) < 2 * sd).sum()
            print(
                f"{label:8}{name:20}truth {truth[name]:<5g} mean {median.mean():.4f} scatter "
                f"{median.std():.4f} error {sd.mean():.4f} within 2 errors {near} of {mocks}",
                flush=True,
            )


def cost(folder: Path) -> None:
    """CPU seconds of the whole command, first with nothing compiled and then with its cache."""
    tables = two_surveys(0, foreground=0.1)
    # As many stars, all measured once by the first survey.
    tables.append(two_surveys(0, foreground=0.1, shared=1)[0])
    files = [str(folder / f"{name}.csv") for name in ("first", "second", "single")]
    for table, file in zip(tables, files, strict=True):
        Table(table).write(file)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in SYSTEM.items()]
    caches = dict.fromkeys(
        ("JAXNEARNORMAL_CACHE", "JAX_COMPILATION_CACHE_DIR"), str(folder / "cache")
    )
    for state in ("cold", "warm"):
        seconds = []
        for given in (files[:2], files[2:]):
            start = os.times().children_user
            command = [
                "-m",
                "jaxnearnormal",
                "fit",
                *given,
                *flags,
                "--overwrite",
                "--out",
                str(folder / "fit"),
            ]
            subprocess.run(
                [sys.executable, *command], env=os.environ | caches, capture_output=True, check=True
            )
            seconds.append(os.times().children_user - start)
        print(f"{state}: two surveys {seconds[0]:.1f} s, one table {seconds[1]:.1f} s", flush=True)


if __name__ == "__main__":
    if mocks := int(sys.argv[1]) if len(sys.argv) > 1 else 20:
        recovery(mocks)
    with tempfile.TemporaryDirectory() as scratch:
        cost(Path(scratch))
