"""Placing stars in their system: radii, axis offsets and the perspective correction."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxnearnormal.catalogs.stars.perspective import remove_perspective
from jaxnearnormal.catalogs.stars.rows import Stars
from jaxnearnormal.catalogs.systems import geometry
from jaxnearnormal.catalogs.systems.system import System


def drop_unused_lengths(stars: Stars, system: System | None, requested: Collection[str]) -> None:
    """Sky positions win over a table's own offsets, and over its radii if the centre is known."""
    if "ra" in stars.columns:
        if "x" not in requested:
            stars.forget("x", "y")
        if "radius" not in requested and system is not None and system.ra is not None:
            stars.forget("radius")


def place(stars: Stars, system: System | None) -> System | None:
    """Add radius, x and y. Returns the system, with its centre if that had to be estimated."""
    has_centre = system is not None and system.ra is not None
    tabulated = "radius" in stars.arrays or "x" in stars.arrays
    if tabulated and not stars.radius_unit and system is not None and system.half_light_radius:
        stars.radius_unit = "arcmin"
        stars.notes.append(
            "The radii have no unit and are taken as arcmin; for another unit pass, for "
            "example, --column radius=NAME:kpc."
        )
    if "ra" in stars.arrays and (has_centre or not tabulated):
        system = _from_sky(stars, system or System())
    arrays = stars.arrays
    if "radius" in stars.columns:
        stars.notes.append(f"Radii are taken as they are from {stars.columns['radius'].name}.")
    elif "x" in arrays:
        ellipticity = system.ellipticity if system else 0.0
        arrays["radius"] = geometry.circularised_radius(arrays["x"], arrays["y"], ellipticity)
    return system


def skip_unplaced(stars: Stars, system: System | None) -> None:
    """Leave out stars that lack a coordinate that their radius or correction depends on."""
    lengths = [role for role in ("radius", "x", "y") if role in stars.arrays]
    gaps = "ra" in stars.arrays and np.isnan(sum(stars.sky)).any()
    if gaps and lengths and (system is None or system.ra is None):
        stars.forget("ra", "dec")
    missing = np.zeros(len(stars.arrays["id"]), bool)
    for role in stars.arrays.keys() & {"ra", "dec", *lengths}:
        missing |= np.isnan(stars.arrays[role])
    stars.skip(missing, "no position")


def _from_sky(stars: Stars, system: System) -> System:
    arrays, (ra, dec) = stars.arrays, stars.sky
    if system.ra is None:
        centre = geometry.median_position(ra, dec)
        system = replace(system, ra=centre[0], dec=centre[1])
        stars.notes.append(
            f"No centre was given, so radii are measured from the median position, {centre[0]:.4f} "
            f"{centre[1]:+.4f} deg; set it with --galaxy, or --ra and --dec."
        )
    x, y = geometry.axis_offsets(ra, dec, system)
    if "x" not in arrays:
        if "radius" not in arrays or stars.radius_unit == "arcmin":
            arrays["x"], arrays["y"], stars.radius_unit = x, y, "arcmin"
        elif stars.radius_unit == "kpc" and system.distance:
            kpc = system.distance / geometry.ARCMIN_PER_RADIAN
            arrays["x"], arrays["y"] = x * kpc, y * kpc
    remove_perspective(stars, system)
    return system
