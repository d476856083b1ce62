"""Draws in the layout that ArviZ reads."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnearnormal._files import atomic_path

if TYPE_CHECKING:
    import xarray as xr


def draws_dataset(
    arrays: Mapping[str, Any], dims: Mapping[str, Sequence[str]] = {}
) -> "xr.Dataset":
    """(chain, draw, ...) arrays as a dataset. ``dims`` names an array's further axes."""
    import xarray as xr

    def axes(name: str, count: int) -> tuple[str, ...]:
        given = dims.get(name, ())
        unnamed = (f"{name}_dim_{axis}" for axis in range(len(given), count))
        return ("chain", "draw", *given, *unnamed)[:count]

    dataset = xr.Dataset({name: (axes(name, np.ndim(x)), x) for name, x in arrays.items()})
    if taken := arrays.keys() & dataset.sizes.keys():
        raise ValueError(f"{taken.pop()!r} is the name of an axis")
    return dataset.assign_coords({name: np.arange(n) for name, n in dataset.sizes.items()})


def write_samples(path: Path, groups: Mapping[str, Mapping[str, Any]], **notes: Any) -> None:
    """If netCDF cannot hold the draws, they go beside it in NumPy's format, as the error says."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        _write_netcdf(path, groups, notes)
    except OSError:
        raise
    except Exception as error:
        arrays = {f"{group}/{n}": x for group, named in groups.items() for n, x in named.items()}
        with atomic_path(spare := Path(f"{path}.npz")) as temporary, temporary.open("wb") as file:
            np.savez(file, **arrays)
        raise ValueError(
            f"netCDF cannot hold these draws ({error}), so they are in {spare}, for numpy.load"
        ) from error


def _write_netcdf(path: Path, groups: Mapping[str, Mapping[str, Any]], notes: Any) -> None:
    import xarray as xr

    tree = {"/": xr.Dataset(attrs={name: json.dumps(note) for name, note in notes.items()})}
    for group, arrays in groups.items():
        # netCDF forbids the slash that NumPyro's scopes put in names.
        renamed = {name.replace("/", "."): x for name, x in arrays.items()}
        if len(renamed) < len(arrays):
            raise ValueError("two sites' names differ only in a slash for a dot")
        if arrays:
            tree[group] = draws_dataset(renamed)
    with atomic_path(path) as temporary:
        xr.DataTree.from_dict(tree).to_netcdf(temporary, engine="h5netcdf")
