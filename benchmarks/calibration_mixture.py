"""Calibration of the full mixture model: ranks, false alarms, and bias of radial profiles."""

from dataclasses import replace

import jax
import numpy as np
from jaxnearnormal.kinematics.specification import specify
from numpyro import handlers

from benchmarks.calibration_ranks import ranks
from jaxnearnormal import NearNormal, fit
from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.dynamics import PRESETS
from jaxnearnormal.experiments import recover_profiles
from jaxnearnormal.inference import FitOptions
from jaxnearnormal.inference.fitting import sample_posterior
from jaxnearnormal.kinematics import MixtureModel, ModelOptions

SHORT = {"chains": 1, "warmup": 300, "samples": 500, "progress": False}
PRIORS = {
    "mu": (50.0, 60.0),
    "sigma": (7.0, 14.0),
    "h4": (-0.1877, 0.1454),
    "density_ratio": (10.0, 200.0),
    "index_mean": (0.5, 0.7),
    "index_scatter": (0.05, 0.2),
    "foreground_index_mean": (0.3, 0.7),
    "foreground_index_scatter": (0.2, 0.5),
}
# Heliocentric velocities in km/s, in front of a galaxy at 55 km/s. None is a sum of Gaussians.
FOREGROUNDS = {
    "Student's t, 3 degrees of freedom": lambda rng, n: 20 + 35 * rng.standard_t(3, n),
    "skewed: gamma of shape 2": lambda rng, n: -45 + 40 * rng.gamma(2, size=n),
    "flat from -100 to 200": lambda rng, n: rng.uniform(-100, 200, n),
    "Laplace, peaked 3.5 sigma away": lambda rng, n: rng.laplace(20, 35, n),
}
_SIZE, _FIELD = 16.0, 40.0  # Plummer radius and edge of the field, arcmin


def field(stars, density_ratio, rng):
    """A catalogue in the direction of Fornax with stand-in velocities, and the odds of members."""
    grid = np.linspace(0, _FIELD, 400)
    odds = density_ratio * (1 + (grid / _SIZE) ** 2) ** -2
    enclosed = np.cumsum(grid * (odds + 1))
    radius = np.interp(rng.random(stars) * enclosed[-1], enclosed, grid)
    fornax = System.preset("fornax")
    catalog = Catalog(
        velocity=rng.normal(55, 10, stars),
        error=0.3 + 1.2 * rng.gamma(1.1, size=stars),
        radius=radius,
        radius_unit="arcmin",
        system=System(name="mock", ra=fornax.ra, dec=fornax.dec, half_light_radius=_SIZE),
    )
    return catalog, np.interp(radius, grid, odds)


@jax.jit
def _from_prior(model, key):
    """Parameters from the model's own priors, and the velocity each star would have as a member."""
    prior_key, key = jax.random.split(key)
    truth = handlers.seed(model.sample_parameters, prior_key)()
    local = model.local_parameters(truth, model.stars)
    return truth, NearNormal(**local, error=model.stars["error"]).sample(key)


def _observe(catalog, truth, as_member, rng):
    stars = len(catalog)
    odds = truth["density_ratio"] * (1 + (catalog.radius / _SIZE) ** 2) ** -2
    member = rng.random(stars) < odds / (1 + odds)
    kind = rng.choice(len(truth["foreground_weight"]), stars, p=truth["foreground_weight"])
    width = np.hypot(truth["foreground_width"][kind], catalog.error)
    velocity = np.where(member, as_member, rng.normal(truth["foreground_mean"][kind], width))
    mean, scatter = (
        np.where(member, truth[name], truth[f"foreground_{name}"])
        for name in ("index_mean", "index_scatter")
    )
    index = rng.normal(mean, np.hypot(scatter, catalog.index_error))
    return replace(catalog, velocity=velocity, index=index)


def mixture_ranks(sets, *, stars=500, knots=4, seed=0):
    """Ranks of sigma and h4 at every knot, the true h4, and how many fits diverged."""
    rng = np.random.default_rng(seed)
    options = ModelOptions(knots=knots, priors=PRIORS)
    catalog = field(stars, 50.0, rng)[0]
    catalog = replace(catalog, index=rng.normal(0.6, 0.1, stars), index_error=0.05)
    fixed = specify(catalog, options)[1]
    template = MixtureModel.build(catalog, fixed)
    found, true_h4, diverged = {"sigma": [], "h4": []}, [], 0
    for number in range(sets):
        with jax.enable_x64(True):
            key = jax.random.key(rng.integers(2**31))
            truth, as_member = jax.device_get(_from_prior(template, key))
        mock = _observe(catalog, truth, as_member, rng)
        # As in a real fit, the search starts from the data. Knots and priors must not follow them.
        start = fixed.start | specify(mock, options)[1].start
        model = MixtureModel.build(mock, replace(fixed, start=start))
        sample = sample_posterior(model, FitOptions(seed=number, **SHORT))
        for name, rows in found.items():
            rows.append(ranks(np.moveaxis(sample.posterior[name], -1, 0), truth[name]))
        true_h4.append(truth["h4"])
        diverged += bool(sample.sample_stats["diverging"].any())
    return {name: np.array(rows) for name, rows in found.items()}, np.array(true_h4), diverged


def false_alarms(shape, sets, *, stars=2000, density_ratio=25.0, seed=0):
    """How often Gaussian members behind this foreground get a 95% interval that excludes h4 = 0."""
    rng = np.random.default_rng([seed, list(FOREGROUNDS).index(shape)])
    estimates, shares = [], []
    for number in range(sets):
        catalog, odds = field(stars, density_ratio, rng)
        member = rng.random(stars) < odds / (1 + odds)
        true = np.where(member, catalog.velocity, FOREGROUNDS[shape](rng, stars))
        mock = replace(catalog, velocity=rng.normal(true, catalog.error))
        estimates.append(
            fit(mock, knots=1, seed=number, **SHORT).summary["parameters"]["overall_h4"]
        )
        shares.append(1 - member.mean())
    median, sd, low, high = (
        np.array([each[key] for each in estimates]) for key in ("median", "sd", "low95", "high95")
    )
    return {
        "foreground": shape,
        "its share": float(np.mean(shares)),
        "sets": sets,
        "false positive h4": int((low > 0).sum()),
        "false negative h4": int((high < 0).sum()),
        "mean h4": median.mean(),
        "its error": median.std(ddof=1) / np.sqrt(sets),
        "posterior sd": sd.mean(),
    }


def profile_bias(mocks, *, radius=(0.3, 0.7, 1.3), seed=0):
    """Bias and coverage of the default spline profiles, fitted to 2000 stars of each model."""
    rows = []
    for preset in PRESETS:
        tables = [
            recover_profiles(preset, radius=radius, seed=seed + number, **SHORT)
            for number in range(mocks)
        ]
        for name in ("h4", "excess_kurtosis"):
            median, true, sd, low, high = (
                np.array([table[name + suffix] for table in tables])
                for suffix in ("", "_true", "_sd", "_low95", "_high95")
            )
            bias, error = (median - true).mean(0), median.std(0, ddof=1) / np.sqrt(mocks)
            row = {"model": preset, "quantity": name}
            for r, b, e, s in zip(radius, bias, error, sd.mean(0), strict=True):
                row[f"{r} kpc"] = f"{b:+.3f} ± {e:.3f} ({s:.3f})"
            rows.append(row | {"95%": ((low < true) & (true < high)).mean()})
    return rows
