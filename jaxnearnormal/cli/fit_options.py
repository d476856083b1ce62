"""The model and sampler flags, and how their text becomes the options of ``fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _option(panel: str, flag: str, metavar: str | None, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)


Knots = Annotated[
    list[str] | None,
    _option(
        "Model",
        "--knots",
        "N",
        "Knots of every profile, or of one as mu=N, sigma=N, h4=N or rotation=N. One knot is a "
        "constant. By default 1 to 4, by the number of members. Repeatable.",
    ),
]
Prior = Annotated[
    list[str] | None,
    _option("Model", "--prior", "NAME=LOW,HIGH", "A prior's range, as sigma=1,30. Repeatable."),
]
Tracer = Annotated[
    str | None,
    _option(
        "Model",
        "--tracer",
        "PROFILE",
        "The members' surface density: plummer (default), exponential, sersic:N, "
        "king:TIDAL_OVER_CORE, steep, steep:R1,W1,R2,W2, uniform, or a table's path.",
    ),
]
Foreground = Annotated[
    str | None,
    _option(
        "Model",
        "--foreground",
        "CHOICE",
        "fitted (default), membership (the catalogue's probabilities), none, or the path of a "
        "sample of Milky Way velocities.",
    ),
]
Index = Annotated[bool, _option("Model", "--index/--no-index", None, "Use the chemical index.")]
Window = Annotated[
    str | None,
    _option("Model", "--window", "LOW,HIGH", "Keep these velocities, and truncate the likelihood."),
]
Family = Annotated[
    str,
    _option("Model", "--family", "NAME", "near-normal, scale-mixture, gaussian or gauss-hermite."),
]
Populations = Annotated[
    int,
    _option(
        "Model", "--populations", "N", "Of members, 1 to 3, each with its own size and velocities."
    ),
]
ProperMotion = Annotated[
    bool,
    _option("Model", "--proper-motion/--no-proper-motion", None, "Use them for membership."),
]
Binaries = Annotated[
    bool, _option("Binaries", "--binaries", None, "Fit their fraction, and take out their motion.")
]
BinaryMass = Annotated[
    float | None, _option("Binaries", "--binary-mass", "MSUN", "Of the primaries; by default 0.8.")
]
BinaryPericentre = Annotated[
    float | None,
    _option("Binaries", "--binary-pericentre", "AU", "The closest; by default 0.21, for giants."),
]
BinaryPeriod = Annotated[
    str | None,
    _option("Binaries", "--binary-period", "MEAN,SD", "Of log10(period/day); by default 4.8,2.3."),
]
ErrorFloor = Annotated[
    bool,
    _option("Binaries", "--error-floor", None, "Fit an extra error of every velocity, by repeats."),
]
Robustness = Annotated[
    bool,
    _option(
        "Model", "--robustness", None, "Fit again under each choice that could change the answer."
    ),
]
Rotation = Annotated[bool, _option("Model", "--rotation", None, "Fit rotation, with h3.")]
RotationAngle = Annotated[
    float,
    _option("Model", "--rotation-angle", "DEG", "Of the velocity gradient, from the major axis."),
]
Calibration = Annotated[
    str | None, _option("Model", "--calibration", "NAME", "exact (default), or paper for Table 1.")
]

Chains = Annotated[int, _option("Sampler", "--chains", "N", "Number of chains.")]
Warmup = Annotated[
    int | None, _option("Sampler", "--warmup", "N", "Tuning steps of each chain; 250 or 400.")
]
Samples = Annotated[
    int | None,
    _option(
        "Sampler",
        "--samples",
        "N",
        "Draws from each chain; by default, enough for them to mix.",
    ),
]
Seed = Annotated[int, _option("Sampler", "--seed", "N", "Seed of the random numbers.")]
TargetAccept = Annotated[
    float | None,
    _option("Sampler", "--target-accept", "P", "By default 0.75, raised if trajectories diverge."),
]
Quick = Annotated[
    bool, _option("Sampler", "--quick", None, "Approximate: the mode, with Laplace errors.")
]
Loo = Annotated[
    bool, _option("Sampler", "--loo", None, "Compare with a Gaussian fit by PSIS leave-one-out.")
]
Precision = Annotated[str, _option("Sampler", "--precision", "TYPE", "float64 or float32.")]
Device = Annotated[
    str | None,
    _option("Sampler", "--device", "KIND", "cpu or gpu; by default a GPU if JAX has one."),
]

Out = Annotated[
    Path | None,
    _option("Output", "--out", "DIR", "Where to write; by default a new folder under results/."),
]
Overwrite = Annotated[bool, _option("Output", "--overwrite", None, "Replace a result in --out.")]
Progress = Annotated[
    bool, _option("Output", "--progress/--no-progress", None, "Show a progress bar.")
]


def parse_range(flag: str, text: str, form: str = "LOW,HIGH") -> tuple[float, float]:
    try:
        low, high = map(float, text.split(","))
    except ValueError:
        raise ValueError(f"{flag} takes two numbers as {form}, not {text!r}") from None
    return low, high


def parse_priors(items: list[str] | None) -> dict[str, tuple[float, float]]:
    pairs = (item.partition("=") for item in items or ())
    return {
        name.replace("-", "_"): parse_range(f"--prior {name}=", text) for name, _, text in pairs
    }


def parse_knots(items: list[str] | None) -> dict[str, int]:
    every: dict[str, int] = {}
    named: dict[str, int] = {}
    for item in items or ():
        name, _, count = item.rpartition("=")
        if not count.isdecimal():
            raise ValueError(f"--knots takes a whole number N or PROFILE=N, not {item!r}")
        if name:
            named[name] = int(count)
        else:
            every = dict.fromkeys(("mu", "sigma", "h4", "rotation"), int(count))
    return every | named
