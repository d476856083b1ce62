"""Where the options of a halo fit become parts of the common model."""

from dataclasses import replace
from functools import partial

import numpy as np

from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.halo.equations import grid
from jaxnearnormal.halo.parts.gravity import Gravity
from jaxnearnormal.halo.parts.light import Light, light_of
from jaxnearnormal.halo.parts.named import SHAPES
from jaxnearnormal.halo.parts.photometry import as_photometry
from jaxnearnormal.halo.parts.priors import NormalScore, log_normal
from jaxnearnormal.halo.parts.sky import sky_parts, with_sky
from jaxnearnormal.halo.parts.velocity import JeansVelocity, anisotropy_priors
from jaxnearnormal.kinematics.assembly import Assembled, Members, build
from jaxnearnormal.kinematics.guess.first_look import FirstLook, first_look
from jaxnearnormal.kinematics.places import kpc_per_unit
from jaxnearnormal.kinematics.priors import Prior
from jaxnearnormal.options.halo import HaloOptions

_MASS_ERROR = 0.1  # dex
_TRUNCATION = 20  # half-light radii


def assemble_halo(catalog: Catalog, halo: HaloOptions) -> Assembled:
    _check(catalog)
    photometry = None if halo.photometry is None else as_photometry(halo.photometry, catalog)
    flexible = photometry is not None and halo.populations == 1
    name = halo.tracer or ("flexible" if flexible else "plummer")
    light, tracer, notes = light_of(catalog, name, photometry, halo.tracer_radius)
    look = first_look(catalog, replace(halo, tracer=tracer))
    look.notes.extend(notes)
    gravity, (low, high) = _gravity(look, halo, light), look.guess.mean_range()
    part = JeansVelocity(
        priors={"mu": Prior(low=low, high=high, start=look.guess.mean)}
        | anisotropy_priors(halo.anisotropy, halo.order),
        family=halo.family,
        anisotropy=halo.anisotropy,
        scale=light.scale / light.kpc,
    )
    velocities = [replace(part, prefix=p, number=n) for n, p in enumerate(look.prefixes)]
    sky = partial(with_sky, sky_parts(look), look.guess.width)
    outline = {"profile": halo.profile, "order": halo.order, "anisotropy": halo.anisotropy}
    outline["tracer"] = str(name)
    return build(look, Members(velocities, [gravity], [sky], {"halo": outline}))


def _check(catalog: Catalog) -> None:
    if catalog.radius is None:
        raise ValueError(
            "a halo fit needs each star's radius; give ra and dec with --galaxy or a centre, or "
            "name a column, as in --column radius=NAME:kpc"
        )
    if kpc_per_unit(catalog) is None:
        remedy = "they have no unit; state it, as in --column radius=NAME:kpc"
        if catalog.radius_unit == "arcmin":
            remedy = "they are angles; give --distance KPC or --galaxy"
        raise ValueError(f"a halo fit needs radii in kpc, and {remedy}")


def _gravity(look: FirstLook, halo: HaloOptions, light: Light) -> Gravity:
    catalog, guess = look.catalog, look.guess
    assert catalog.radius is not None
    system, radius = catalog.system, catalog.radius * light.kpc / light.scale
    if not 0.03 < (typical := np.median(radius[guess.likely()])) < 15:
        raise ValueError(
            f"the members' median radius is {typical:.3g} times the half-light radius of "
            f"{light.scale:.3g} kpc; check the centre, and the units of both"
        )
    if beyond := int(((radius < grid.NODES[0]) | (radius > grid.NODES[-1])).sum()):
        look.notes.append(
            f"The Jeans moments are extrapolated to {beyond} of the stars, which lie inside 0.004 "
            "or beyond 150 half-light radii."
        )
    low, high = (3**0.5 * edge for edge in guess.dispersion_range())
    speed = NormalScore(low=low, high=high, log=True, start=1.5 * guess.dispersion)
    priors: dict[str, Prior] = {"circular_speed": speed} | SHAPES[halo.profile].priors(light.scale)

    distance = system.distance if system else None
    if system and distance and system.distance_error:
        priors["distance"] = log_normal(distance, min(system.distance_error / distance, 0.2))
    mass, error = _stellar_mass(look, halo)
    if mass and error:
        priors["stellar_mass"] = log_normal(mass, error * np.log(10))
    end = halo.truncation_radius
    if distance:
        end = end or min(_TRUNCATION * light.scale, distance / 3)
        if end > distance / 3:
            raise ValueError(
                f"the truncation radius ({end:g} kpc) must be under a third of the distance "
                f"({distance:g} kpc)"
            )
    else:
        look.notes.append("There are no J and D factors without the distance; give --distance.")
    return Gravity(
        priors=priors,
        profile=halo.profile,
        light=light,
        shares=_shares(radius, guess.membership),
        stellar_mass=mass if mass and not error else None,
        distance=distance,
        angular=catalog.radius_unit == "arcmin",
        truncation_radius=end if distance else None,
        anisotropy=halo.anisotropy,
    )


def _stellar_mass(look: FirstLook, halo: HaloOptions) -> tuple[float, float]:
    system, mass, error = look.catalog.system, halo.stellar_mass, halo.stellar_mass_error
    if mass is None and system and system.stellar_mass is not None:
        mass, error = system.stellar_mass, system.stellar_mass_error if error is None else error
    error = _MASS_ERROR if error is None else error
    if mass:
        look.notes.append(f"The stars add {mass:.3g} solar masses, known to {error:g} dex.")
    elif mass is None:
        look.notes.append(
            "No stellar mass is known, so the halo includes it; --stellar-mass takes it out."
        )
    return mass or 0.0, error


def _shares(radius: grid.Floats, membership: grid.Floats) -> grid.Floats:
    """How the members are spread over the grid, were they part of a rather compact sphere."""
    nearest = np.searchsorted(np.sqrt(grid.NODES[1:] * grid.NODES[:-1]), radius)
    counts = np.bincount(nearest, membership, len(grid.NODES))
    along = grid.projection().sum(0) * (1 + grid.RADIUS**2 / 2) ** -3
    return counts / counts.sum() / along.sum(1) @ along
