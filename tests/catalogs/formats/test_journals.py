"""Journals' text, LaTeX, workbooks, and files with a row for each variable."""

import contextlib
import datetime
import io

import numpy as np
import openpyxl
import pytest

from jaxnearnormal.catalogs import CatalogError, read_catalog
from tests.catalogs.formats.test_formats import written
from tests.catalogs.samples import (
    DEC,
    ERROR,
    NAMES,
    RA,
    VELOCITY,
    assert_sample,
    read,
    table,
    text,
)

HEAD = (
    "Table 2 \nStars\n\n\nID\t${v}_{\\mathrm{helio}}$ ^a\tS/N\t\n\t(km s^-1)\t\t\n(1)\t(2)\t(3)\t"
)
DELUXE = text(
    r"""\documentclass{aastex631} % 5 & 6
\newcommand{\vh}{$v_{\rm hel}$}
\begin{deluxetable*}{lccc}
\tablecaption{Stars \& more, 50\% \label{tab:stars}}
\tablehead{\colhead{Star} & \colhead{R.A.} & \colhead{Decl.} &
  \colhead{\vh\tablenotemark{a}} \\
  \colhead{} & \colhead{(deg)} & \colhead{(deg)} & \colhead{(m~s$^{-1}$)}}
\startdata
\cutinhead{Members}""",
    "{n}\\tablenotemark{{b}} & {ra} &\n ${dec}$ & \\phn${v}e3 \\pm {e}e3$ \\\\[2pt]",
)
DELUXE += "\\sidehead{Non-members}\ng & 30 & 0 & \\nodata\n\\enddata\n\\end{deluxetable*}\n"
TABULAR = text(
    r"""\begin{table}\caption{Stars}\begin{tabular}{l r@{$\pm$}l c}
\toprule & \multicolumn{2}{c}{Radial} & \\ \cmidrule(lr){2-3}
Name & \multicolumn{2}{c}{velocity} & Note \\
 & \multicolumn{2}{c}{[km\,s$^{-1}$]} & \\ \hline\hline
\multicolumn{4}{c}{Red giants} \\""",
    r"\textbf{{{n}}} & {v} & {e} & A\&A \\",
)
TABULAR += r"\bottomrule \multicolumn{4}{l}{Note: see 2009.} \end{tabular}\end{table}"

SAME = {
    "+or-": text(HEAD, "{n}\t{v} +or- {e}\tcdots\t"),
    "+or- between spaces": text("name vhel", "{n} {v} +or- {e}"),
    "latex in cells": text(HEAD, "{n}\t${v}\\pm {e}$\t$\\cdots$\t"),
    "unequal errors": text(HEAD, "{n}\t${{{v}}}_{{-{e}}}^{{+{e}}}$\t3\t"),
    "unequal errors in plain text": text("name,vhel", "{n},{v} +{e} -{e}"),
    "errors in brackets": text("name,vhel", "{n},{v} ({e})"),
    "marks": text(HEAD, "{n}^b\t{v}^a,c +or- {e}*\t3\t") + "Notes.\n^a One, 2.\n",
    "daggers": text("name,vhel,e_vhel", "{n}†,{v}†,{e}:"),
    "a letter that a footnote defines": text(row="{n},{v}a,{e}") + "a Seen once.\n",
    "deluxetable": DELUXE,
    "tabular": TABULAR,
    "tabular on one line": TABULAR.replace("\n", " "),
    "rows with no environment": text(r"ID & $v$ & err \\ \hline", r"{n} & {v} & {e} \\ \hline"),
    "en dashes": TABULAR.replace("& -", "& --"),
    "longtable": text(
        r"\begin{longtable}{ccc} ID & $v$ & err \\ \endfirsthead ID & $v$ & err \\ \endhead",
        r"{n} & {v} & {e} \\",
    )
    + r"\end{longtable}",
    "a column of signs": text("ID\tv\t\t", "{n}\t{v}\t+or-\t{e}"),
    "signs before the errors": text("ID,v,", "{n},{v},± {e}"),
    "two columns of one name": text("ID,v,+/-,FeH,+/-", "{n},{v},{e},-2,0.1"),
    "names on two lines": text("Star\tRadial\tVel\nID\tVelocity\tError", "{n}\t{v}\t{e}"),
    "a name above its epoch": text("\tRV\terror\nID\tA\tB\n\t(km/s)\t", "{n}\t{v}\t{e}"),
    "links": text("name,vhel,e_vhel,link", "{n},{v},{e},http://x/?a=1&2&b;3|4"),
    "links between spaces": text("name vhel e_vhel link", "{n} {v} {e} http://x/?a=1,2&3"),
    "a list in a cell": text("name,vhel,e_vhel,refs", "{n},{v},{e},1;2;3"),
    "a row for each variable": "\n".join(
        ",".join(map(str, row))
        for row in (["name", *NAMES], ["vhel", *VELOCITY], ["e_vhel", *ERROR])
    ),
}


@pytest.mark.parametrize("variant", SAME)
def test_gives_the_same_stars_as_a_clean_file(tmp_path, variant):
    catalog = read(tmp_path, SAME[variant])
    assert_sample(catalog)
    assert catalog.id.tolist() == NAMES


def test_unequal_errors_are_averaged_and_limits_are_missing(tmp_path):
    content = text("v\t[Fe/H]", "{v}^+0.5_-1.5\t$-{{1.99}}_{{-0.1}}^{{+0.3}}$") + "1 +or- 1\t<-3\n"
    catalog = read(tmp_path, content)
    assert (catalog.error[0], catalog.index[0], catalog.index_error[0]) == (1, -1.99, 0.2)
    assert np.isnan(catalog.index[-1])
    assert sum("averaged in 6 rows" in note for note in catalog.notes) == 2


def test_membership_codes():
    catalog = read_catalog({"v": VELOCITY, "MEM": ["M", "CM", "NM", "Yes?", "M^a", "B"]})
    np.testing.assert_array_equal(catalog.membership, [1, np.nan, 0, np.nan, 1, np.nan])
    assert "3 rows marked CM, Yes?, B" in catalog.notes[0]


def test_sections_can_be_chosen_and_can_give_membership(tmp_path):
    content = text(HEAD + "\nHydra II\t\t\t\n\t\t\t", "{n}\t{v} +or- {e}\t3\t")
    content += "Pisces II\t\t\t\ng\t1 +or- 1\t3\t\n"
    assert "Hydra II, Pisces II" in read(tmp_path, content).warnings[0]
    assert_sample(read(tmp_path, content, where="section=Hydra II"))
    catalog = read(tmp_path, DELUXE.replace("\\nodata", "$1 \\pm 1$"))
    assert catalog.membership.tolist() == [1] * 6 + [0]


@pytest.mark.parametrize(("joint", "end"), [("\t", ""), (" & ", r" \\")])
def test_an_offset_under_the_julian_date(tmp_path, joint, end):
    lines = [("HJD", "RV", "error"), ("-2440000", "(km/s)", "(km/s)"), ("9000.5", "{v}", "{e}")]
    names, units, row = (joint.join(line) + end for line in lines)
    catalog = read(tmp_path, text(f"{names}\n{units}", row))
    assert_sample(catalog)
    assert catalog.epochs.time[0] == 49000


def test_latex_positions(tmp_path):
    row = r"$02^{{\rm h}}00^{{\rm m}}30\fs0$ & $-00^\circ15'00\farcs0$ & {n} & {v} \\"
    content = text(r"\begin{tabular}{cccc} $\alpha_{2000}$ & $\delta_{2000}$ & ID & $v_r$ \\", row)
    catalog = read(tmp_path, content + r"\end{tabular}")
    assert (catalog.ra[0], catalog.dec[0]) == pytest.approx((30.125, -0.25))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (DELUXE[:-40], "copy all of it"),
        (TABULAR.replace("{c} &", "{c &"), "braces"),
        (TABULAR.replace("3.25", "3.2.5"), "line 7"),
    ],
)
def test_broken_latex_is_refused(tmp_path, content, cause):
    with pytest.raises(CatalogError, match=cause):
        read(tmp_path, content)


def test_damaged_tables_raise_nothing_but_catalog_errors(tmp_path):
    rng = np.random.default_rng(0)
    contents, survivors = list(SAME.values()), 0
    for _ in range(150):
        data = list(contents[rng.integers(len(contents))])
        for at in rng.integers(len(data) - 12, size=2):
            data[at : at + rng.integers(6)] = rng.choice(list("{}&\\$^_%\t\n(0"))
        with contextlib.suppress(CatalogError):
            survivors += bool(np.isfinite(read(tmp_path, "".join(data)).velocity).all())
    assert survivors > 30


def test_workbook(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    page = book.create_sheet("Stars")
    page.append(["Table 1: my stars"])
    page.append([])
    page.append([None, "name", "RA", "Dec", "v\n(km/s)", "error", "date", "note"])
    for i, row in enumerate(zip(NAMES, DEC, VELOCITY, ERROR, strict=True)):
        ra = datetime.time(2, i // 2, 30 * (i % 2))
        page.append([None, row[0], ra, *row[1:], datetime.datetime(2021, 7, 30, 6), '2" slit'])
    page.append([None, "g", 30, 0, "#N/A", 1])
    book.save(stream := io.BytesIO())
    catalog = read(tmp_path, stream.getvalue())
    assert_sample(catalog)
    np.testing.assert_allclose(catalog.ra, RA)
    assert (catalog.source["table"], catalog.epochs.time[0]) == ("Stars", 59425.25)
    with pytest.raises(CatalogError, match=r"cut.off"):
        read(tmp_path, stream.getvalue()[:-100])
    monkeypatch.setenv("JAXNEARNORMAL_MAX_MB", "0.01")
    with pytest.raises(CatalogError, match="once unpacked"):
        read(tmp_path, stream.getvalue())


@pytest.mark.parametrize("format", ["ascii.ecsv", "votable", "ascii.mrt", "ascii.ipac"])
def test_a_bad_cell_in_a_spare_column_does_not_stop_the_read(tmp_path, format):
    stars = table()
    stars["Teff"] = [4777.5] + [5000.5] * 5
    assert_sample(read(tmp_path, written(stars, format).replace(b"4777.5", b"4777:x")))


def test_a_second_position_that_cannot_be_read_is_passed_over():
    rows = {"RA": ["1h or 2h"] * 6, "RAJ2000": RA, "DEJ2000": DEC, "v": VELOCITY}
    assert read_catalog(rows | {"ragged": [[1], [1, 2]] * 3}).ra.tolist() == RA


@pytest.mark.parametrize("stars", [8, 5000])
def test_gravsphere2_velocities(tmp_path, stars):
    rows = np.random.default_rng(0).normal(size=(7, stars))
    rows[::2] = np.abs(rows[::2])
    np.savetxt(tmp_path / "t", rows)
    catalog = read_catalog(tmp_path / "t")
    names = "radius velocity error velocity_tangential velocity_tangential_error velocity_radial"
    for name, row in zip([*names.split(), "velocity_radial_error"], rows, strict=True):
        np.testing.assert_array_equal(getattr(catalog, name), row)
    assert catalog.radius_unit == "kpc"


def test_gaia_challenge(data_dir):
    catalog = read_catalog(data_dir / "gaia_challenge" / "10krltr_vels_plumcoreom.txt")
    outer = catalog.select(catalog.radius > 0.5)
    assert len(catalog) == 10_000
    # The orbits are radial out there.
    assert outer.velocity_radial.std() > 1.5 * outer.velocity_tangential.std()
    with pytest.raises(CatalogError, match="no velocity column"):
        read_catalog(data_dir / "gaia_challenge" / "photplumcore.txt")
