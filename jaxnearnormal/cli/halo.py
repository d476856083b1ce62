"""The ``halo`` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnearnormal.cli import fit_options as flags
from jaxnearnormal.cli.catalog_options import CatalogReader, with_catalog_options
from jaxnearnormal.cli.fit import run_command


def _halo(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Halo")


Profile = Annotated[
    str, _halo("--profile", "NAME", "spline, double-power-law, nfw, core-nfw-tides or burkert.")
]
Order = Annotated[int, _halo("--order", "2|4", "4 uses the kurtosis too; 2 is the Gaussian fit.")]
Anisotropy = Annotated[
    str, _halo("--anisotropy", "KIND", "beta and beta': independent, tied, constant or isotropic.")
]
Photometry = Annotated[
    Path | None,
    _halo("--photometry", "FILE", "Stars, or a profile (radius, density, error), for the tracer."),
]
Tracer = Annotated[
    str | None,
    _halo(
        "--tracer",
        "PROFILE",
        "plummer (default), exponential, sersic:N, steep, or flexible (default with --photometry).",
    ),
]
TracerRadius = Annotated[
    float | None, _halo("--tracer-radius", "KPC", "The circularised half-light radius.")
]
StellarMass = Annotated[
    float | None, _halo("--stellar-mass", "MSUN", "By default the system's; 0 for massless stars.")
]
StellarMassError = Annotated[
    float | None, _halo("--stellar-mass-error", "DEX", "By default the system's, or else 0.1.")
]
Truncation = Annotated[
    float | None,
    _halo(
        "--truncation-radius", "KPC", "The halo's end in J and D; by default 20 half-light radii."
    ),
]
Family = Annotated[str, _halo("--family", "NAME", "near-normal or scale-mixture.")]


@with_catalog_options
def halo(
    read: CatalogReader,
    profile: Profile = "spline",
    order: Order = 4,
    anisotropy: Anisotropy = "independent",
    photometry: Photometry = None,
    tracer: Tracer = None,
    tracer_radius: TracerRadius = None,
    stellar_mass: StellarMass = None,
    stellar_mass_error: StellarMassError = None,
    truncation_radius: Truncation = None,
    family: Family = "near-normal",
    prior: flags.Prior = None,
    foreground: flags.Foreground = None,
    index: flags.Index = True,
    window: flags.Window = None,
    populations: flags.Populations = 1,
    proper_motion: flags.ProperMotion = True,
    binaries: flags.Binaries = False,
    binary_mass: flags.BinaryMass = None,
    binary_pericentre: flags.BinaryPericentre = None,
    binary_period: flags.BinaryPeriod = None,
    error_floor: flags.ErrorFloor = False,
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
    """Fit a dark halo to a catalogue, with the Jeans equations at second and fourth order."""
    run_command("fit_halo", dict(locals()))
