"""The quick reader of ECSV gives what astropy's does, or leaves the file to it."""

import io
import subprocess
import sys

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Column, MaskedColumn, Table

from jaxnearnormal.catalogs.formats.binary import from_table
from jaxnearnormal.catalogs.formats.ecsv import read_ecsv

BLANK = [False, True, False]
TABLE = Table(
    {
        "name": MaskedColumn(['a "b", c', "x", " é "], mask=BLANK, meta={"ucd": "ID_MAIN"}),
        "source id": MaskedColumn([2**62 + 1, 5, -3], mask=BLANK),
        "v": MaskedColumn([0.1, 2, np.nan], mask=BLANK, dtype="f4", unit="km/s"),
        "e": Column([1 / 3, np.inf, 1e-300], unit="0.1 nm", description="? Error, in: {AA}"),
        "member": MaskedColumn([True, True, False], mask=BLANK),
        "n": np.array([1, 2, 255], "u1"),
    },
    meta={"simulated": True, "foreground_fraction": 0.2},
)


def written(table, **options):
    table.write(stream := io.StringIO(), format="ascii.ecsv", **options)
    return stream.getvalue()


def assert_as_astropy(text):
    ours = read_ecsv(text)
    theirs = from_table(Table.read(text, format="ascii.ecsv"), "ECSV")
    assert (ours.mock, ours.notes, len(ours)) == (theirs.mock, theirs.notes, len(theirs))
    for a, b in zip(ours.fields, theirs.fields, strict=True):
        for key in ("name", "unit", "ucd", "description", "mask", "values"):
            np.testing.assert_array_equal(getattr(a, key), getattr(b, key), strict=True)


@pytest.mark.parametrize("delimiter", " ,")
def test_every_plain_kind_of_column(delimiter):
    assert_as_astropy(written(TABLE, delimiter=delimiter))


def test_a_published_table(data_dir):
    assert_as_astropy((data_dir / "walker2009" / "stars.csv").read_text())


@pytest.mark.parametrize(
    "text",
    [
        written(Table({"place": SkyCoord([1, 2], [3, 4], unit="deg")})),
        written(Table({"pair": np.ones((3, 2))})),
        written(Table({"note": ["one\ntwo", "three"], "v": [1, 2]})),
        written(TABLE, serialize_method="data_mask"),
        written(TABLE[:0]),
        written(TABLE)[:-12],
        written(TABLE) + "# a b c d e f\n",
        written(TABLE).replace("255", "many"),
        written(TABLE).replace("# schema: astropy-2.0\n", ""),
    ],
    ids=["mixin", "array", "lines", "masks", "empty", "cut", "comment", "word", "foreign"],
)
def test_anything_else_is_left_to_astropy(text):
    assert read_ecsv(text) is None


def test_walkers_tables_are_read_without_importing_astropy(data_dir):
    code = (
        "import sys, jaxnearnormal; jaxnearnormal.read_catalog(sys.argv[1], galaxy='fornax');"
        "assert 'astropy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, data_dir / "walker2009"], check=True)
