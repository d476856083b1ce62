"""The ellipsoid's likelihood beside JamPy 9 and JeansPy, on one core.

    python benchmarks/ellipsoid_speed.py FOLDER [FOLDER ...]

Each FOLDER is searched for the packages jampy and jeanspy, and for what they import, as after
``pip install --target FOLDER jampy jeanspy``. All three codes get 2500 stars of an oblate Plummer
tracer, seen edge-on in an NFW halo. Times are CPU times.
"""

import sys

from halo_speed import least_seconds, seconds_per_gradient  # which pins this process to one core

import numpy as np  # isort: skip
from scipy.optimize import nnls  # isort: skip

STARS, RATIO, RADIUS = 2500, 0.7, 300.0  # pc
DARK_DENSITY, DARK_RADIUS = 0.06, 1000.0  # solar masses per cubic pc; pc
FEW = 50  # JeansPy's time is in proportion to the stars, and it is too slow to give it them all


def places(rng, count):
    share, angle = 0.99 * rng.random(count), 2 * np.pi * rng.random(count)
    radius = RADIUS * np.sqrt(share / (1 - share))
    return radius * np.cos(angle), RATIO * radius * np.sin(angle)


def gaussians(density, ratio):
    """JamPy's form of a density in space: the peak surface densities, widths and axis ratios."""
    r, widths = np.geomspace(15, 15_000, 200)[:, None], np.geomspace(15, 12_000, 13)
    peaks = nnls(np.exp(-0.5 * (r / widths) ** 2) / density(r), np.ones(len(r)))[0]
    used = peaks > 0
    return [(peaks * widths * (2 * np.pi) ** 0.5)[used], widths[used], np.full(used.sum(), ratio)]


def jampy(x, y):
    import jampy

    light = gaussians(lambda r: (1 + (r / RADIUS) ** 2) ** -2.5, RATIO)
    dark = gaussians(lambda r: DARK_DENSITY * DARK_RADIUS / r / (1 + r / DARK_RADIUS) ** 2, 1.0)

    def dispersion():
        distance = 0.648 / np.pi  # Mpc, at which an arcsecond is a parsec
        return jampy.axi.proj(light, dark, 90, 0, distance, x, y, plot=False, quiet=True).model

    return least_seconds(dispersion, 10), dispersion()


def jeanspy(x, y):
    """With 32 nodes in each of its three integrals, where its default is 96."""
    import jax
    from jeanspy.axisymmetric_jax import AxisymmetricDSphModel

    jax.config.update("jax_enable_x64", True)
    model = AxisymmetricDSphModel(n_force=32, n_vertical=32, n_los=32)
    values = {"re_pc": RADIUS, "q": RATIO, "rs_pc": DARK_RADIUS, "rhos_Msunpc3": DARK_DENSITY}
    values |= {"alpha": 1.0, "beta": 3.0, "gamma": 1.0, "Q": 1.0, "inclination": np.pi / 2}
    variance = jax.jit(lambda values: model.sigmalos2(x[:FEW], y[:FEW], params=values))
    seconds = least_seconds(lambda: variance(values).block_until_ready(), 4)
    return seconds * len(x) / FEW, np.sqrt(variance(values))


def ours(x, y, dispersion, rng):
    """The whole posterior, with the default halo and both anisotropies."""
    from jaxnearnormal.catalogs import Catalog, System

    errors = {"ellipticity_error": 0.02, "position_angle_error": 2.0}
    catalog = Catalog(
        velocity=rng.normal(0, np.hypot(dispersion, 2)),
        error=np.full(STARS, 2.0),
        x=x / 1e3,
        y=y / 1e3,
        radius=np.hypot(x * RATIO**0.5, y / RATIO**0.5) / 1e3,
        radius_unit="kpc",
        system=System(ellipticity=1 - RATIO, **errors),
    )
    size = {"tracer_radius": RADIUS * RATIO**0.5 / 1e3}
    imaged = {"photometry": dict(zip("xy", np.divide(places(rng, 10_000), 1e3), strict=True))}
    yield "ellipsoid", seconds_per_gradient(catalog, **size)
    yield "ellipsoid, tracer fitted", seconds_per_gradient(catalog, **imaged)
    yield "sphere", seconds_per_gradient(catalog, geometry="sphere", **size)


def main(folders):
    sys.path += folders
    rng = np.random.default_rng(0)
    x, y = places(rng, STARS)
    (first, dispersion), (second, again) = jampy(x, y), jeanspy(x, y)
    print(f"The peers' dispersions agree to {np.abs(again / dispersion[:FEW] - 1).max():.1%}.")
    print(f"Second-order value: JamPy {1e3 * first:.0f} ms, JeansPy {1e3 * second:.0f} ms.\n")
    print("| Ours, value and gradient | Time | JamPy over ours | JeansPy over ours |")
    for name, time in ours(x, y, dispersion, rng):
        print(f"| {name} | {1e6 * time:.0f} µs | {first / time:.0f} | {second / time:.0f} |")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(sys.argv[1:])
