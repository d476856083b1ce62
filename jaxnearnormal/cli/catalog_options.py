"""The options that say which stars to read, shared by every command that reads a catalogue.

Decorate a command whose first parameter is ``read: CatalogReader`` with `with_catalog_options`.
It gains all the options below, and ``read()`` returns the catalogue that they describe.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from jaxnearnormal.catalogs import Catalog


def _table(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Catalogue")


def _system(flag: str, metavar: str, help: str) -> Any:
    panel = "System (these also override a preset)"
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)


CatalogArgument = Annotated[
    str | None,
    typer.Argument(
        metavar="CATALOG",
        help="A table of velocities, or a folder with Walker et al. (2009). Leave it out to "
        "download carina, fornax, sculptor or sextans.",
        show_default=False,
    ),
]
Galaxy = Annotated[
    str | None, _table("--galaxy", "NAME", "A preset, such as fornax, segue-1 or ngc-2419.")
]
Paper = Annotated[
    bool,
    typer.Option(
        "--paper",
        help="Follow Sanders & Evans (2020): its Fornax geometry, Mg values and calibration.",
        rich_help_panel="Catalogue",
    ),
]
Columns = Annotated[
    list[str] | None,
    _table(
        "--column",
        "ROLE=NAME",
        "The column, by name or number from 1, for id, ra, dec, radius, x, y, velocity, error, "
        "index, index_error, membership, time, pmra, pmdec, pmra_error, pmdec_error, "
        "pm_correlation, velocity_radial or velocity_tangential (each with its _error). Add :UNIT "
        "to state its unit, or :z for redshifts; none leaves the role empty. Repeatable.",
    ),
]
Where = Annotated[
    list[str] | None,
    _table(
        "--where",
        "COLUMN=VALUE",
        "Keep matching rows. Takes the wildcards * and ?, and also !=, <, <=, >, >=. Repeatable.",
    ),
]
Table = Annotated[
    str | None, _table("--table", "NAME", "Which table, by name or number, if a file has several.")
]
MatchRadius = Annotated[
    float | None,
    _table(
        "--match-radius",
        "ARCSEC",
        "Rows with no id that lie this close are one star. The default is 1; 0 turns it off.",
    ),
]
SystemFile = Annotated[Path | None, _system("--system", "FILE", "A TOML file of the values below.")]
Ra = Annotated[str | None, _system("--ra", "DEG", "Centre, in degrees or sexagesimal.")]
Dec = Annotated[str | None, _system("--dec", "DEG", "Centre, in degrees or sexagesimal.")]
PositionAngle = Annotated[
    float | None, _system("--position-angle", "DEG", "Major axis, north through east.")
]
Ellipticity = Annotated[float | None, _system("--ellipticity", "E", "1 - b/a.")]
EllipticityError = Annotated[
    float | None, _system("--ellipticity-error", "E", "One standard deviation.")
]
PositionAngleError = Annotated[
    float | None, _system("--position-angle-error", "DEG", "One standard deviation.")
]
HalfLightRadius = Annotated[
    float | None, _system("--half-light-radius", "ARCMIN", "Along the major axis.")
]
Distance = Annotated[float | None, _system("--distance", "KPC", "From the Sun.")]
Pmra = Annotated[float | None, _system("--pmra", "MAS/YR", "Proper motion east, with cos(dec).")]
Pmdec = Annotated[float | None, _system("--pmdec", "MAS/YR", "Proper motion north.")]
SystemicVelocity = Annotated[
    float | None, _system("--systemic-velocity", "KM/S", "Mean line-of-sight velocity.")
]


@dataclass(frozen=True)
class CatalogReader:
    """The values of the catalogue options. Call it to read the catalogue."""

    catalog: CatalogArgument = None
    galaxy: Galaxy = None
    paper: Paper = False
    column: Columns = None
    where: Where = None
    table: Table = None
    system: SystemFile = None
    ra: Ra = None
    dec: Dec = None
    position_angle: PositionAngle = None
    ellipticity: Ellipticity = None
    half_light_radius: HalfLightRadius = None
    distance: Distance = None
    pmra: Pmra = None
    pmdec: Pmdec = None
    systemic_velocity: SystemicVelocity = None
    match_radius: MatchRadius = None
    ellipticity_error: EllipticityError = None
    position_angle_error: PositionAngleError = None

    def __call__(self) -> "Catalog":
        from jaxnearnormal.catalogs import CatalogError, System, read_catalog
        from jaxnearnormal.catalogs.systems.system import override, resolve_system

        if self.galaxy is not None and self.system is not None:
            raise CatalogError("--galaxy and --system both describe the system: give only one")
        system = resolve_system(self.system or self.galaxy, self.paper)
        names: tuple[str, ...] = (
            "ra",
            "dec",
            "position_angle",
            "ellipticity",
            "half_light_radius",
            "distance",
        )
        names += ("pmra", "pmdec", "ellipticity_error", "position_angle_error")
        flags = {name: getattr(self, name) for name in names}
        flags["velocity"] = self.systemic_velocity
        if given := {name: value for name, value in flags.items() if value is not None}:
            system = system or System()
            cited = (*system.references, f"set by the user: {', '.join(given)}")
            system = override(system, references=cited, **given)

        columns: dict[str, str] = {}
        for item in self.column or ():
            role, _, name = item.partition("=")
            if not name:
                raise CatalogError(f"--column takes ROLE=NAME_OR_NUMBER, not {item!r}")
            if columns.setdefault(role, name) != name:
                raise CatalogError(f"--column sets {role} twice: give only one")
        return read_catalog(
            self.catalog,
            galaxy=system,
            columns=columns,
            where=self.where,
            paper=self.paper,
            table=self.table,
            match_radius=self.match_radius,
        )


def with_catalog_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `CatalogReader`, by the options that make one."""
    shared = inspect.signature(CatalogReader).parameters
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        reader = CatalogReader(**{name: options.pop(name) for name in shared if name in options})
        command(reader, **options)

    # typer reads both of these.
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
