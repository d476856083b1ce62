"""The ``mock`` command."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxnearnormal.cli.flags import with_flags
from jaxnearnormal.options.declaring import Options, option


@dataclass(frozen=True, kw_only=True)
class MockOptions(Options):
    """The arguments of ``DynamicalModel.draw``, which checks them."""

    stars: int = option(2000, "Number of stars, foreground included.")
    rotation: float = option(0.0, "From -1 to 1; above 0, the side x > 0 recedes.", "K")
    error_floor: float = option(0.3, "Smallest velocity error, km/s.")
    error_scale: float = option(1.2, "Scale of the gamma distribution of errors above it, km/s.")
    mean_velocity: float = option(0.0, "Systemic velocity, km/s.")
    foreground: float = option(0.0, "Fraction of Milky Way stars.", "FRACTION")
    index: float = option(0.0, "Fraction of stars with an Mg index.", "FRACTION")
    field_radius: float | None = option(
        None,
        "Radius of the survey, kpc. Unlimited by default, or, with a foreground, the radius that "
        "holds 99% of the galaxy.",
    )
    seed: int = option(0, "The same seed gives the same stars.")
    binaries: float = option(0.0, "Fraction of stars that are binaries.", "FRACTION")
    epochs: int = option(1, "Velocities of each star, one a row.")
    baseline: float = option(365.0, "Days from the first epoch to the last.")
    populations: int = option(1, "Populations of members, which differ in size, speed and --index.")
    proper_motion: float = option(0.0, "Fraction of stars with a proper motion.", "FRACTION")


@with_flags(MockOptions)
def mock(
    model: Annotated[str, typer.Argument(help="The dark halo: cored, weak-cusp or cusp.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write: .ecsv, .csv, .fits or .vot.")
    ],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file if it exists.")
    ] = False,
    **given: Any,
) -> None:
    """Simulate a catalogue of a Fornax-like galaxy, ready for the fit command."""
    from jaxnearnormal.dynamics import DynamicalModel, write_mock
    from jaxnearnormal.dynamics.writing import check_destination

    galaxy, asked = DynamicalModel.preset(model), MockOptions(**given)
    check_destination(out, overwrite)
    table = galaxy.draw(**asdict(asked))
    write_mock(table, out, overwrite=overwrite)
    truth = galaxy.binned_profiles([0, table.meta.get("field_radius_kpc", float("inf"))])[0]
    typer.echo(
        f"Wrote {asked.stars} simulated stars of the {model} model to {out} (seed {asked.seed}).\n"
        f"True values over the field{', without binary motion' if asked.binaries else ''}: "
        f"dispersion {truth['dispersion']:.2f} km/s, "
        f"excess kurtosis {truth['excess_kurtosis']:.3f}, h4 {truth['h4']:.4f}."
    )
