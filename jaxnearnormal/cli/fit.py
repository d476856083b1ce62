"""The ``fit``, ``halo``, ``demo`` and ``report`` commands."""

import os
import re
import sys
from contextlib import suppress
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxnearnormal.cli.catalog_options import CatalogReader, with_catalog_options
from jaxnearnormal.cli.flags import Out, Overwrite, with_flags
from jaxnearnormal.cli.runtime import prepare_jax
from jaxnearnormal.options.halo import HaloOptions
from jaxnearnormal.options.model import ModelOptions
from jaxnearnormal.options.sampler import FitOptions

if TYPE_CHECKING:
    from jaxnearnormal.catalogs import Catalog

_NEEDED_TO_SAVE = ("xarray", "h5netcdf", "jaxnearnormal.report.page")


@with_catalog_options
@with_flags(ModelOptions, FitOptions)
def fit(read: CatalogReader, out: Out = None, overwrite: Overwrite = False, **options: Any) -> None:
    """Fit profiles of mean velocity, dispersion and h4 to a catalogue."""
    _read_and_run("fit", read, out, overwrite, options)


@with_catalog_options
@with_flags(HaloOptions, FitOptions)
def halo(
    read: CatalogReader, out: Out = None, overwrite: Overwrite = False, **options: Any
) -> None:
    """Fit a dark halo to a catalogue, with the Jeans equations at second and fourth order."""
    _read_and_run("fit_halo", read, out, overwrite, options)


def _read_and_run(
    function: str, read: CatalogReader, out: Path | None, overwrite: bool, options: dict[str, Any]
) -> None:
    catalog = read()
    prepare_jax(options.get("device"))
    name = (catalog.system and catalog.system.name) or Path((read.catalog or ["fit"])[0]).stem
    _run(function, catalog, out or _new_folder(name), overwrite, paper=read.paper, **options)


@with_flags(FitOptions, only=("seed", "progress"))
def demo(
    out: Out = None,
    overwrite: Overwrite = False,
    halo: Annotated[
        bool, typer.Option("--halo", help="Fit the dark halo of a cored galaxy.")
    ] = False,
    **given: Any,
) -> None:
    """Simulate a Fornax-like galaxy, fit it, and compare with the truth. Needs no network."""
    prepare_jax()
    from jaxnearnormal.dynamics.halo_demo import simulate_halo
    from jaxnearnormal.kinematics import simulate_fornax

    seed = FitOptions(**given).seed
    _say("Fitting a simulated Fornax-like catalogue: these are not real stars.")
    catalog, options = (
        simulate_halo("cored", seed=seed) if halo else (simulate_fornax(seed=seed), {})
    )
    function, name = ("fit_halo", "demo-halo") if halo else ("fit", "demo")
    _run(function, catalog, out or _new_folder(name), overwrite, **given, **options)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that a fit wrote.")],
) -> None:
    """Draw the report and figures of a saved result again."""
    prepare_jax()
    from jaxnearnormal.report import redraw

    _say(f"Wrote {redraw(folder)}")


def _run(function: str, catalog: "Catalog", out: Path, overwrite: bool, **options: Any) -> None:
    from jaxnearnormal import inference
    from jaxnearnormal.inference.rescue import keeping
    from jaxnearnormal.inference.storage import POSTERIOR_FILE, write_posterior
    from jaxnearnormal.report import check_destination, save
    from jaxnearnormal.report.saving import IncompleteReportError
    from jaxnearnormal.sampling import while_compiling

    check_destination(out, overwrite=overwrite)
    with while_compiling(*(partial(import_module, name) for name in _NEEDED_TO_SAVE)):
        result = getattr(inference, function)(catalog, **options)
    incomplete = None
    with keeping(result, partial(write_posterior, result), POSTERIOR_FILE):
        with suppress(Exception):  # the folder says the same
            _say(str(result))
        try:
            save(result, out, overwrite=overwrite)
        except IncompleteReportError as error:
            incomplete = error
    if incomplete:
        raise incomplete
    _say(f"\nWrote {out}; open {out / 'report.html'}")


def _say(text: str) -> None:
    """Print, whatever letters the terminal lacks, and even if its reader has gone."""
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except OSError:  # or Python would fail at the same pipe again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _new_folder(name: str) -> Path:
    stem = re.sub(r"\W+", "-", name.lower()).strip("-") or "fit"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(path for path in (Path("results", name) for name in names) if not path.exists())
