"""Text as people type it and spreadsheets save it."""

import codecs
import contextlib

import numpy as np
import pytest

from jaxnearnormal.catalogs import CatalogError
from tests.catalogs.samples import DEC, NAMES, RA, VELOCITY, assert_sample, read, text

CLEAN = text()
SPACED = text("name vhel e_vhel", "{n} {v} {e}")
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")

SAME = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": text("name,vhel", "{n},{v} ± {e}").replace("-", "\u2013").encode("cp1252"),
    "windows-1251": text("name,vhel,e_vhel,note", "{n},{v},{e},звезда").encode("cp1251"),
    "crlf": text(end="\r\n"),
    "cr": text(end="\r"),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "full-width digits": CLEAN.replace("1", "\uff11"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and spaced names": text("name\tvhel\te_vhel\tnote", "{n}\t{v}\t{e}\tNGC 1 2"),
    "tabs for alignment": SPACED.replace(" ", "\t").replace("a\t", "a\t\t").replace("c\t", "c \t"),
    "spaces": SPACED,
    "commented header": "# My stars, 2020\n# " + SPACED,
    "comment under the header": "# " + SPACED.replace("\n", "\n# three more words\n", 1),
    "comments after rows": SPACED.replace("1.5\n", "1.5 # seen 2 times\n"),
    "free text last": text("name vhel e_vhel note", "{n} {v} {e} ok").replace("ok", "a b", 1),
    "markdown": text("| name | vhel | e_vhel |\n|---|---|---|", "| {n} | {v} | {e} |"),
    "latex": text("name & vhel \\\\\n\\hline", "{n} & ${v} \\pm {e}$ \\\\"),
    "decimal commas": SEMICOLONS,
    "decimal commas and spaces": SPACED.replace(".", ","),
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands with points": SEMICOLONS.replace("1040", "1.040"),
    "thousands with commas": CLEAN.replace("1040.75", '"1,040.75"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "titles": "Table 2. Velocities of 6 stars\nYear,2020,\n\n" + CLEAN,
    "title as wide as the table": "Table 2 velocities\n" + SPACED,
    "footnotes": CLEAN + "\nNote. Errors are 1 sigma.\n(a) From 2009, see text,,\n",
    "footnote as wide as the table": SPACED + "See Walker 2009.\n",
    "footnote with commas": CLEAN + "From Walker et al. 2009, AJ 137, 3100\n",
    "percent before the header": "% " + SPACED,
    "aligned with spaced notes": text("name  note  vhel  e_vhel", "{n}  red giant  {v}  {e}"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "repeated header": CLEAN.replace("\nd,", "\nname,vhel,e_vhel\nd,"),
    "total row": CLEAN + "Total,1060.5,9.25\n",
    "trailing delimiter": text(row="{n},{v},{e},"),
    "rows that end early": text("name,vhel,e_vhel,note"),
    "line break in a cell": text("note,name,vhel,e_vhel", '"one\ntwo",{n},{v},{e}'),
    "plus-minus": text("name,vhel", "{n},{v} +- {e}"),
    "plus-minus and spaces": text("name vhel", "{n} {v} +/- {e}"),
    "plus-minus between two columns": text("name vhel e_vhel", "{n} {v} +- {e}"),
    "plus-minus in the header": text("name,vhel ± error", "{n},{v}±{e}"),
    "fortran exponents": text(row="{n},{v}D+00,{e}d0"),
    "units in cells": text(row="{n},{v}e3 m/s,{e} km/s"),
    "units in the header": text("name,v (m/s),v_err [km s^-1]", "{n},{v}e3,{e}"),
    "units in a spaced header": text("name v (m/s) verr (km/s)", "{n} {v}e3 {e}"),
    "units as a suffix": text("name,rv_ms,rv_err_ms", "{n},{v}e3,{e}e3"),
    "error in the velocity's unit": text("name,RV [m/s],error", "{n},{v}e3,{e}e3"),
    "row of units": text("name,vhel,e_vhel\n,m/s,km/s\n----,---,---", "{n},{v}e3,{e}"),
    "words as names": text("Star ID,Radial Velocity (km/s),Velocity Error (km/s)"),
    "aligned with gaps": text("name mag vhel e_vhel", "{n}  19.5 {v:8} {e:5}").replace(
        "b  19.5", "b      "
    ),
}


@pytest.mark.parametrize("variant", SAME)
def test_gives_the_same_stars_as_a_clean_file(tmp_path, variant):
    catalog = read(tmp_path, SAME[variant])
    assert_sample(catalog)
    assert catalog.id.tolist() == NAMES


REFUSED = {
    "empty": ("", "is empty"),
    "header only": ("name,vhel\n", "no rows of data"),
    "spreadsheet": (b"PK\x03\x04rest", "spreadsheet"),
    "binary": (bytes(range(256)), "binary file"),
    "web page": ("<!DOCTYPE html><p>404</p>", "web page"),
    "half a character": (CLEAN.encode("utf-16")[:-1], "damaged UTF-16"),
    "negative error": (CLEAN.replace("1.25", "-1.25"), "line 5, column e_vhel: '-1.25' is a neg"),
    "footnote mark": (CLEAN.replace("3.25", "3.25a"), "line 3, column vhel: '3.25a'"),
    "limit": (CLEAN.replace("3.25", "<3.25"), "not a plain number"),
    "underscore": (CLEAN.replace("3.25", "3_25"), "not a plain number"),
    "mixed marks": (SEMICOLONS.replace("3,25", "3.25"), "decimal mark"),
    "thousands or decimals": ("v;e\n" + "1,234;1\n" * 6, "decimal mark"),
    "unquoted decimal comma": (CLEAN.replace("3.25", "3,25"), "line 3 has 4 cells"),
    "gap between spaces": (SPACED.replace(" 3.25", ""), "line 3 has 2 cells"),
    "open quote": (CLEAN.replace("b,", '"b,'), "line 3 opens a quote"),
    "header of the wrong width": (SPACED.replace("name", "name ra"), "4 names for 3 columns"),
    "no header": (text(""), "no header"),
    "no velocity": (text("name,mass,age"), "no velocity column.*name, mass, age"),
    "magnitudes only": (text("name,V,I"), "no velocity column"),
    "two velocities": (text("name,vhel,vlos"), r"vhel \(column 2\), vlos \(column 3\)"),
    "one name twice": (text("name,vhel,vhel"), "ambiguous"),
    "two errors": (text("name,v,verr,dv", "{n},{v},{e},{e}"), "error column is ambiguous"),
    "wrong unit": (text("name,vhel (mas/yr),e"), "cannot be converted to km/s"),
    "faster than light": (text(row="{n},{v}e3,{e}"), "m/s"),
    "no line ends": ("1.5," * 30000, "one row on each line"),
    "prose as an id": (CLEAN.replace("b,", "b" * 300 + ","), "line 3.*too long for an id"),
    "too few": ("vhel\n1.5\n...\n2.5\n", "too few stars: 2.*1 row: no velocity"),
}


@pytest.mark.parametrize("variant", REFUSED)
def test_refuses_in_one_line_with_the_cause(tmp_path, variant):
    content, cause = REFUSED[variant]
    with pytest.raises(CatalogError, match=cause) as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("null", ["", "---", "...", "-999", "999999", "-999.0", "NaN", "\u2014"])
def test_null_markers_are_missing_values(tmp_path, null):
    catalog = read(tmp_path, CLEAN + f"g,{null},1\nh,5,{null}\n")
    assert_sample(catalog)
    assert catalog.skipped == {"no velocity": 1, "no velocity error": 1}


def test_every_row_is_a_star_a_repeat_or_counted(tmp_path):
    extra = "\n# g,1,1\nh,fast,1\ni,0,0\na,-12.5,1e9\nSee the text.\n"
    catalog = read(tmp_path, "My stars\n" + CLEAN + extra)
    assert_sample(catalog)
    assert list(catalog.skipped.values()) == [1] * 6
    assert catalog.source["rows"] == 6 + 1 + 6


@pytest.mark.parametrize("delimiter", [",", " ", "\t", ";"])
def test_headerless_text_keeps_its_first_row(tmp_path, delimiter):
    content = text("", delimiter.join(["{n}", "{v}", "{e}"]))
    assert_sample(read(tmp_path, content, columns={"velocity": 2, "error": "3"}))


@pytest.mark.parametrize("mark", [".", ","])
def test_one_column_is_enough(tmp_path, mark):
    catalog = read(tmp_path, text("velocity", "{v}").replace(".", mark))
    assert catalog.velocity.tolist() == VELOCITY
    assert catalog.radius is None
    assert not catalog.error.any()
    assert "no velocity errors" in catalog.notes[0]


@pytest.mark.parametrize(
    ("ra", "dec", "delimiter"),
    [
        ("{}:{}:{}", "{}:{}:{}", ","),
        ("{} {} {}", "{} {} {}", ","),
        ("{} {} {}", "{} {} {}", " "),
        ("{}h{}m{}s", "{}d{}m{}s", " "),
        ("{}h {}m {}s", "{}° {}\u2032 {}\u2033", ";"),
    ],
)
def test_sexagesimal_positions_keep_the_sign_of_minus_zero(tmp_path, ra, dec, delimiter):
    times = [("02", f"{i // 2:02}", f"{30 * (i % 2):02}.0") for i in range(6)]
    arcs = [("-00", "30", "00"), ("-00", "15", "00"), ("-00", "07", "30")]
    arcs += [("+00", *rest) for _, *rest in reversed(arcs)]
    rows = [
        (ra.format(*time), dec.format(*arc), str(v))
        for time, arc, v in zip(times, arcs, VELOCITY, strict=True)
    ]
    catalog = read(tmp_path, "\n".join(map(delimiter.join, [("RA", "DEC", "RV"), *rows])))
    np.testing.assert_allclose(catalog.ra, RA, rtol=1e-14)
    np.testing.assert_allclose(catalog.dec, DEC, rtol=1e-14)


def test_damaged_text_raises_nothing_but_catalog_errors(tmp_path):
    rng = np.random.default_rng(0)
    contents = [c if isinstance(c, bytes) else c.encode() for c in SAME.values()]
    contents.append(text("id,ra,dec,v,e,feh,mem,x,y", "{n},{ra},{dec},{v},{e},{e},1,1,2").encode())
    survivors = 0
    for _ in range(300):
        data = bytearray(contents[rng.integers(len(contents))])
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(len(data))
            data[at : at + rng.integers(6)] = bytes([rng.choice(list(b' ,;\t\n"#-.:|0e\xb1'))])
        with contextlib.suppress(CatalogError):
            survivors += bool(np.isfinite(read(tmp_path, bytes(data)).velocity).all())
    assert survivors > 50
