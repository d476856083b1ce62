"""``posterior.nc``: one netCDF file, laid out for ArviZ, that holds a whole result."""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.inference.result import FORMAT, Result
from jaxnearnormal.kinematics.specification import Specification

POSTERIOR_FILE = "posterior.nc"


def write_posterior(result: Result, path: Path) -> None:
    import xarray as xr

    def draws(arrays: dict[str, Any]) -> xr.Dataset:
        variables = {n: (("chain", "draw", _axis(n))[: x.ndim], x) for n, x in arrays.items()}
        dataset = xr.Dataset(variables)
        return dataset.assign_coords({name: np.arange(n) for name, n in dataset.sizes.items()})

    stars = {f.name: getattr(result.catalog, f.name) for f in fields(Catalog)}
    stars = {name: x for name, x in stars.items() if isinstance(x, np.ndarray)}
    # Fixed-width bytes: variable-length strings are slow to write by the million.
    stars["id"] = np.char.encode(stars["id"], "utf-8")
    groups = {
        "/": xr.Dataset(
            attrs={
                "format": FORMAT,
                "summary": json.dumps(result.summary),
                "specification": json.dumps(result._specification.to_dict()),
            }
        ),
        "posterior": draws(result.posterior),
        "observed_data": xr.Dataset({name: ("star", x) for name, x in stars.items()}),
        "predictions": xr.Dataset(
            {"membership": ("star", result.membership)}
            | {name: ("point", x) for name, x in result._profiles.items()}
        ),
    }
    if result.sample_stats:
        groups["sample_stats"] = draws(result.sample_stats)
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")


def _axis(name: str) -> str:
    return "component" if name.startswith("foreground_") else f"{name}_knot"


def load(path: str | PathLike[str]) -> Result:
    """Read a saved result from its folder, or from its ``posterior.nc``."""
    import xarray as xr

    path = Path(path)
    path = path / POSTERIOR_FILE if path.is_dir() else path
    if not path.is_file():
        raise ValueError(f"there is no result at {path}; give the folder that a fit wrote")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attributes = {str(name): value for name, value in tree.attrs.items()}
            groups = {
                group: {str(name): x.to_numpy() for name, x in node.data_vars.items()}
                for group, node in tree.children.items()
            }
        if attributes["format"] <= FORMAT:
            return _rebuild(attributes, groups)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged or was not written by jaxnearnormal; run the fit again"
        ) from error
    raise ValueError(
        f"{path} has format {attributes['format']} and this version reads up to {FORMAT}; "
        "upgrade jaxnearnormal"
    )


def _rebuild(attributes: dict[str, Any], groups: dict[str, dict[str, Any]]) -> Result:
    summary = json.loads(attributes["summary"])
    inputs, stars, profiles = summary["inputs"], groups["observed_data"], groups["predictions"]
    catalog = Catalog(
        **stars | {"id": np.char.decode(stars["id"].astype(bytes), "utf-8")},
        radius_unit=summary["radius_unit"],
        index_name=inputs["index_name"],
        system=inputs["system"] and System(**inputs["system"]),
        skipped=inputs["skipped"],
        notes=tuple(summary["notes"]),
        source=inputs["source"],
    )
    return Result(
        catalog,
        summary,
        groups["posterior"],
        groups.get("sample_stats", {}),
        profiles.pop("membership"),
        Specification.from_dict(json.loads(attributes["specification"])),
        profiles,
    )
