"""The ``mock`` command."""

from pathlib import Path
from typing import Annotated

import typer


def mock(
    model: Annotated[str, typer.Argument(help="The dark halo: cored, weak-cusp or cusp.")],
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="The file to write: .ecsv, .csv, .fits or .vot."),
    ],
    stars: Annotated[int, typer.Option(help="Number of stars, foreground included.")] = 2000,
    rotation: Annotated[
        float, typer.Option(metavar="K", help="From -1 to 1; above 0, the side x > 0 recedes.")
    ] = 0.0,
    error_floor: Annotated[float, typer.Option(help="Smallest velocity error, km/s.")] = 0.3,
    error_scale: Annotated[
        float, typer.Option(help="Scale of the gamma distribution of errors above it, km/s.")
    ] = 1.2,
    mean_velocity: Annotated[float, typer.Option(help="Systemic velocity, km/s.")] = 0.0,
    foreground: Annotated[
        float, typer.Option(metavar="FRACTION", help="Fraction of Milky Way stars.")
    ] = 0.0,
    index: Annotated[
        float, typer.Option(metavar="FRACTION", help="Fraction of stars with an Mg index.")
    ] = 0.0,
    field_radius: Annotated[
        float | None,
        typer.Option(
            help="Radius of the survey, kpc. Unlimited by default, or, with a foreground, "
            "the radius that holds 99% of the galaxy."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed gives the same stars.")] = 0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the file if it exists.")
    ] = False,
    binaries: Annotated[
        float, typer.Option(metavar="FRACTION", help="Fraction of stars that are binaries.")
    ] = 0.0,
    epochs: Annotated[int, typer.Option(help="Velocities of each star, one a row.")] = 1,
    baseline: Annotated[float, typer.Option(help="Days from the first epoch to the last.")] = 365.0,
    populations: Annotated[
        int, typer.Option(help="Populations of members, which differ in size, speed and --index.")
    ] = 1,
    proper_motion: Annotated[
        float, typer.Option(metavar="FRACTION", help="Fraction of stars with a proper motion.")
    ] = 0.0,
) -> None:
    """Simulate a catalogue of a Fornax-like galaxy, ready for the fit command."""
    from jaxnearnormal.dynamics import DynamicalModel, write_mock
    from jaxnearnormal.dynamics.writing import check_destination

    galaxy = DynamicalModel.preset(model)
    check_destination(out, overwrite)
    table = galaxy.draw(
        stars,
        rotation=rotation,
        error_floor=error_floor,
        error_scale=error_scale,
        mean_velocity=mean_velocity,
        foreground=foreground,
        index=index,
        field_radius=field_radius,
        seed=seed,
        binaries=binaries,
        epochs=epochs,
        baseline=baseline,
        populations=populations,
        proper_motion=proper_motion,
    )
    write_mock(table, out, overwrite=overwrite)
    truth = galaxy.binned_profiles([0, table.meta.get("field_radius_kpc", float("inf"))])[0]
    typer.echo(f"Wrote {stars} simulated stars of the {model} model to {out} (seed {seed}).")
    typer.echo(
        f"True values over the field{', without binary motion' if binaries else ''}: "
        f"dispersion {truth['dispersion']:.2f} km/s, "
        f"excess kurtosis {truth['excess_kurtosis']:.3f}, h4 {truth['h4']:.4f}."
    )
