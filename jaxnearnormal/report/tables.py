"""The summary and the two tables of a result."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from jaxnearnormal.inference import Result
from jaxnearnormal.report.folder import MEMBERS_FILE, PROFILES_FILE, SUMMARY_FILE

if TYPE_CHECKING:
    from astropy.table import Table

_PROFILES = {
    "radius": "Circularised projected radius",
    "mu": "Gauss-Hermite centre",
    "sigma": "Gauss-Hermite width",
    "h3": "Gauss-Hermite h3, on the positive side of the rotation axis",
    "h4": "Gauss-Hermite h4",
    "dispersion": "Standard deviation of the true velocities",
    "excess_kurtosis": "Kurtosis minus 3, so 0 for a Gaussian",
    "fourth_moment": "Central fourth moment of the true velocities",
    "rotation": "Shift of the centre on the positive side of the rotation axis",
}
_BANDS = "Columns are posterior medians; _low and _high bound 68%, _low95 and _high95 bound 95%."


def write_tables(result: Result, folder: Path) -> None:
    (folder / SUMMARY_FILE).write_text(json.dumps(result.summary, indent=2) + "\n", "utf-8")
    profiles = result.profiles
    for name in set(_PROFILES) & set(profiles.colnames):
        profiles[name].description = _PROFILES[name]
    profiles.meta["comments"] = [_BANDS]
    for table, name in ((profiles, PROFILES_FILE), (_members(result), MEMBERS_FILE)):
        if result.catalog.source.get("simulated"):
            table.meta["simulated"] = True
        with (folder / name).open("w", encoding="utf-8", newline="") as file:
            table.write(file, format="ascii.ecsv")


def _members(result: Result) -> "Table":
    from astropy.table import Table

    catalog = result.catalog
    units = {
        "id": None,
        **dict.fromkeys(("ra", "dec"), "deg"),
        **dict.fromkeys(("x", "y", "radius"), catalog.radius_unit or None),
        **dict.fromkeys(("velocity", "error"), "km / s"),
        **dict.fromkeys(("index", "index_error")),
    }
    columns = {name: getattr(catalog, name) for name in units}
    columns |= {"given_membership": catalog.membership, "membership": result.membership}
    columns = {name: values for name, values in columns.items() if values is not None}
    table = Table(columns, units=[units.get(name) for name in columns], copy=False)
    table["velocity"].description = "As fitted: repeats combined, perspective rotation removed"
    table["membership"].description = "Posterior probability of belonging to the system"
    return table
