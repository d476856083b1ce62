"""The ``fit``, ``demo`` and ``report`` commands."""

import re
from functools import partial
from importlib import import_module
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxnearnormal.cli import fit_options as flags
from jaxnearnormal.cli.catalog_options import CatalogReader, with_catalog_options
from jaxnearnormal.cli.runtime import prepare_jax

if TYPE_CHECKING:
    from jaxnearnormal.catalogs import Catalog

_NEEDED_TO_SAVE = ("xarray", "h5netcdf", "jaxnearnormal.report.page")


@with_catalog_options
def fit(
    read: CatalogReader,
    knots: flags.Knots = None,
    prior: flags.Prior = None,
    tracer: flags.Tracer = None,
    foreground: flags.Foreground = None,
    index: flags.Index = True,
    window: flags.Window = None,
    family: flags.Family = "near-normal",
    rotation: flags.Rotation = False,
    rotation_angle: flags.RotationAngle = 0.0,
    calibration: flags.Calibration = None,
    populations: flags.Populations = 1,
    proper_motion: flags.ProperMotion = True,
    binaries: flags.Binaries = False,
    binary_mass: flags.BinaryMass = None,
    binary_pericentre: flags.BinaryPericentre = None,
    binary_period: flags.BinaryPeriod = None,
    error_floor: flags.ErrorFloor = False,
    robustness: flags.Robustness = False,
    chains: flags.Chains = 4,
    warmup: flags.Warmup = None,
    samples: flags.Samples = None,
    seed: flags.Seed = 0,
    target_accept: flags.TargetAccept = None,
    quick: flags.Quick = False,
    loo: flags.Loo = False,
    precision: flags.Precision = "float64",
    device: flags.Device = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    progress: flags.Progress = True,
) -> None:
    """Fit profiles of mean velocity, dispersion and h4 to a catalogue."""
    run_command("fit", locals() | {"knots": flags.parse_knots(knots)})


def run_command(function: str, options: dict[str, Any]) -> None:
    """Run ``fit`` or ``fit_halo``. Each flag has the name of the option that it sets."""
    read, prior, out, overwrite = map(options.pop, ("read", "prior", "out", "overwrite"))
    options["priors"] = flags.parse_priors(prior)
    for name, form in (("window", "LOW,HIGH"), ("binary_period", "MEAN,SD")):
        if options[name] is not None:
            options[name] = flags.parse_range(f"--{name.replace('_', '-')}", options[name], form)
    for name in ("warmup", "samples"):
        if options[name] is None:
            del options[name]
    catalog = read()
    prepare_jax(options["device"])
    name = (catalog.system and catalog.system.name) or Path(read.catalog or "fit").stem
    _run(function, catalog, out or _new_folder(name), overwrite, paper=read.paper, **options)


def demo(
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    seed: flags.Seed = 0,
    progress: flags.Progress = True,
    halo: Annotated[
        bool, typer.Option("--halo", help="Fit the dark halo of a cored galaxy.")
    ] = False,
) -> None:
    """Simulate a Fornax-like galaxy, fit it, and compare with the truth. Needs no network."""
    prepare_jax()
    from jaxnearnormal.halo.simulation import simulate_halo
    from jaxnearnormal.kinematics import simulate_fornax

    if seed < 0:
        raise ValueError(f"--seed must not be negative, but is {seed}")
    print("Fitting a simulated Fornax-like catalogue: these are not real stars.")
    catalog, options = (
        simulate_halo("cored", seed=seed) if halo else (simulate_fornax(seed=seed), {})
    )
    function, name = ("fit_halo", "demo-halo") if halo else ("fit", "demo")
    _run(
        function,
        catalog,
        out or _new_folder(name),
        overwrite,
        seed=seed,
        progress=progress,
        **options,
    )


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that a fit wrote.")],
) -> None:
    """Draw the report and figures of a saved result again."""
    prepare_jax()
    from jaxnearnormal.report import redraw

    print(f"Wrote {redraw(folder)}")


def _run(function: str, catalog: "Catalog", out: Path, overwrite: bool, **options: Any) -> None:
    from jaxnearnormal import inference
    from jaxnearnormal.report import check_destination, save
    from jaxnearnormal.sampling import while_compiling

    check_destination(out, overwrite=overwrite)
    with while_compiling(*(partial(import_module, name) for name in _NEEDED_TO_SAVE)):
        result = getattr(inference, function)(catalog, **options)
    print(result, flush=True)
    save(result, out, overwrite=overwrite)
    print(f"\nWrote {out}; open {out / 'report.html'}")


def _new_folder(name: str) -> Path:
    stem = re.sub(r"\W+", "-", name.lower()).strip("-") or "fit"
    names = (stem if number == 1 else f"{stem}-{number}" for number in count(1))
    return next(path for path in (Path("results", name) for name in names) if not path.exists())
