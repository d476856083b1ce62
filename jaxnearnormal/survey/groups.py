"""From one table to a catalogue, a system and a folder's name for each of its groups."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxnearnormal.catalogs import Catalog, CatalogError, System, read_catalog, sources
from jaxnearnormal.catalogs.errors import listing, plural
from jaxnearnormal.catalogs.systems import geometry
from jaxnearnormal.catalogs.systems.presets import preset_name
from jaxnearnormal.catalogs.table.selection import conditions, select_rows
from jaxnearnormal.catalogs.table.sheet import Sheet

_LONGEST_NAME = 100  # bytes; file systems allow 255
# The survey's own files, and the names that Windows keeps for devices.
_RESERVED = re.compile(r"index\.html|survey\.(ecsv|json|pdf)|(con|prn|aux|nul|(com|lpt)\d)(\..*)?")
# Spectra are taken within a few half-light radii. A preset far larger or smaller than the field is
# another object, such as a galaxy behind a cluster.
_MOST_SIZE_RATIO = 10.0


class Group(NamedTuple):
    """The rows that share a label."""

    label: str
    folder: str
    matched_by: str
    """How its system was found: ``"user"``, ``"name"``, ``"position"`` or ``"none"``."""
    catalog: Catalog | CatalogError
    """Its stars, or why they could not be read."""


def read_groups(
    source: Any, by: str | int, systems: Mapping[Any, Any], **reading: Any
) -> tuple[list[Group], list[str]]:
    """The groups in the table's order, and warnings. ``reading`` is for ``read_catalog``."""
    if source is None:
        raise CatalogError("a survey needs a table: give its path")
    sheets, origin = sources.load(source, None)
    velocity = (reading.get("columns") or {}).get("velocity")
    sheet = sources.choose(sheets, reading.pop("table", None), velocity and str(velocity))
    if sheet.require(str(by)).values.ndim != 1:
        raise CatalogError(f"column {by} holds an array in each row: choose another for --by")
    sheet, reading["where"] = _choose_groups(sheet, str(by), conditions(reading.get("where")))
    cells = sheet.require(str(by)).text()
    labels = [label for label in dict.fromkeys(cells.tolist()) if label]
    if len(labels) > max(1, len(sheet) / 3) or not labels:
        raise CatalogError(
            f"column {by} has {plural(len(labels), 'label')} in {plural(len(sheet), 'row')}, so it "
            "does not name systems: give --by the column that does"
        )
    named = {str(label): system for label, system in systems.items()}
    if unknown := [label for label in named if label not in labels]:
        raise CatalogError(f"there is no group {unknown[0]!r}: {by} holds {listing(labels, 6)}")

    groups = []
    for label, folder in zip(labels, folder_names(labels), strict=True):
        rows = sources.Loaded([sheet.keep(cells == label, f"of another {by}")], origin)
        try:
            groups.append(Group(label, folder, *_read(rows, label, named.get(label), reading)))
        except CatalogError as error:
            groups.append(Group(label, folder, "none", error))
    blank = int((cells == "").sum())
    return groups, [f"Left out for having no {by}: {plural(blank, 'row')}."] * bool(blank)


def _choose_groups(sheet: Sheet, by: str, where: list[str]) -> tuple[Sheet, list[str]]:
    """Apply the conditions on the labels, and return the others, which are for each group."""
    others = []
    for condition in where:
        if sheet.find(re.split("[!<>=]", condition)[0].strip()) is sheet.require(by):
            sheet = select_rows(sheet, condition, {})
        else:
            others.append(condition)
    return sheet, others


def _read(rows: Any, label: str, system: Any, reading: dict[str, Any]) -> tuple[str, Catalog]:
    if system is not None:
        return "user", read_catalog(rows, galaxy=system, **reading)
    notes = []
    if name := preset_name(label):
        try:
            return "name", read_catalog(rows, galaxy=name, **reading)
        except CatalogError as error:  # a fault that is not the preset's is raised again below
            notes.append(f"The preset {name} was not used, since {error}.")
    catalog, matched_by = read_catalog(rows, **reading), "none"
    if name := preset_among(catalog):
        catalog, matched_by = read_catalog(rows, galaxy=name, **reading), "position"
        notes.append(f"The preset {name} was chosen because its centre lies among these stars.")
    else:
        catalog = replace(catalog, system=replace(catalog.system or System(), name=label))
        centre = ", so it is fitted about its own centre" * (catalog.ra is not None)
        notes.append(f"No preset matches this group{centre}.")
    return matched_by, replace(catalog, notes=(*notes, *catalog.notes))


def preset_among(catalog: Catalog) -> str | None:
    """Of the presets whose centres lie among these stars, the one nearest to them in size."""
    if catalog.ra is None or catalog.dec is None or not catalog.system or catalog.system.ra is None:
        return None
    names, ra, dec, size = _presets()
    stars = np.hypot(*geometry.axis_offsets(catalog.ra, catalog.dec, catalog.system))
    middle, edge = np.maximum(np.percentile(stars, [50, 90]), 0.1)
    misfit = np.abs(np.log(np.where(np.isnan(size), middle, size) / middle))
    misfit[np.hypot(*geometry.axis_offsets(ra, dec, catalog.system)) > edge] = np.inf
    return names[misfit.argmin()] if misfit.min() < np.log(_MOST_SIZE_RATIO) else None


@cache
def _presets() -> tuple[Any, ...]:
    names = System.preset_names()
    rows = [(each.ra, each.dec, each.half_light_radius) for each in map(System.preset, names)]
    return names, *np.array(rows, float).T


def folder_names(labels: Iterable[str]) -> list[str]:
    """A distinct name for each, that stays inside a folder on any file system.

    A label that is such a name already keeps it.
    """
    wanted = {label: _safe(label) for label in labels}
    names, taken = {}, set()
    for label in sorted(wanted, key=lambda label: wanted[label] != label):
        name, number = wanted[label], 1
        while name.casefold() in taken:
            number += 1
            name = f"{wanted[label]}-{number}"
        names[label] = name
        taken.add(name.casefold())
    return [names[label] for label in wanted]


def _safe(label: str) -> str:
    name = re.sub(r"[^\w .+-]", "_", unicodedata.normalize("NFC", label))
    name = name.encode()[:_LONGEST_NAME].decode(errors="ignore").rstrip(" .")
    name = re.sub(r"^[ .-]+", "_", name)
    return f"_{name}" if not name or _RESERVED.fullmatch(name.casefold()) else name
