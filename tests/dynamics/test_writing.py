import numpy as np
import pytest
from astropy.io import votable
from astropy.table import Table

from jaxnearnormal.dynamics import DynamicalModel, write_mock, writing

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def table():
    return DynamicalModel.preset("cusp").draw(25, foreground=0.3, index=0.5, seed=0)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a.ecsv", "ascii.ecsv"),
        ("a.dat", "ascii.ecsv"),
        ("a.csv", "ascii.csv"),
        ("a.FITS", "fits"),
        ("a.vot", "votable"),
    ],
)
def test_round_trip_is_exact(table, name, kind, labelled, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_ROWS_AT_ONCE", 10)
    if labelled:
        table["label"] = 'a, <b> "c"'
    path = tmp_path / "new folder" / name
    write_mock(table, path)
    assert list(path.parent.iterdir()) == [path]
    read = Table.read(path, format=kind)
    assert read.colnames == table.colnames
    for column in table.itercols():
        if kind == "ascii.csv" and column.dtype == bool:
            assert list(read[column.name] == "True") == list(column)
            continue
        assert read[column.name].tolist() == column.tolist()
        assert kind == "ascii.csv" or read[column.name].unit == column.unit
    if kind == "votable":
        infos = votable.parse_single_table(path).infos
        assert {i.name: i.value for i in infos} == {k: str(v) for k, v in table.meta.items()}
    elif kind != "ascii.csv":
        meta = {key.lower(): value for key, value in read.meta.items()}
        assert meta == pytest.approx(dict(table.meta))


def test_overwrites_only_when_asked(table, tmp_path):
    path = tmp_path / "a.ecsv"
    path.write_text("mine")
    with pytest.raises(FileExistsError, match="overwrite"):
        write_mock(table, path)
    assert path.read_text() == "mine"
    write_mock(table, path, overwrite=True)
    assert np.array_equal(Table.read(path)["x"], table["x"])
    with pytest.raises(IsADirectoryError, match="folder"):
        write_mock(table, tmp_path, overwrite=True)
