"""The two tables of Walker, Mateo & Olszewski (2009, AJ 137, 3100), joined into one."""

import re
from dataclasses import replace

import numpy as np

from jaxnearnormal.catalogs.errors import CatalogError
from jaxnearnormal.catalogs.table.sheet import Sheet


def is_stars(sheet: Sheet) -> bool:
    columns = ("Target", "RAJ2000", "DEJ2000", "<HV>", "<SigMg>", "e_<SigMg>")
    return all(map(_as_published(sheet).named, columns))


def _as_published(sheet: Sheet) -> Sheet:
    """VizieR's FITS files and older astroquery write <HV> as __HV_, and e_<HV> as e__HV_."""
    spelling = re.compile(r"^(e_)?_+(HV|SigMg)_$")
    fields = [replace(f, name=spelling.sub(r"\1<\2>", f.name)) for f in sheet.fields]
    return replace(sheet, fields=fields)


def is_spectra(sheet: Sheet) -> bool:
    columns = ("Target", "HJD", "HV", "e_HV", "SigMg", "e_SigMg")
    return all(map(sheet.named, columns)) and not sheet.named("RAJ2000")


def both(sheets: list[Sheet]) -> list[Sheet]:
    """The table of stars and then that of spectra, or whichever of them is among these."""
    found = (next(filter(test, sheets), None) for test in (is_stars, is_spectra))
    return [sheet for sheet in found if sheet]


def join(stars: Sheet, spectra: Sheet) -> Sheet:
    """A row for each spectrum, with its star's position, photometry and membership.

    The velocities in the table of stars are left out: those of stars seen once are cut to whole
    numbers and have no error.
    """
    stars = _as_published(stars)
    row_of = {name: row for row, name in enumerate(stars.require("Target").text().tolist())}
    rows = np.array([row_of.get(name, -1) for name in spectra.require("Target").text().tolist()])
    if (rows < 0).any() or len(np.unique(rows)) < len(row_of):
        raise CatalogError(
            f"the Walker et al. (2009) tables do not list the same stars ({len(stars)} stars, "
            f"{len(spectra)} spectra), so one is incomplete: get both again, with all rows"
        )
    repeat = np.ones(len(rows), bool)
    repeat[np.unique(rows, return_index=True)[1]] = False
    fields = [field for field in spectra.fields if field.name != "Mmb"]
    for field in stars.fields:
        if field.name == "Mmb" or not (spectra.named(field.name) or "<HV>" in field.name):
            field = field.take(rows)
            # A star's mean index must count once, however many spectra it has.
            once = "<SigMg>" in field.name
            fields.append(replace(field, mask=field.mask | repeat) if once else field)
    return replace(spectra, fields=fields, format="Walker et al. 2009", name="")
