"""One small synthetic problem. Sharing its sizes lets the tests share compiled programs."""

import numpy as np

from jaxnearnormal.spectra import SpectrumFitter, broaden, toy_templates

LIGHT_SPEED, VELSCALE = 299792.458, 50.0
REST = 4800 * np.exp(np.arange(640) * VELSCALE / LIGHT_SPEED)
WINDOW = slice(70, 570)
WAVELENGTH = REST[WINDOW]
TEMPLATES = toy_templates(REST, count=5)
WEIGHTS = np.array([0.3, 0.0, 0.5, 0.0, 0.2])


def galaxy(velocity, sigma, h3=0.0, h4=0.0, **options):
    flux = broaden(WEIGHTS @ TEMPLATES, VELSCALE, velocity, sigma, h3=h3, h4=h4, **options)
    return np.array(flux)[..., WINDOW]


def noisy(flux, noise, count=None, seed=0):
    shape = flux.shape if count is None else (count, *flux.shape)
    return flux + np.random.default_rng(seed).normal(0, noise, shape)


def fitter(templates=TEMPLATES, **options):
    return SpectrumFitter(WAVELENGTH, REST, templates, **options)
