"""One population with one mean, dispersion and h4, and no foreground: the model to start from.

    python models/single_population.py [CATALOG]

CATALOG is any table of members with velocities and errors; without it the stars are simulated.
"""

import sys

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnearnormal import NearNormal, read_catalog, sample
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.distributions import H4_MAX, H4_MIN

TRUTH = {"mu": 110.0, "sigma": 9.0, "h4": -0.05}


def model(velocity, error):
    centre, spread = velocity.mean(), velocity.std()  # only to place the wide priors
    mu = numpyro.sample("mu", dist.Normal(centre, 3 * spread))
    sigma = numpyro.sample("sigma", dist.LogUniform(spread / 30, 3 * spread))
    h4 = numpyro.sample("h4", dist.Uniform(H4_MIN, H4_MAX))
    with numpyro.plate("stars", len(velocity)):
        numpyro.sample("velocity", NearNormal(mu, sigma, h4=h4, error=error), obs=velocity)

    # sigma is the Gauss-Hermite width. The moments are those of the density without errors.
    intrinsic = NearNormal(mu, sigma, h4=h4)
    numpyro.deterministic("dispersion", intrinsic.variance**0.5)
    numpyro.deterministic("excess_kurtosis", intrinsic.excess_kurtosis)


def simulate(count=1000):
    error = np.random.default_rng(0).uniform(0.5, 3.0, count)
    observed = NearNormal(TRUTH["mu"], TRUTH["sigma"], h4=TRUTH["h4"], error=error)
    print("Simulated stars with", TRUTH)
    return Catalog(observed.sample(jax.random.key(1)), error)


def main(catalog=None):
    numpyro.enable_x64()
    stars = read_catalog(catalog) if catalog else simulate()
    print(sample(model, stars.velocity, stars.error))


if __name__ == "__main__":
    main(*sys.argv[1:])
