"""How the time and memory of reading a catalogue grow with its length.

    python benchmarks/reading.py [--rows 2000] [--only CSV]

Each format is read at that length and at ten times it. Time is the least CPU time of three
reads; memory is the peak of one more read under tracemalloc, which counts NumPy's arrays too.
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import openpyxl
from astropy.table import Table

from jaxnearnormal.catalogs import read_catalog

FORMATS = {
    "CSV": "ascii.csv",
    "CSV, decimal commas": "ascii.csv",
    "space-separated": "ascii.basic",
    "ECSV": "ascii.ecsv",
    "FITS": "fits",
    "VOTable": "votable",
    "CSV, matched by position": "ascii.csv",
    "LaTeX": "ascii.latex",
    "HDF5": "hdf5",
    "Parquet": "parquet",
    "fixed columns, with blanks": "",
    "Excel": "",
}


def spectra(rows: int) -> Table:
    """A Fornax-like table in which a fifth of the rows repeat a star."""
    rng = np.random.default_rng(0)
    star = np.arange(rows) % (rows * 4 // 5)
    ra, dec = rng.normal([39.96, -34.5], 0.25, (rows, 2))[star].T.round(6)
    return Table(
        {
            "id": [f"S{number:07}" for number in star],
            "ra": ra,
            "dec": dec,
            "vhel": rng.normal(55, 12, rows).round(2),
            "e_vhel": rng.uniform(0.5, 3, rows).round(2),
            "FeH": rng.normal(-1, 0.4, rows).round(2),
            "e_FeH": rng.uniform(0.05, 0.3, rows).round(2),
        }
    )


def cost(rows: int, label: str, path: Path) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    table = spectra(rows)
    if "position" in label:
        del table["id"]
    if label == "Excel":
        book = openpyxl.Workbook(write_only=True)
        page = book.create_sheet()
        for row in (table.colnames, *table.as_array().tolist()):
            page.append(row)
        book.save(path)
    elif "blanks" in label:
        table["FeH"] = np.ma.array(table["FeH"], mask=np.arange(rows) % 3 == 0)
        table.write(path, format="ascii.fixed_width_two_line", overwrite=True)
    else:
        where = {"path": "stars"} if label == "HDF5" else {}
        table.write(path, format=FORMATS[label], overwrite=True, **where)
    if "decimal commas" in label:
        path.write_text(path.read_text().replace(",", ";").replace(".", ","))
    seconds = []
    for _ in range(3):
        start = time.process_time()
        catalog = read_catalog(path, galaxy="fornax")
        seconds.append(time.process_time() - start)
    assert catalog.epochs and len(catalog.epochs) == rows
    tracemalloc.start()
    read_catalog(path, galaxy="fornax")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=2_000)
    parser.add_argument("--only", default="", help="formats whose name holds this text")
    arguments = parser.parse_args()
    rows = arguments.rows
    print(f"| Format | CPU s, {10 * rows:,} rows | ratio to {rows:,} | peak MB | ratio |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for label in (label for label in FORMATS if arguments.only in label):
            (time1, peak1), (time10, peak10) = (
                cost(count, label, Path(folder) / "stars") for count in (rows, 10 * rows)
            )
            print(
                f"| {label} | {time10:.2f} | {time10 / time1:.1f} "
                f"| {peak10:.0f} | {peak10 / peak1:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
