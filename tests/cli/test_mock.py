import inspect

import numpy as np
import pytest
import typer
from astropy.table import Table
from typer.testing import CliRunner

from jaxnearnormal.catalogs import read_catalog
from jaxnearnormal.cli.mock import MockOptions, mock
from jaxnearnormal.dynamics import DynamicalModel

app = typer.Typer()
app.command()(mock)


def run(arguments, path):
    return CliRunner().invoke(app, [*arguments.split(), "--out", str(path)], catch_exceptions=False)


def test_defaults(tmp_path):
    result = run("weak-cusp", tmp_path / "a.ecsv")
    assert result.exit_code == 0
    assert "2000 simulated stars" in result.output
    assert "dispersion 11.59 km/s" in result.output
    expected = DynamicalModel.preset("weak-cusp").draw(seed=0)
    assert np.array_equal(Table.read(tmp_path / "a.ecsv"), expected)


def test_every_option_reaches_the_draw(tmp_path):
    options = {
        "stars": 40,
        "rotation": -0.3,
        "error_floor": 1,
        "error_scale": 2,
        "mean_velocity": 55,
        "foreground": 0.2,
        "index": 1,
        "field_radius": 1.5,
        "seed": 7,
        "binaries": 0.5,
        "epochs": 1,
        "baseline": 100,
        "populations": 2,
        "proper_motion": 1,
    }
    flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in options.items())
    assert run(f"cusp {flags}", tmp_path / "a.ecsv").exit_code == 0
    table, expected = Table.read(tmp_path / "a.ecsv"), DynamicalModel.preset("cusp").draw(**options)
    assert table.meta == expected.meta
    assert np.array_equal(table, expected)


def test_overwrite(tmp_path):
    path = tmp_path / "a.csv"
    run("cored --stars 3", path)
    with pytest.raises(FileExistsError, match="--overwrite"):
        run("cored --stars 4", path)
    assert len(Table.read(path)) == 3
    run("cored --stars 4 --overwrite", path)
    assert len(Table.read(path)) == 4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nfw", "choose from cored, weak-cusp, cusp"),
        ("cusp --stars 0", "stars"),
        ("cusp --rotation 2", "rotation"),
        ("cusp --rotation nan", "rotation"),
        ("cusp --foreground 30", "foreground fraction"),
    ],
)
def test_bad_arguments_write_nothing(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run(arguments, tmp_path / "a.ecsv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("extension", ["ecsv", "csv", "fits", "vot", "dat"])
def test_the_file_is_a_catalogue_with_no_further_option(extension, tmp_path):
    path = tmp_path / f"a.{extension}"
    run("cusp --stars 60 --foreground 0.2 --index 0.5", path)
    catalog = read_catalog(path)
    table = DynamicalModel.preset("cusp").draw(60, foreground=0.2, index=0.5, seed=0)
    for name in ("radius", "velocity", "error", "index", "index_error"):
        np.testing.assert_allclose(getattr(catalog, name), np.asarray(table[name]))
    assert catalog.radius_unit == "kpc"
    assert catalog.membership is None  # the truth must not reach the fit


def test_epochs_and_motions_are_read_back(tmp_path):
    run(
        "cusp --stars 60 --binaries 0.5 --epochs 3 --index 1 --proper-motion 1", tmp_path / "a.ecsv"
    )
    catalog, table = read_catalog(tmp_path / "a.ecsv"), Table.read(tmp_path / "a.ecsv")
    np.testing.assert_allclose(catalog.epochs.velocity, table["velocity"])
    np.testing.assert_allclose(catalog.epochs.time, table["mjd"])
    for name in ("index", "index_error", "pmra", "pmdec_error", "pm_correlation"):
        np.testing.assert_allclose(getattr(catalog, name), table[name][::3])


def test_the_defaults_are_those_of_the_draw():
    parameters = inspect.signature(DynamicalModel.draw).parameters
    defaults = {name: p.default for name, p in parameters.items() if name != "self"}
    assert vars(MockOptions()) == defaults | {"seed": 0}
