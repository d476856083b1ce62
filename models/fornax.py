"""The 17-parameter Fornax model of Sanders & Evans (2020, section 5.2), in plain NumPyro.

    python models/fornax.py [CATALOG [FOREGROUND]]

CATALOG is the folder with the tables of Walker et al. (2009); without it the stars are simulated.
FOREGROUND lists Milky Way velocities in km/s, one a line, from Galaxia or Besancon for example.
"""

import sys

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from jaxnearnormal import NearNormal, kinematics, read_catalog, sample

KNOTS = 4
H4_RANGE = (-0.1877, 0.1454)


def model(velocity, error, index, index_error, basis, tracer, log_foreground):
    """L = p(R) f(v | mu(R), sigma(R), h4(R)) N(W | dwarf) + (1 - p(R)) B(v) N(W | other)."""
    with numpyro.plate("knots", KNOTS):
        mu = numpyro.sample("mu", dist.Uniform(30.0, 80.0))
        sigma = log_uniform("sigma", 2.0, 40.0)
        h4 = numpyro.sample("h4", dist.Uniform(*H4_RANGE))
    velocities = NearNormal(
        basis @ mu,
        jnp.exp(basis @ jnp.log(sigma)),
        h4=kinematics.bounded_spline(basis, h4, *H4_RANGE),
        error=error,
    )
    odds = log_uniform("density_ratio", 1.0, 1e4) * tracer  # p / (1 - p); n_d / n_b at the centre

    dwarf = jnp.log(odds) + velocities.log_prob(velocity) + magnesium("index", index, index_error)
    other = log_foreground + magnesium("foreground_index", index, index_error)
    numpyro.factor("stars", jnp.logaddexp(dwarf, other) - jnp.log1p(odds))


def magnesium(name, index, error):
    """A Gaussian in the Mg index W, with a free mean and scatter. A missing index drops out."""
    mean = numpyro.sample(f"{name}_mean", dist.Uniform(-0.5, 1.5))
    width = jnp.hypot(log_uniform(f"{name}_scatter", 0.03, 1.0), jnp.nan_to_num(error))
    return dist.Normal(mean, width).mask(jnp.isfinite(index)).log_prob(index)


def log_uniform(name, low, high):
    log_value = numpyro.sample(f"log_{name}", dist.Uniform(np.log(low), np.log(high)))
    return numpyro.deterministic(name, jnp.exp(log_value))


def prepare(stars, foreground):
    """The model's arguments: everything about the stars that no parameter changes."""
    size = stars.system.half_light_radius * np.sqrt(1 - stars.system.ellipticity)
    knots = kinematics.percentile_knots(stars.radius, KNOTS)
    return {
        "velocity": stars.velocity,
        "error": stars.error,
        "index": stars.index,
        "index_error": stars.index_error,
        "basis": kinematics.spline_basis(stars.radius, knots),
        "tracer": (1 + (stars.radius / size) ** 2) ** -2,  # Plummer's Sigma(R) / Sigma(0)
        "log_foreground": log_foreground(stars, foreground),
    }


def log_foreground(stars, sample):
    """The paper's kernel estimate. Without a broad tail, a star beyond it would be a member."""
    tail = dist.Cauchy(np.mean(sample), max(100, 2 * np.std(sample))).log_prob(stars.velocity)
    kernels = kinematics.kde_log_density(stars.velocity, stars.error, sample)
    return np.logaddexp(np.log(0.99) + kernels, np.log(0.01) + np.asarray(tail))


def main(catalog=None, foreground=None):
    numpyro.enable_x64()
    stars = read_catalog(catalog, galaxy="fornax") if catalog else kinematics.simulate_fornax()
    print(stars, "with knots at", kinematics.percentile_knots(stars.radius, KNOTS).round(1))
    if foreground:
        velocities = np.loadtxt(foreground)
    else:
        print("The foreground sample is drawn from Gaussians for the two discs and the halo.")
        means, widths = kinematics.milky_way_gaussians(stars.system.ra, stars.system.dec)
        velocities = np.random.default_rng(0).normal(means, widths, (2000, 3)).ravel()

    print(sample(model, **prepare(stars, velocities)))


if __name__ == "__main__":
    main(*sys.argv[1:])
