"""Several surveys of one system as one catalogue."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from jaxnearnormal.catalogs.catalog import Catalog, arrays_of
from jaxnearnormal.catalogs.columns.checks import spread
from jaxnearnormal.catalogs.errors import CatalogError, plural
from jaxnearnormal.catalogs.stars.arrays import Epochs
from jaxnearnormal.catalogs.stars.identity import MATCH_RADIUS, check_radius
from jaxnearnormal.catalogs.stars.perspective import MOTION
from jaxnearnormal.catalogs.stars.repeats import from_first_rows, weighted_means
from jaxnearnormal.catalogs.stars.surveys import Shared, shared_stars
from jaxnearnormal.catalogs.systems import geometry, matching
from jaxnearnormal.catalogs.systems.system import System

_OTHER_FRAME = 20.0  # km/s; no zero point is so far off
_Sky = tuple[np.ndarray, np.ndarray]


def combine(
    catalogs: Iterable[Catalog] | Mapping[str, Catalog], *, match_radius: float | None = None
) -> Catalog:
    """Join surveys of one system. Stars are matched by position, and every measurement is kept.

    A fit of the result gives each survey an offset, an error scale and a share of bad measurements.
    The first survey sets the zero point, and gives a shared star its name, position and motion.

    Args:
        catalogs: Catalogues, which are named after their files, or a mapping from names to them.
        match_radius: Arcsec within which stars of different surveys are one. The default is 1.

    Raises:
        CatalogError: If they are of different systems, or hold the same measurements twice.

    Example:
        >>> from jaxnearnormal.catalogs import Catalog, combine
        >>> old = Catalog([50.0, 61.0], 2.0, ra=[40.0, 40.1], dec=[-34.5, -34.5])
        >>> new = Catalog([52.0, 47.0], 1.0, ra=[40.0, 39.9], dec=[-34.5, -34.4])
        >>> both = combine({"old": old, "new": new})
        >>> len(both), both.epochs.star.tolist(), both.epochs.survey.tolist()
        (3, [0, 0, 1, 2], [0, 1, 0, 1])
    """
    radius, given = check_radius(match_radius), _named(catalogs)
    if len(given) == 1:
        return next(iter(given.values()))
    radius = MATCH_RADIUS if radius is None else radius
    notes = [f"{name}: {text}" for name, each in given.items() for text in each.notes]
    warnings = [f"{name}: {text}" for name, each in given.items() for text in each.warnings]
    system = _one_system(given)
    given = _placed_alike(given, system, notes)
    names, parts = list(given), list(given.values())
    stars = _match(given, radius, notes, warnings)
    rows = [each.measurements() for each in parts]
    columns = ("velocity", "error", "time")
    epochs = Epochs(
        np.concatenate([star[own.star] for star, own in zip(stars, rows, strict=True)]),
        survey=np.repeat(np.arange(len(rows)), [len(own) for own in rows]),
        **{name: np.concatenate([getattr(own, name) for own in rows]) for name in columns},
    )
    for pair in shared_stars(epochs):
        warnings += _check_shared(pair, names)
    group = np.concatenate(stars)
    ids = np.concatenate([np.strings.add(f"{name}:", each.id) for name, each in given.items()])
    arrays = _merged(parts, group)
    chemistry, described = _indices(given, stars, group.max() + 1)
    if sum("index_name" in survey for survey in described) > 1:
        notes.append("Each survey's chemical index stays on its own scale.")
    skipped = {f"{why} ({name})": n for name, c in given.items() for why, n in c.skipped.items()}
    return Catalog(
        *weighted_means(epochs.velocity, epochs.error, epochs.star),
        id=ids[np.unique(group, return_index=True)[1]],
        radius_unit=parts[0].radius_unit,
        system=system,
        skipped=skipped,
        notes=tuple(notes),
        warnings=tuple(warnings),
        source=_common_source(parts) | {"surveys": described},
        epochs=epochs,
        **arrays | chemistry | {"extra": arrays["extra"] | chemistry["extra"]},
    )


def _named(catalogs: Any) -> dict[str, Catalog]:
    is_named = isinstance(catalogs, Mapping)
    each_one = catalogs.values() if is_named else catalogs
    parts = list(each_one) if isinstance(each_one, Iterable) else []
    if not parts or not all(isinstance(each, Catalog) for each in parts):
        raise CatalogError("combine takes a list of catalogues: read each with read_catalog first")
    if len(parts) > 1 and any(each.surveys for each in parts):
        raise CatalogError("one of these is combined already: give all the surveys in one call")
    names = [str(name) for name in catalogs] if is_named else [_name(each) for each in parts]
    for (name, each), (other_name, other) in combinations(zip(names, parts, strict=True), 2):
        if np.array_equal(each.velocity, other.velocity):
            raise CatalogError(f"{name} and {other_name} are the same table twice: give it once")
    given = {
        name if name != "survey" and names.count(name) == 1 else f"{name} {number}": each
        for number, (name, each) in enumerate(zip(names, parts, strict=True), 1)
    }
    for name, each in given.items() if len(parts) > 1 else ():
        if not each.error.any():
            raise CatalogError(
                f"{name} has no velocity errors, so it cannot be weighed against another survey: "
                "name their column with --column FILE:error=NAME"
            )
    if len({each.source.get("redshift") for each in parts}) > 1:
        raise CatalogError(
            "the surveys' velocities are not in one rest frame: give --systemic-velocity, and read "
            "every survey as redshifts (--column FILE:velocity=NAME:cz for one in km/s)"
        )
    return given


def _name(catalog: Catalog) -> str:
    if path := catalog.source.get("path"):
        return Path(Path(path).absolute().name.removesuffix(".gz")).stem
    return "walker2009" if "vizier" in catalog.source else "survey"


def _one_system(given: dict[str, Catalog]) -> System | None:
    """The best described of their systems, once it is clear that they are all one."""
    (name, first), *others = given.items()
    for other_name, other in others:
        both = f"{name} and {other_name} are of different systems"
        titles = [each.system and each.system.title for each in (first, other)]
        if all(titles) and titles[0] != titles[1]:
            raise CatalogError(f"{both}, {titles[0]} and {titles[1]}: fit them one at a time")
        if first.ra is not None and other.ra is not None:
            a, b = (System(None, *geometry.median_position(*_sky(c))) for c in (first, other))
            apart = geometry.degrees_from(a, np.array([b.ra]), np.array([b.dec]))[0]
            reach = sum(
                geometry.degrees_from(s, *_sky(c)).max() for s, c in ((a, first), (b, other))
            )
            size = first.system and first.system == other.system and first.system.half_light_radius
            if apart > max(2 * reach, 0.1, 10 * (size or 0) / 60):
                raise CatalogError(f"{both}, {apart:.1f} degrees apart: fit them one at a time")
        elif (gap := abs(np.median(first.velocity) - np.median(other.velocity))) > 3 * (
            spread(first.velocity) + spread(other.velocity)
        ):
            raise CatalogError(f"{both}, {gap:.0f} km/s apart: fit them one at a time")
    systems = [each.system for each in given.values() if each.system]
    best = max(systems, key=lambda s: sum(map(bool, s.to_dict().values())), default=None)
    if best and all(each.source.get("centre_is_median") for each in given.values()):
        ra, dec = np.concatenate([_sky(each) for each in given.values()], axis=1)
        centre = geometry.median_position(ra, dec)
        return replace(best, ra=centre[0], dec=centre[1])
    return best


def _sky(catalog: Catalog) -> _Sky:
    """Right ascension and declination, or else offsets as if from a centre on the equator."""
    if catalog.ra is not None and catalog.dec is not None:
        return catalog.ra, catalog.dec
    assert catalog.x is not None and catalog.y is not None
    distance = (catalog.system and catalog.system.distance) or 100.0
    degrees = np.degrees(1 / distance) if catalog.radius_unit == "kpc" else 1 / 60
    return catalog.x * degrees, catalog.y * degrees


def _placed_alike(
    given: dict[str, Catalog], system: System | None, notes: list[str]
) -> dict[str, Catalog]:
    """With radii from one centre, and one perspective removed."""
    parts = list(given.values())
    kinds = {(c.radius is None, c.x is None, c.radius_unit, c.system) for c in parts}
    if any(each.ra is None for each in parts):
        if len({kind[:3] for kind in kinds}) > 1 or len({c.ra is None for c in parts}) > 1:
            lacking = next(name for name, each in given.items() if each.ra is None)
            raise CatalogError(
                f"{lacking} has no sky positions, and the surveys' radii are not of one kind: give "
                "ra and dec for every survey"
            )
        return given
    moving = next(filter(None, map(_removed_motion, parts)), None)
    placed = {}
    for name, each in given.items():
        ra, dec = _sky(each)
        if len(kinds) > 1 and system and system.ra is not None:
            x, y = geometry.axis_offsets(ra, dec, system)
            radius = geometry.circularised_radius(x, y, system.ellipticity)
            each = each._with(x=x, y=y, radius=radius, radius_unit="arcmin", system=system)
        if moving and (own := _removed_motion(given[name])) != moving:
            each = _shifted(_shifted(each, own, 1) if own else each, moving, -1)
            notes.append(f"{name}: Perspective was removed anew, as for the other surveys.")
        placed[name] = each
    if len(kinds) > 1 and system and system.ra is not None:
        notes.append(f"All radii are measured from {system.ra:.4f} {system.dec:+.4f} deg.")
    return placed


def _removed_motion(catalog: Catalog) -> System | None:
    """The motion whose perspective it is free of. One that was built by hand is taken as final."""
    system = catalog.system
    if "perspective" in catalog.source:
        return catalog.source["perspective"] and System(**catalog.source["perspective"])
    if system and system.distance and system.ra is not None and system.pmra is not None:
        return System(**{key: getattr(system, key) for key in MOTION})
    return None


def _shifted(catalog: Catalog, moving: System, sign: int) -> Catalog:
    shift, epochs = sign * geometry.perspective_velocity(*_sky(catalog), moving), catalog.epochs
    changes: dict[str, Any] = {
        "velocity": catalog.velocity + shift,
        "epochs": epochs and replace(epochs, velocity=epochs.velocity + shift[epochs.star]),
    }
    if catalog.pmra is not None and catalog.pmdec is not None:
        east, north = geometry.perspective_motion(*_sky(catalog), moving)
        changes |= {"pmra": catalog.pmra + sign * east, "pmdec": catalog.pmdec + sign * north}
    return catalog._with(**changes)


def _match(
    given: dict[str, Catalog], radius: float, notes: list[str], warnings: list[str]
) -> list[np.ndarray]:
    """For each survey, its stars' rows in the combined catalogue."""
    (_, first), *others = given.items()
    stars, count = [np.arange(len(first))], len(first)
    if first.ra is None and first.x is None:
        warnings.append(
            "With no positions, stars that the surveys share cannot be found, and count twice."
        )
        ends = np.cumsum([len(each) for each in given.values()])
        return np.split(np.arange(ends[-1]), ends[:-1])
    known = _sky(first)
    for name, each in others:
        ra, dec = _sky(each)
        star = matching.pair_up(known, (ra, dec), radius)
        new = star < 0
        matched = int((~new).sum())
        notes.append(f"{name} shares {plural(matched, 'star')} within {radius:g} arcsec.")
        # Moved aside, the survey shows how many stars match by chance.
        chance = (matching.pair_up(known, (ra, dec + 10 * radius / 3600), radius) >= 0).sum()
        near = (matching.pair_up(known, (ra, dec), 3 * radius) >= 0).sum() - matched
        if chance > max(2, 0.1 * matched):
            warnings.append(
                f"About {chance} of the {matched} matches of {name} are different stars, in so "
                "dense a field: lower --match-radius."
            )
        elif near - 8 * chance > max(10, matched / 2):
            warnings.append(
                f"{near} more stars of {name} lie within {3 * radius:g} arcsec of another "
                "survey's, and may count twice: raise --match-radius."
            )
        star[new] = count + np.arange(new.sum())
        count += int(new.sum())
        known = np.append(known[0], ra[new]), np.append(known[1], dec[new])
        stars.append(star)
    return stars


def _check_shared(pair: Shared, names: list[str]) -> list[str]:
    both, count = f"{names[pair.first]} and {names[pair.second]}", len(pair.star)
    copies = int((np.hypot(pair.difference, np.ptp(pair.errors, axis=0)) < 0.008).sum())
    if copies > max(2, count / 2):
        raise CatalogError(
            f"{both} hold the same measurements of {copies} stars, which would count twice: give "
            "only one of them"
        )
    if count > 4 and abs(pair.offset) > max(_OTHER_FRAME, 3 * spread(pair.difference)):
        raise CatalogError(
            f"the stars that {both} share differ by {pair.offset:.0f} km/s, so their velocities "
            "are not in one frame: check that each column is heliocentric"
        )
    text = f"{both} give the same velocity and error for {copies} stars: remove any copies."
    return [text] if copies > max(2, 0.02 * count) else []


def _merged(parts: list[Catalog], group: np.ndarray) -> dict[str, Any]:
    """Each star's position, motion and so on, from the first survey that has it."""

    def stacked(tables: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        pairs = [(table, np.full(len(c), np.nan)) for table, c in zip(tables, parts, strict=True)]
        names = dict.fromkeys(name for table in tables for name in table)
        return {n: np.concatenate([table.get(n, blank) for table, blank in pairs]) for n in names}

    own, extra = stacked([arrays_of(c) for c in parts]), stacked([c.extra for c in parts])
    sets = [(n, f"{n}_error") for n in extra if n.removesuffix("_error") not in extra.keys() - {n}]
    return from_first_rows(own, group) | {"extra": from_first_rows(extra, group, sets)}


def _indices(
    given: dict[str, Catalog], stars: list[np.ndarray], count: int
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The first chemical index as the catalogue's and the others as extras; and the sources."""
    found: dict[str, Any] = {"extra": {}}
    described: list[dict[str, Any]] = []
    for number, ((name, each), star) in enumerate(zip(given.items(), stars, strict=True), 1):
        described.append({"name": name, "source": each.source})
        if each.index is None:
            continue
        index, error = np.full((2, count), np.nan)
        index[star], error[star] = each.index, each.index_error
        column = f"survey{number}_index" if "index" in found else "index"
        home = found["extra"] if "index" in found else found
        home |= {column: index, f"{column}_error": error}
        found.setdefault("index_name", each.index_name)
        described[-1] |= {"index": column, "index_name": each.index_name}
    return found, described


def _common_source(parts: list[Catalog]) -> dict[str, Any]:
    """What every survey says alike of itself, such as that it is simulated."""
    keys = ("simulated", "half_light_radius_kpc", "foreground_fraction", "redshift", "paper")
    said = {key: parts[0].source[key] for key in keys if key in parts[0].source}
    return {key: x for key, x in said.items() if all(c.source.get(key) == x for c in parts)}
