"""What a release offered keeps working: its names, arguments, flags and saved fits."""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer.main
import xarray

from jaxnearnormal import load, save
from jaxnearnormal.cli import app
from jaxnearnormal.inference import log_likelihood_many
from jaxnearnormal.report import redraw

HERE = Path(__file__).parent
RELEASES = [json.loads(path.read_text()) for path in sorted(HERE.glob("interface-*.json"))]
FITS = sorted(HERE.glob("format-*/*/"))


def test_every_released_call_can_still_be_made():
    """Each name is listed with (argument, can be positional, is required), or null."""
    for name, old in (item for release in RELEASES for item in release["names"].items()):
        found = pkgutil.resolve_name(name)
        if old is None:
            continue
        signature = inspect.signature(found)
        positional = [argument for argument, by_place, _ in old if by_place]
        assert list(signature.parameters)[: len(positional)] == positional, name
        assert {argument for argument, *_ in old} <= set(signature.parameters), name
        needed = [(argument, by_place) for argument, by_place, required in old if required]
        signature.bind(
            *(a for a, place in needed if place), **{a: a for a, place in needed if not place}
        )


def test_every_released_flag_is_still_there():
    commands = typer.main.get_command(app).commands
    for command, old in (item for release in RELEASES for item in release["flags"].items()):
        flags = {flag for p in commands[command].params for flag in p.opts + p.secondary_opts}
        assert set(old) <= flags, command


def assert_whole(result, folder):
    saved = json.loads((folder / "summary.json").read_text())
    assert result.summary | {"format": saved["format"]} == saved
    with xarray.open_dataset(
        folder / "posterior.nc", group="posterior", engine="h5netcdf"
    ) as draws:
        np.testing.assert_equal(result.posterior, {name: draws[name].values for name in draws})
    first = {name: x[0, :5] for name, x in result.posterior.items()}
    expected = np.loadtxt(folder / "log_likelihood.txt")
    np.testing.assert_allclose(log_likelihood_many(result.model, **first), expected, rtol=1e-7)


@pytest.mark.parametrize("folder", FITS, ids=lambda path: path.name)
def test_a_saved_fit_opens_with_the_same_draws_and_likelihood(folder):
    assert_whole(load(folder), folder)


@pytest.mark.slow
@pytest.mark.parametrize("folder", FITS, ids=lambda path: path.name)
def test_a_saved_fit_is_drawn_again_and_saved_in_the_newest_format(folder, tmp_path):
    shutil.copy(folder / "posterior.nc", tmp_path)
    assert "Posterior predictive" in redraw(tmp_path).read_text("utf-8")
    assert_whole(load(save(load(folder), tmp_path / "again")), folder)
