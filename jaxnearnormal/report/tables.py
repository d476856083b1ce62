"""The summary and the two tables of a result."""

import csv
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxnearnormal.inference import Result
from jaxnearnormal.inference.result import halo_unit
from jaxnearnormal.report.folder import HALO_FILES, MEMBERS_FILE, PROFILES_FILE, SUMMARY_FILE

_ROWS_AT_ONCE = 20_000
_DESCRIPTIONS = {
    "radius": "Circularised projected radius",
    "mu": "Gauss-Hermite centre",
    "sigma": "Gauss-Hermite width",
    "h3": "Gauss-Hermite h3, on the positive side of the rotation axis",
    "h4": "Gauss-Hermite h4",
    "dispersion": "Standard deviation of the true velocities",
    "excess_kurtosis": "Kurtosis minus 3, so 0 for a Gaussian",
    "fourth_moment": "Central fourth moment of the true velocities",
    "rotation": "Shift of the centre on the positive side of the rotation axis",
    "velocity": "As fitted: after any combining of repeats and removal of perspective rotation",
    "given_membership": "The probability that came with the data",
    "membership": "Posterior probability of belonging to the system",
    "influence_h4": "The overall h4, less what it would be without this star",
    "influence_dispersion": "The overall dispersion, less what it would be without this star",
}
_BANDS = "Posterior medians; _low and _high bound 68%, _low95 and _high95 bound 95%."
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
    "halo": _BANDS,
    "halo_prior": "As halo.ecsv, for the prior.",
    "factors": _BANDS,
    "factor_draws": "A posterior draw on each row; J in GeV^2 / cm^5 and D in GeV / cm^2.",
}


def write_tables(result: Result, folder: Path) -> None:
    (folder / SUMMARY_FILE).write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")
    meta = {"simulated": True} if result.catalog.source.get("simulated") else {}
    _write_ecsv(
        folder / PROFILES_FILE, result._profiles, result._unit, meta | {"comments": [_BANDS]}
    )
    _write_ecsv(folder / MEMBERS_FILE, result._star_columns(), result._unit, meta)
    if "halo" in result._tables:
        _write_halo(result, folder, meta)


def _write_halo(result: Result, folder: Path, meta: dict[str, Any]) -> None:
    tables, draws = dict(result._tables), result.halo_draws
    meta = meta | {"half_light_radius_kpc": result.summary["halo"]["half_light_radius"]}
    if "angle" in draws:
        meta["truncation_radius_kpc"] = result.summary["halo"]["truncation_radius"]
        tables["factor_draws"] = {
            f"{name}_{angle:g}deg": column.round(4)
            for name in ("log10_j", "log10_d")
            for angle, column in zip(draws["angle"], draws[name].T, strict=True)
        }
    for name in HALO_FILES.keys() & tables.keys():
        said = {"comments": [_HALO_COMMENTS[name]]}
        _write_ecsv(folder / HALO_FILES[name], tables[name], halo_unit, meta | said, _OF_HALO)


def _write_ecsv(
    path: Path,
    columns: dict[str, np.ndarray],
    unit: Callable[[str], str | None],
    meta: dict[str, Any],
    descriptions: dict[str, str] = _DESCRIPTIONS,
) -> None:
    """Astropy's format, in blocks of rows. Its own writer holds every cell as a string at once,
    and takes longer to import than this takes to run. The header is YAML, which includes JSON."""
    header = ["%ECSV 1.0", "---", "datatype:"]
    for name, values in columns.items():
        entry = {
            "name": name,
            "unit": unit(name),
            "datatype": "string" if values.dtype.kind == "U" else "float64",
            "description": descriptions.get(name),
        }
        header.append(f"- {json.dumps({key: text for key, text in entry.items() if text})}")
    header += [f"meta: {json.dumps(meta)}", "schema: astropy-2.0"]
    with path.open("w", encoding="utf-8", newline="") as file:
        file.writelines([*(f"# {line}\n" for line in header), " ".join(columns), "\n"])
        writer = csv.writer(file, delimiter=" ", quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        for first in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            block = [x[first : first + _ROWS_AT_ONCE].tolist() for x in columns.values()]
            writer.writerows(zip(*block, strict=True))
