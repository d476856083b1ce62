"""A rotating system, whose mean velocity and skewness change sign across the rotation axis.

    python models/rotating.py [CATALOG]

CATALOG is a table of members with velocities, errors and positions, with x at right angles to the
rotation axis, such as `jaxnearnormal mock cored --rotation 0.5` writes. Without it the stars are
simulated. As in Sanders & Evans (2020), the two sides are folded into sgn(x) v.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnearnormal import NearNormal, read_catalog, sample
from jaxnearnormal.catalogs import Catalog
from jaxnearnormal.distributions import ShapePrior

TRUTH = {"mu": 55.0, "rotation": 6.0, "turnover": 0.5, "sigma": 11.0, "h3": -0.06, "h4": 0.03}


def folded(x, error, rotation, turnover, sigma, h3, h4):
    """The distribution of sgn(x) (v - mu), about a rotation curve that rises and then is flat."""
    return NearNormal(rotation * jnp.tanh(abs(x) / turnover), sigma, h3=h3, h4=h4, error=error)


def model(x, velocity, error):
    centre, spread, size = velocity.mean(), velocity.std(), x.std()  # only to place the wide priors
    mu = numpyro.sample("mu", dist.Normal(centre, 3 * spread))
    turnover = numpyro.sample("turnover", dist.LogNormal(jnp.log(size), 1.0))
    # The stars fix the speed where they are. That of the flat part trades off with the turnover.
    speed = numpyro.sample("typical_speed", dist.Normal(0.0, 3 * spread))
    rotation = numpyro.deterministic("rotation", speed / jnp.tanh(size / turnover))
    sigma = numpyro.sample("sigma", dist.LogUniform(spread / 30, 3 * spread))
    h3, h4 = numpyro.sample("shape", ShapePrior())  # uniform over the pairs that have a density
    numpyro.deterministic("h3", h3)
    numpyro.deterministic("h4", h4)

    stars = folded(x, error, rotation, turnover, sigma, h3, h4)
    numpyro.factor("stars", stars.log_prob(jnp.where(x < 0, -1, 1) * (velocity - mu)))


def simulate(count=1500):
    rng = np.random.default_rng(0)
    x, y = rng.normal(0, 0.7, (2, count))
    error = rng.uniform(0.5, 3.0, count)
    shape = {name: value for name, value in TRUTH.items() if name != "mu"}
    velocity = TRUTH["mu"] + np.sign(x) * folded(x, error, **shape).sample(jax.random.key(1))
    print("Simulated stars with", TRUTH)
    return Catalog(velocity, error, x=x, y=y, radius_unit="kpc")


def main(catalog=None):
    numpyro.enable_x64()
    stars = read_catalog(catalog) if catalog else simulate()
    if stars.x is None:
        sys.exit("rotation needs positions: give a table with ra and dec, or x and y")
    print(sample(model, stars.x, stars.velocity, stars.error))


if __name__ == "__main__":
    main(*sys.argv[1:])
