"""Calibration of one constant distribution: ranks, coverage, and bias on the dynamical mocks."""

import jax
import numpy as np

from benchmarks.calibration_ranks import ranks
from jaxnearnormal import NearNormal, fit
from jaxnearnormal.dynamics import PRESETS, DynamicalModel
from jaxnearnormal.experiments import survey_precision
from jaxnearnormal.inference import fit_many

PRIORS = {"mu": (-10.0, 10.0), "sigma": (3.0, 20.0), "h4": (-0.1877, 0.1454)}


@jax.jit
def _unit_draws(key, h4, like):
    return NearNormal(h4=h4[:, None]).expand(like.shape).sample(key)


def simulate(sets, stars, h4_range, seed):
    """True parameters from the priors, and velocities with the errors of the Fornax sample."""
    rng = np.random.default_rng(seed)
    truth = {
        "mu": rng.uniform(*PRIORS["mu"], sets),
        "sigma": np.exp(rng.uniform(*np.log(PRIORS["sigma"]), sets)),
        "h4": rng.uniform(*h4_range, sets),
    }
    error = 0.3 + 1.2 * rng.gamma(1.1, size=(sets, stars))
    with jax.enable_x64(True):
        unit = np.asarray(_unit_draws(jax.random.key(seed), truth["h4"], error))
    return truth, rng.normal(truth["mu"][:, None] + truth["sigma"][:, None] * unit, error), error


def constant_ranks(sets, stars, *, h4_range=PRIORS["h4"], seed=0, **options):
    """Ranks of sigma and h4. A range of no width fixes h4, and the fit has its default priors."""
    truth, velocity, error = simulate(sets, stars, h4_range, seed)
    priors = PRIORS | {"h4": h4_range} if np.ptp(h4_range) else None
    fits = fit_many(velocity, error, priors=priors, seed=seed, progress=False, **options)
    found = {name: ranks(fits.posterior[name], truth[name]) for name in ("sigma", "h4")}
    return found, fits.diagnostics["converged"]


def whole_galaxy_bias(mocks, *, stars=2000, limit_stars=1_000_000, seed=0):
    """Bias in surveys of ``stars``, and in one so large that only the family's shape is left."""
    rows = []
    for preset in PRESETS:
        survey = survey_precision(preset, stars=stars, mocks=mocks, seed=seed)[0]
        huge = DynamicalModel.preset(preset).draw(limit_stars, seed=seed)
        limit = fit_many([huge["velocity"]], [huge["error"]], quick=True, progress=False).table[0]
        for name in ("h4", "excess_kurtosis"):
            true = survey[f"{name}_true"]
            rows.append(
                {
                    "model": preset,
                    "quantity": name,
                    "true": true,
                    "bias": survey[name] - true,
                    "its error": survey[f"{name}_scatter"] / np.sqrt(mocks),
                    "posterior sd": survey[f"{name}_sd"],
                    "95%": survey[f"{name}_covered"],
                    "bias in the limit": limit[name] - true,
                    "limit's error": limit[f"{name}_sd"],
                }
            )
    return rows


def series_in_the_limit(*, stars=300_000, seed=0):
    """The cored model's shape as the Gauss-Hermite family sees it."""
    mock = DynamicalModel.preset("cored").draw(stars, seed=seed)
    found = fit(mock, family="gauss-hermite", knots=1, quick=True).summary["parameters"]
    return [
        {"cored, by the series": name} | {k: found[f"overall_{name}"][k] for k in ("median", "sd")}
        for name in ("h4", "excess_kurtosis")
    ]
