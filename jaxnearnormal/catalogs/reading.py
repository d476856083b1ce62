"""From any table to a catalogue."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

from jaxnearnormal.catalogs import placing, roles, sources, walker
from jaxnearnormal.catalogs.catalog import Catalog
from jaxnearnormal.catalogs.errors import CatalogError, plural
from jaxnearnormal.catalogs.selection import Where, conditions, select_rows
from jaxnearnormal.catalogs.sheet import Sheet
from jaxnearnormal.catalogs.stars import Stars, combine_repeats, read_rows
from jaxnearnormal.catalogs.system import System, resolve_system

_FEWEST_STARS = 5


def read_catalog(
    source: Any = None,
    *,
    galaxy: str | os.PathLike[str] | System | None = None,
    columns: Mapping[str, str | int | None] | None = None,
    where: Where = None,
    paper: bool = False,
    table: str | int | None = None,
) -> Catalog:
    """Read velocities, combine repeats, compute radii and remove perspective rotation.

    Args:
        source: A file, a folder with the two tables of Walker et al. (2009), an astropy Table,
            a pandas DataFrame or a mapping of arrays. None downloads ``galaxy`` from VizieR.
        galaxy: A preset's name, a `System`, or the path of a TOML file.
        columns: Roles mapped to a column's name or number (from 1), optionally followed by
            ``:unit``, or to None for a role to leave empty. The roles are id, ra, dec, radius,
            x, y, velocity, error, index, index_error and membership.
        where: Conditions that a row must all meet, as ``{"name": "NGC4486*"}`` or
            ``["name=NGC4486*", "snr>5"]``.
        paper: Use the Fornax geometry and the Mg values of Sanders & Evans (2020).
        table: The name or number of the table, in a file that has several with velocities.

    Raises:
        CatalogError: With the cause and the remedy, in one line.
    """
    system = resolve_system(galaxy, paper)
    wanted, filters = roles.check_roles(columns), conditions(where)
    sheets, origin = sources.load(source, system)
    requested = {role for role, name in wanted.items() if name is not None}

    joined = None if table is not None else _join_walker(sheets)
    sheet = joined or sources.choose(sheets, table, wanted.get("velocity"))
    origin |= {"format": sheet.format, "rows": len(sheet) + sheet.skipped.total()} | sheet.mock
    if joined or walker.is_spectra(sheet):
        sheet = walker.select_galaxy(sheet, system, bool(filters))
    if joined:
        wanted = {"index": "<SigMg>" if paper else "SigMg"} | wanted
    elif walker.is_stars(sheet) and "velocity" not in wanted:
        raise CatalogError(
            "this is only the summary table of Walker et al. (2009), where stars seen once have "
            "rounded velocities and no errors: put its table of spectra in the same folder"
        )
    if not len(sheet):
        raise _too_few(0, sheet.skipped)
    for condition in filters:
        sheet = select_rows(sheet, condition, roles.assign(sheet, wanted)[0])

    chosen, notes = roles.assign(sheet, wanted)
    stars = Stars(chosen, Counter(sheet.skipped), [*sheet.notes, *notes])
    if paper and not (system and system.name == "fornax"):
        stars.notes.append("The paper gives a geometry only for Fornax, so none is taken from it.")
    placing.drop_unused_lengths(stars, system, requested)
    read_rows(sheet, stars, requested)
    if "error" in wanted and wanted["error"] is None:
        stars.forget("error")
    combine_repeats(stars, requested)
    placing.skip_unplaced(stars, system)
    if (count := len(stars.arrays["id"])) < _FEWEST_STARS:
        raise _too_few(count, stars.skipped)
    system = placing.place(stars, system)

    used = {role: stars.columns[role].name for role in roles.ROLES if role in stars.columns}
    if sheet.name:
        origin["table"] = sheet.name
    return Catalog(
        **stars.arrays,  # type: ignore[arg-type]
        radius_unit=stars.radius_unit if "radius" in stars.arrays else "",
        index_name=None if sheet.headless else used.get("index"),
        system=system,
        skipped=dict(stars.skipped),
        notes=tuple(stars.notes),
        source=origin | {"columns": used, "where": filters, "paper": bool(paper)},
    )


def _join_walker(sheets: list[Sheet]) -> Sheet | None:
    stars = next(filter(walker.is_stars, sheets), None)
    spectra = next(filter(walker.is_spectra, sheets), None)
    return walker.join(stars, spectra) if stars and spectra else None


def _too_few(count: int, skipped: Counter[str]) -> CatalogError:
    reasons = "; ".join(f"{plural(rows, 'row')}: {why}" for why, rows in skipped.items())
    return CatalogError(
        f"too few stars: {count} usable, and at least {_FEWEST_STARS} are needed"
        + (f" (skipped {reasons})" if reasons else "")
    )
