"""The options that say which stars to read, shared by every command that reads a catalogue.

Decorate a command whose first parameter is ``read: CatalogReader`` with `with_catalog_options`.
It gains all the options below, and ``read()`` returns the catalogue that they describe.
"""

import functools
import inspect
import re
import shlex
from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxnearnormal.cli.flags import with_parameters

if TYPE_CHECKING:
    from jaxnearnormal.catalogs import Catalog, System


def _table(flag: str, metavar: str, help: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel="Catalogue")


def _system(flag: str, metavar: str, help: str) -> Any:
    panel = "System (these also override a preset)"
    return typer.Option(flag, metavar=metavar, help=help, rich_help_panel=panel)


CatalogArgument = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[FILE]...",
        help="A table of velocities, or a folder with Walker et al. (2009). Several are surveys of "
        "one system; start --column, --where or --table with FILE: to apply it to one. Give none "
        "to download carina, fornax, sculptor or sextans.",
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
_TABLE = _table("--table", "NAME", "Which table, by name or number, if a file has several.")
Table = Annotated[str | None, _TABLE]
Tables = Annotated[list[str] | None, _TABLE]
MatchRadius = Annotated[
    float | None,
    _table(
        "--match-radius",
        "ARCSEC",
        "Rows with no id, or of different surveys, that lie this close are one star. The default "
        "is 1; 0 turns it off.",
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
    table: Tables = None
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
        from jaxnearnormal.catalogs import CatalogError, combine, read_catalog

        files, system = self.catalog or [], self.described_system()
        if len(files) < 2:
            file = files[0] if files else None
            return read_catalog(file, galaxy=system, **self.reading(file))
        if len({Path(file).resolve() for file in files}) < len(files):
            raise CatalogError("the same file is given twice: give each survey once")
        catalogs = []
        for file in files:
            try:
                one = read_catalog(file, galaxy=system, **self.reading(file))
            except CatalogError as error:
                raise CatalogError(f"in {file}, {_for_file(str(error), file)}") from None
            notes, warnings = ([_for_file(t, file) for t in x] for x in (one.notes, one.warnings))
            catalogs.append(one._with(notes=notes, warnings=warnings))
        return combine(catalogs, match_radius=self.match_radius)

    def described_system(self) -> "System | None":
        from jaxnearnormal.catalogs import CatalogError, System
        from jaxnearnormal.catalogs.systems.system import override, resolve_system

        if self.galaxy is not None and self.system is not None:
            raise CatalogError("--galaxy and --system both describe the system: give only one")
        system = resolve_system(self.system or self.galaxy, self.paper)
        flags = {own.name: getattr(self, own.name, None) for own in fields(System)}
        flags["velocity"] = self.systemic_velocity
        if given := {name: value for name, value in flags.items() if value is not None}:
            system = system or System()
            cited = (*system.references, f"set by the user: {', '.join(given)}")
            system = override(system, references=cited, **given)
        return system

    def reading(self, file: str | None) -> dict[str, Any]:
        """The other keywords of ``read_catalog``, for one of the files."""
        from jaxnearnormal.catalogs import CatalogError

        columns: dict[str, str] = {}
        for items in self._scoped(self.column, file):
            chosen: dict[str, str] = {}
            for item in items:
                role, _, name = item.partition("=")
                if not name:
                    raise CatalogError(f"--column takes ROLE=NAME_OR_NUMBER, not {item!r}")
                if ":" in role:
                    raise CatalogError(
                        f"--column {item} names none of the files ({', '.join(self.catalog or ())})"
                    )
                if chosen.setdefault(role, name) != name:
                    raise CatalogError(f"--column sets {role} twice: give only one")
            columns |= chosen
        tables = list(chain(*self._scoped(self.table, file)))
        return {
            "columns": columns,
            "where": list(chain(*self._scoped(self.where, file))),
            "paper": self.paper,
            "table": tables[-1] if tables else None,
            "match_radius": self.match_radius,
        }

    def _scoped(self, items: list[str] | None, file: str | None) -> tuple[list[str], list[str]]:
        """The items that are for every file, and those that start with this one's name."""
        common, own = [], []
        for item in items or ():
            starts = {
                each: start
                for each in self.catalog or ()
                for start in (Path(each).stem, Path(each).name, str(Path(each)), each)
                if item.startswith(f"{start}:")
            }
            if not starts:
                common.append(item)
            elif file in starts:
                own.append(item.removeprefix(f"{starts[file]}:"))
        return common, own


def _for_file(advice: str, file: str) -> str:
    """With the flags that it suggests confined to one file."""

    def confined(flag: re.Match[str]) -> str:
        return f"{flag[1]} {shlex.quote(f'{file}:')}"

    return re.sub(r"(--(?:column|where|table)) (?=\S+=|'[^']+=|NAME_OR)", confined, advice)


def with_catalog_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `CatalogReader`, by the options that make one."""
    shared = inspect.signature(CatalogReader).parameters
    own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*shared.values(), *own)]

    @functools.wraps(command)
    def wrapper(**options: Any) -> None:
        reader = CatalogReader(**{name: options.pop(name) for name in shared if name in options})
        command(reader, **options)

    return with_parameters(wrapper, parameters)
