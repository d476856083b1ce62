"""Time jaxnearnormal.sample against NumPyro's MCMC, and print the table of docs/sampling.md.

Each run has a new process and no compile cache, and draws 4 chains of 400 + 1000 steps in float64.
NumPyro runs its chains in parallel with no progress bar, and with a dense mass matrix where the
parameters are few and correlated. The score is the least bulk ESS of any site for each second.
"""

import argparse
import json
import runpy
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median
from timing import in_new_process

from jaxnearnormal import FitOptions, kinematics, sample
from jaxnearnormal.sampling import convergence

MODELS = Path(__file__).parents[1] / "models"
DENSE = {"dense_mass": True, "init_strategy": init_to_median}
RNG = np.random.default_rng(0)


def single_population():
    script = runpy.run_path(str(MODELS / "single_population.py"))
    stars = script["simulate"]()
    return script["model"], {"velocity": stars.velocity, "error": stars.error}, DENSE


def rotating():
    script = runpy.run_path(str(MODELS / "rotating.py"))
    stars = script["simulate"]()
    return script["model"], {"x": stars.x, "velocity": stars.velocity, "error": stars.error}, DENSE


def fornax():
    script = runpy.run_path(str(MODELS / "fornax.py"))
    data = script["prepare"](kinematics.simulate_fornax(), RNG.normal(40, 70, 2000))
    return script["model"], data, DENSE


def jeans():
    script = runpy.run_path(str(MODELS / "jeans.py"))
    stars = script["simulate"]()
    data = {"radius": stars.radius, "velocity": stars.velocity, "error": stars.error}
    return script["model"], data | {"size": 0.25}, DENSE


def eight_schools():
    def model(effect, error):
        mean = numpyro.sample("mean", dist.Normal(0, 5))
        spread = numpyro.sample("spread", dist.HalfCauchy(5))
        with numpyro.plate("schools", 8):
            offset = numpyro.sample("offset", dist.Normal())
            numpyro.sample("effect", dist.Normal(mean + spread * offset, error), obs=effect)

    effect, error = np.array([[28.0, 8, -3, 7, -1, 1, 18, 12], [15, 10, 16, 11, 9, 11, 10, 18]])
    return model, {"effect": effect, "error": error}, {}


def logistic_regression():
    def model(x, y):
        weights = numpyro.sample("weights", dist.Normal(0, 2).expand([x.shape[1]]))
        numpyro.sample("y", dist.Bernoulli(logits=x @ weights), obs=y)

    x = RNG.normal(size=(1000, 25)) + RNG.normal(size=(1000, 1))
    y = x @ RNG.normal(0, 0.3, 25) > RNG.logistic(size=1000)
    return model, {"x": x, "y": y.astype(int)}, DENSE


def hierarchy(groups=80):
    """Centred, so that the density has no highest point."""

    def model(group, y):
        mean = numpyro.sample("mean", dist.Normal(0, 10))
        spread, noise = numpyro.sample("widths", dist.HalfNormal(jnp.full(2, 3.0)))
        level = numpyro.sample("level", dist.Normal(mean, spread).expand([groups]))
        numpyro.sample("y", dist.Normal(level[group], noise), obs=y)

    group = RNG.integers(groups, size=6 * groups)
    return model, {"group": group, "y": RNG.normal(RNG.normal(2, 0.6, groups)[group], 1)}, {}


def large_hierarchy():
    return hierarchy(1000)


FEW = single_population, rotating, fornax, jeans, eight_schools, logistic_regression
CASES = {case.__name__: case for case in (*FEW, hierarchy, large_hierarchy)}


def measure(side, name):
    numpyro.enable_x64()
    numpyro.set_host_device_count(4 if side == "numpyro" else 1)
    warnings.simplefilter("ignore")
    model, data, tuning = CASES[name]()
    jax.clear_caches()
    wall, cpu = time.perf_counter(), time.process_time()
    if side == "numpyro":
        kernel = NUTS(model, **tuning)
        mcmc = MCMC(kernel, num_warmup=400, num_samples=1000, num_chains=4, progress_bar=False)
        mcmc.run(jax.random.key(0), **data)
        posterior = jax.device_get(mcmc.get_samples(group_by_chain=True))
    else:
        posterior = sample(model, **data, options=FitOptions(progress=False)).posterior
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return wall, cpu, min(convergence(draws)["ess"] for draws in posterior.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--side", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.side:
        return print(json.dumps(measure(arguments.side, *arguments.models)))
    print("| Model | NumPyro, s | Least ESS | `sample`, s | Least ESS | Speed-up | In CPU time |")
    print("|---" * 7 + "|")
    for name in arguments.models:
        theirs, ours = (in_new_process(__file__, name, "--side", s) for s in ("numpyro", "ours"))
        cells = [f"{wall:.1f} | {ess:.0f}" for wall, _, ess in (theirs, ours)]
        cells += [f"{ours[2] / ours[clock] * theirs[clock] / theirs[2]:.1f}" for clock in (0, 1)]
        print(f"| {name.replace('_', ' ')} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
