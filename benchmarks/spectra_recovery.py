"""Bias and error calibration of both families on synthetic spectra with a near-normal truth.

Run `python benchmarks/spectra_recovery.py`.
"""

import jax
import numpy as np

from jaxnearnormal.spectra import SpectrumFitter, broaden, toy_templates

VELSCALE, NOISE, COUNT = 50.0, 0.005, 500


def main():
    jax.config.update("jax_enable_x64", True)
    rest, window = 4800 * np.exp(np.arange(1200) * VELSCALE / 299792.458), slice(100, 1100)
    templates, rng = toy_templates(rest), np.random.default_rng(0)
    print("| True h4 | Family | V | sigma | h3 | h4 | Scatter / error | Reduced chi2 |")
    print("|---" * 8 + "|")
    for h4 in (-0.15, 0.0, 0.12):
        clean = np.asarray(broaden(templates[[1, 4]].mean(axis=0), VELSCALE, 0.0, 150.0, h4=h4))
        spectra = clean[window] + rng.normal(0, NOISE, (COUNT, rest[window].size))
        for family in ("near-normal", "gauss-hermite"):
            fitter = SpectrumFitter(rest[window], rest, templates, family=family)
            fit = fitter.fit(spectra, NOISE, progress=False)
            scatter = fit.values.std(axis=0, ddof=1)
            columns = zip(fit.values.mean(axis=0), scatter, (2, 2, 4, 4), strict=True)
            cells = " | ".join(f"{mean:z.{n}f} ± {sd:.{n}f}" for mean, sd, n in columns)
            ratio = scatter / np.median(fit.errors, axis=0)
            print(
                f"| {h4:g} | `{family}` | {cells} | {ratio.min():.2f} to {ratio.max():.2f} "
                f"| {fit.reduced_chi2.mean():.3f} |"
            )


if __name__ == "__main__":
    main()
