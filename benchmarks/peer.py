"""What we are compared with: the authors' NumPy code, and a direct port of the paper to JAX.

The authors' code (github.com/jls713/gh_alternative) is loaded from a checkout that you supply.
"""

import importlib.util
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


def load_authors(checkout: Path) -> Any:
    spec = importlib.util.spec_from_file_location("line_profiles", checkout / "line_profiles.py")
    if spec is None or spec.loader is None or not (checkout / "line_profiles.py").is_file():
        raise SystemExit(f"{checkout} is not a checkout of jls713/gh_alternative")
    module = importlib.util.module_from_spec(spec)
    warnings.simplefilter("ignore")
    spec.loader.exec_module(module)
    return module


def authors_log_density(
    authors: Any, x: Any, error: Any, loc: Any, scale: Any, h3: float, h4: Any
) -> np.ndarray:
    """Their two functions, each called only for the stars on its side of h4 = 0."""
    functions = {True: authors.ln_laplace_kernel_pdf, False: authors.ln_uniform_kernel_pdf}
    if np.ndim(h4) == 0:
        return functions[bool(h4 > 0)](x, error, loc, scale, float(h3), float(h4))
    result = np.empty(len(x))
    for positive, function in functions.items():
        if (side := (h4 > 0) == positive).any():
            where, width = (p[side] if np.ndim(p) else p for p in (loc, scale))
            result[side] = function(x[side], error[side], where, width, h3, h4[side])
    return result


def direct_port(x: Any, error: Any, loc: Any, scale: Any, h4: Any) -> Any:
    """Equations 30 and 41 with Table 1 as one first writes them: both kernels, then `where`."""
    import jax.numpy as jnp
    from jax.scipy.special import log_ndtr

    laplace = h4 > 0
    ratio = jnp.abs(h4) / jnp.where(laplace, 0.145461, 0.187777)
    a = jnp.where(laplace, 1.6 * (1 / ratio - 1) ** -0.5, 2 * (ratio**-0.5 - 1) ** -0.5)
    k0, k1 = jnp.where(laplace, 0.5**0.5, 3**0.5), jnp.where(laplace, 1.080651, 1.399985)
    b = jnp.hypot(1, a / (k0 - (k0 - k1) * jnp.tanh(a / jnp.where(laplace, 2.25, 3.3))))
    t, y = jnp.hypot(1, b * error / scale), b * jnp.abs(x - loc) / scale
    halves = (t**2 / (2 * a**2) + v / a + log_ndtr(-t / a - v / t) for v in (y, -y))
    near, far = log_ndtr((a - y) / t), log_ndtr((-a - y) / t)
    total = jnp.where(laplace, jnp.logaddexp(*halves), near + jnp.log1p(-jnp.exp(far - near)))
    return total + jnp.log(b / (2 * a * scale))


def authors_posterior(authors: Any, model: Any) -> Callable[[np.ndarray], float]:
    """The 17-parameter model's log posterior in NumPy, of the same unconstrained vector as ours.

    It is given every advantage that ours has: the spline is a fixed matrix, the foreground is
    computed once, and stars without an index are left out of that term.
    """
    from scipy.special import expit

    stars, sites = model.stars, sorted(model.start)
    basis = np.column_stack(stars["basis4"])
    known = np.isfinite(stars["index"])
    index, index_variance = stars["index"][known], stars["index_error"][known] ** 2
    names = [site.removeprefix("log_") for site in sites]
    priors = [model.priors[name] for name in names]
    warped = [(np.log if p.log else np.array)([p.low, p.high]) for p in priors]
    low, high = np.repeat(warped, [model.start[site].size for site in sites], axis=0).T
    edges = np.cumsum([0, *(model.start[site].size for site in sites)])
    at = {name: slice(*edges[i : i + 2]) for i, name in enumerate(names)}
    h4_low, h4_high = model.priors["h4"].low, model.priors["h4"].high

    def index_term(mean: np.ndarray, log_scatter: np.ndarray) -> np.ndarray:
        variance = np.exp(2 * log_scatter) + index_variance
        return -0.5 * ((index - mean) ** 2 / variance + np.log(2 * np.pi * variance))

    def log_posterior(z: np.ndarray) -> float:
        share = expit(z)
        p = low + (high - low) * share
        h4 = h4_low + (h4_high - h4_low) * expit(basis @ z[at["h4"]])
        loc, scale = basis @ p[at["mu"]], np.exp(basis @ p[at["sigma"]])
        member = authors_log_density(
            authors, stars["velocity"], stars["error"], loc, scale, 0.0, h4
        )
        other = stars["log_foreground"].copy()
        member[known] += index_term(p[at["index_mean"]], p[at["index_scatter"]])
        other[known] += index_term(
            p[at["foreground_index_mean"]], p[at["foreground_index_scatter"]]
        )
        ratio = p[at["density_ratio"]]
        each = np.logaddexp(member + ratio + stars["log_tracer"], other)
        total = (each - np.log1p(np.exp(ratio) * stars["tracer"])).sum()
        total += np.log(share * (1 - share)).sum()
        return float(total) if np.isfinite(total) else -np.inf

    return log_posterior
