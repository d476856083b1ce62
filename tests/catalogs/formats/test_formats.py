"""The formats that astropy writes, and tables in memory."""

import bz2
import gzip
import io
import lzma

import astropy.units as u
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table

from jaxnearnormal.catalogs import CatalogError, read_catalog
from tests.catalogs.samples import DEC, NAMES, RA, VELOCITY, assert_sample, read, table, text

WITH_UNITS = ["ascii.ecsv", "fits", "votable", "ascii.mrt", "ascii.ipac"]
PLAIN = ["ascii.csv", "ascii.tab", "ascii.basic", "ascii.commented_header", "ascii.fixed_width"]
PLAIN += ["ascii.fixed_width_two_line"]


def written(stars, format):
    stream = io.StringIO() if format.startswith("ascii") else io.BytesIO()
    stars.write(stream, format=format)
    data = stream.getvalue()
    return data.encode() if isinstance(data, str) else data


@pytest.mark.parametrize("pack", [bytes, gzip.compress], ids=["plain", "gzip"])
@pytest.mark.parametrize("format", WITH_UNITS + PLAIN)
def test_formats_are_recognised_by_content_and_keep_masks(tmp_path, format, pack):
    stars = Table(table(), masked=True)
    stars.add_row(["g", 30.0, 0.0, 5.0, 1.0], mask=[False, False, False, True, False])
    if format in WITH_UNITS:
        stars["vhel"] *= 1000
        stars["vhel"].unit = "m/s"
    catalog = read(tmp_path, pack(written(stars, format)))
    assert_sample(catalog)
    assert (catalog.id.tolist(), catalog.ra.tolist(), catalog.dec.tolist()) == (NAMES, RA, DEC)
    assert catalog.skipped == {"no velocity": 1}


@pytest.mark.parametrize("pack", [bz2.compress, lzma.compress])
def test_other_compression(tmp_path, pack):
    assert_sample(read(tmp_path, pack(text().encode())))


@pytest.mark.parametrize("format", ["fits", "votable", "ascii.ecsv", "gzip"])
def test_cut_off_files_are_refused(tmp_path, format):
    if format == "gzip":
        data = gzip.compress(text().encode())[:-12]
    else:
        data = written(table(), format)
        data = data[:5800] if format == "fits" else data[:-12]
    with pytest.raises(CatalogError, match=r"cut.off"):
        read(tmp_path, data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_applies_after_decompression(tmp_path, monkeypatch, pack):
    monkeypatch.setenv("JAXNEARNORMAL_MAX_MB", "0.01")
    with pytest.raises(CatalogError, match=r"size limit of 0\.01 MB.*JAXNEARNORMAL_MAX_MB"):
        read(tmp_path, pack(b"v\n" + b"1.0\n" * 5000))


def test_several_tables_need_a_choice_only_if_several_have_velocities(tmp_path):
    parts = [Table({"mag": [1.0]}), table(), table()[::-1]]
    parts = [fits.BinTableHDU(t, name=n) for t, n in zip(parts, "ABC", strict=True)]
    fits.HDUList([fits.PrimaryHDU(), *parts[:2]]).writeto(tmp_path / "one")
    fits.HDUList([fits.PrimaryHDU(), *parts]).writeto(tmp_path / "two")
    assert_sample(read_catalog(tmp_path / "one"))
    assert_sample(read_catalog(tmp_path / "two", table="b"))
    with pytest.raises(CatalogError, match=r"2 B, 3 C.*--table"):
        read_catalog(tmp_path / "two")


def test_vizier_text(tmp_path):
    first = "#\n#Table\tJ_a:\n#Title: x\n\nName;Mass\n ;Msun\n----;----\na;1.0\n\n#Table\tJ_b:\n"
    content = first + text("Name;HRV;e_HRV\n ;m/s;m/s\n---;---;---", "{n};  {v}e3; {e}e3")
    catalog = read(tmp_path, content)
    assert_sample(catalog)
    assert (catalog.source["table"], catalog.skipped) == ("J_b", {})


def test_cds_file_with_a_readme_and_split_coordinates(tmp_path):
    rule = "-" * 80
    rows = [("1-  2", "I2", "h", "RAh"), ("4-  5", "I2", "min", "RAm"), ("7-  8", "I2", "s", "RAs")]
    rows += [("    10", "A1", "---", "DE-"), ("11- 12", "I2", "deg", "DEd")]
    rows += [("14- 15", "I2", "arcmin", "DEm"), ("17- 18", "I2", "arcsec", "DEs")]
    rows += [("20- 27", "F8.2", "km/s", "HRV")]
    lines = ["Byte-by-byte Description of file: stars.dat", rule]
    lines += ["   Bytes Format Units   Label     Explanations", rule]
    lines += ["{:>8}  {:6}{:8}{:9} Text".format(*row) for row in rows]
    (tmp_path / "ReadMe").write_text("\n".join([*lines, rule, "(End)"]))
    catalog = read(tmp_path, text("", "02 00 30 -00 15 00 {v:8.2f}"))
    assert catalog.velocity.tolist() == VELOCITY
    np.testing.assert_allclose([catalog.ra[0], catalog.dec[0]], [30.125, -0.25])


@pytest.mark.parametrize(
    "convert",
    [
        Table,
        QTable,
        Table.to_pandas,
        Table.as_array,
        lambda stars: stars.to_pandas().set_index("name"),
        lambda stars: stars.to_pandas().convert_dtypes().reset_index(),
        lambda stars: {name: stars[name].tolist() for name in stars.colnames},
    ],
)
def test_tables_in_memory(convert):
    catalog = read_catalog(convert(table()))
    assert_sample(catalog)
    assert (catalog.id.tolist(), catalog.index) == (NAMES, None)


def test_sky_coordinates_and_masked_quantities():
    stars = QTable({"place": SkyCoord(RA * u.deg, DEC * u.deg).galactic})
    stars["rv"] = MaskedColumn(VELOCITY, unit="m/s", mask=[True] + [False] * 5)
    catalog = read_catalog(stars)
    np.testing.assert_allclose(catalog.velocity, np.array(VELOCITY[1:]) / 1000)
    np.testing.assert_allclose(catalog.ra, RA[1:])


def test_long_identifiers_stay_distinct():
    ids = pd.array([2**62 + i for i in range(4)] + [None, None], dtype="Int64")
    frame = pd.DataFrame({"source_id": ids, "rv": VELOCITY})
    assert read_catalog(frame).id.tolist()[3:] == [str(2**62 + 3), "row 5", "row 6"]


@pytest.mark.parametrize("format", ["ascii.ecsv", "ascii.csv", "fits"])
def test_mock_keeps_its_offsets_and_hides_its_truth(tmp_path, format):
    columns = {"x": RA, "y": DEC, "radius": np.hypot(RA, DEC), "velocity_true": np.zeros(6)}
    columns |= {"velocity": VELOCITY, "error": np.ones(6), "index": DEC, "index_error": RA}
    mock = Table(columns | {"is_member": [True] * 6})
    for name in ("x", "y", "radius"):
        mock[name].unit = "kpc"
    catalog = read(tmp_path, written(mock, format))
    assert (catalog.radius_unit, catalog.membership) == ("kpc", None)
    for name in columns.keys() - {"velocity_true"}:
        np.testing.assert_array_equal(getattr(catalog, name), columns[name])


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("nowhere.csv", "does not exist"),
        ("http://127.0.0.1/stars.csv", "download the file"),
        ({"v": [1.0, 2.0], "e": [1.0]}, "one length"),
        ({"v": []}, "too few stars"),
        (3.5, "cannot read a float"),
    ],
)
def test_unusable_sources(source, cause):
    with pytest.raises(CatalogError, match=cause):
        read_catalog(source)
