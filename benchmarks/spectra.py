"""Fit 1000 synthetic spectra with SpectrumFitter and with a pPXF loop, on the same one core.

Run `python benchmarks/spectra.py`; it needs pPXF. The problem has the size of a SAURON fit: 415
pixels, 18 templates, a degree-4 additive polynomial, and V, sigma, h3 and h4.
"""

import argparse
import os
import time

# Before NumPy and JAX size their thread pools.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import jax
import numpy as np
from ppxf.ppxf import ppxf

from jaxnearnormal.spectra import SpectrumFitter, broaden, toy_templates

LIGHT_SPEED, VELSCALE, NOISE = 299792.458, 65.0, 0.005
REST = 4780 * np.exp(np.arange(512) * VELSCALE / LIGHT_SPEED)
WINDOW = slice(48, 463)
TEMPLATES = toy_templates(REST, count=18)
START = (0.0, 150.0)


def simulate(count):
    rng = np.random.default_rng(0)
    truth = rng.uniform([-100, 110, -0.06, -0.03], [100, 220, 0.06, 0.06], (count, 4))
    stars = rng.dirichlet(np.full(len(TEMPLATES), 0.3), count) @ TEMPLATES
    velocity, sigma, h3, h4 = truth.T
    noise = rng.normal(0, NOISE, stars[:, WINDOW].shape)
    with jax.enable_x64(True):
        return truth, {
            family: np.asarray(
                broaden(stars, VELSCALE, velocity, sigma, h3=h3, h4=h4, family=family)
            )[:, WINDOW]
            + noise
            for family in ("gauss-hermite", "near-normal")
        }


def with_ppxf(spectra):
    """The fastest plain loop: templates cut to a power of two, and their FFT reused."""
    noise, transforms, rows = np.full(spectra.shape[1], NOISE), None, []
    options = {"moments": 4, "bias": 0, "vsyst": -VELSCALE * WINDOW.start, "quiet": True}
    for flux in spectra:
        fit = ppxf(TEMPLATES.T, flux, noise, VELSCALE, START, templates_rfft=transforms, **options)
        transforms = fit.templates_rfft
        rows.append([*fit.sol, np.sum((flux - fit.bestfit) ** 2) / NOISE**2])
    return np.array(rows)


def with_fitter(spectra, family):
    fitter = SpectrumFitter(REST[WINDOW], REST, TEMPLATES, family=family)
    fit = fitter.fit(spectra, NOISE, start=START, progress=False, threads=1)
    return np.column_stack([fit.values, np.sum((spectra - fit.model) ** 2, axis=1) / NOISE**2])


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return result, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=1000)
    truth, spectra = simulate(parser.parse_args().spectra)
    jax.config.update("jax_enable_compilation_cache", False)
    jax.clear_caches()

    def scatter(found):
        errors = np.sqrt(np.mean((found[:, :4] - truth) ** 2, axis=0))
        return "{:.2f}, {:.2f}, {:.4f}, {:.4f}".format(*errors)

    # pPXF's share runs in pieces between ours, so that both see the same load on the machine.
    pieces = iter(np.array_split(spectra["gauss-hermite"], 5))
    runs, results, seconds = [timed(with_ppxf, next(pieces))], {}, {}
    for family, flux in spectra.items():
        for _ in ("first call", "compiled"):
            results[family], elapsed = timed(with_fitter, flux, family)
            seconds.setdefault(family, []).append(elapsed)
            runs.append(timed(with_ppxf, next(pieces)))
    peer, peer_seconds = np.concatenate([rows for rows, _ in runs]), sum(t for _, t in runs)

    print("| Fitter | CPU s, first call | Speed-up | CPU s, compiled | Speed-up |", end="")
    print(" RMS error in V, sigma, h3, h4 |\n|---|---|---|---|---|---|")
    print(f"| pPXF loop | {peer_seconds:.1f} | 1 | {peer_seconds:.1f} | 1 | {scatter(peer)} |")
    for family, times in seconds.items():
        cells = " | ".join(f"{t:.1f} | {peer_seconds / t:.1f}" for t in times)
        print(f"| `{family}` | {cells} | {scatter(results[family])} |")
    excess = results["gauss-hermite"][:, 4] - peer[:, 4]
    print(
        f"\nGauss-Hermite chi2 minus pPXF's: median {np.median(excess):.4f}, "
        f"from {excess.min():.3f} to {excess.max():.3f}. JAX {jax.__version__}."
    )


if __name__ == "__main__":
    main()
