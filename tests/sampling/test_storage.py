"""Our netCDF files are what xarray would have written."""

import numpy as np
import pytest
import xarray

from jaxnearnormal.sampling.storage import draws_group, write_netcdf


def test_every_kind_of_array_is_read_back_as_from_xarrays_own_file(tmp_path):
    rows = {
        "number": np.array([1.5, np.nan, np.inf]),
        "single": np.arange(3, dtype="f4"),
        "count": np.arange(3, dtype="u2"),
        "flag": np.array([True, False, True]),
        "text": np.array(["", "Muñoz 1", "a/b"]),
        "bytes": np.char.encode(["", "Muñoz 1", "7"], "utf-8"),
    }
    groups = {
        "rows": {name: (["row"], x) for name, x in rows.items()} | {"lone": ([], np.array(2.0))},
        "none": {"x": (["row"], np.zeros(0)), "word": ([], np.array("core"))},
        "draws": draws_group({"x": np.arange(24.0).reshape(2, 3, 4), "z": np.ones((2, 3)) * 1j}),
    }
    write_netcdf(tmp_path / "ours.nc", groups | {"left out": {}}, notes := {"format": 3, "é": "ü"})
    tree = {"/": xarray.Dataset(attrs=notes)} | {n: xarray.Dataset(x) for n, x in groups.items()}
    xarray.DataTree.from_dict(tree).to_netcdf(tmp_path / "theirs.nc", engine="h5netcdf")
    with (
        xarray.open_datatree(tmp_path / "ours.nc", engine="h5netcdf") as ours,
        xarray.open_datatree(tmp_path / "theirs.nc", engine="h5netcdf") as theirs,
    ):
        xarray.testing.assert_identical(ours, theirs)
        for name, x in rows.items():
            np.testing.assert_array_equal(ours["rows"][name].values, x)
            assert ours["rows"][name].dtype == theirs["rows"][name].dtype


def test_arrays_that_disagree_about_an_axis_are_refused(tmp_path):
    group = {"a": (["row"], np.zeros(2)), "b": (["row"], np.zeros(3))}
    with pytest.raises(ValueError, match="b has 3 values along row, not 2"):
        write_netcdf(tmp_path / "file.nc", {"rows": group}, {})
