import numpy as np
import pytest
from astropy import units
from numpy.testing import assert_allclose
from scipy.stats import norm

from jaxnearnormal.spectra import log_rebin, match_resolution
from tests.spectra.toy import LIGHT_SPEED

WAVELENGTH = 4000 + 1.25 * np.arange(800)
FWHM = np.sqrt(8 * np.log(2))


def widths(rebinned):
    return rebinned.wavelength * 2 * np.sinh(rebinned.velscale / LIGHT_SPEED / 2)


def test_rebinning_conserves_the_flux_of_every_spectrum():
    flux = np.random.default_rng(0).uniform(size=(2, 3, 800))
    found = log_rebin(WAVELENGTH, flux)
    assert found.flux.shape == flux.shape
    assert_allclose(np.diff(np.log(found.wavelength)), found.velscale / LIGHT_SPEED, rtol=1e-9)
    assert_allclose(found.flux @ widths(found), 1.25 * flux.sum(axis=-1), rtol=1e-11)


@pytest.mark.parametrize("velscale", [30.0, 140.0])
def test_a_line_keeps_its_flux_and_place_on_an_uneven_grid(velscale):
    wavelength = WAVELENGTH + 1e-4 * np.arange(800) ** 2
    found = log_rebin(wavelength / 10 * units.nm, norm.pdf(wavelength, 4500, 6), velscale=velscale)
    assert_allclose(found.flux @ widths(found), 1, rtol=1e-9)
    assert_allclose(found.flux @ (widths(found) * found.wavelength), 4500, atol=2e-3)


def test_rebinned_noise_predicts_the_scatter_of_summed_flux():
    noise = np.linspace(1, 3, 800)
    flux = np.random.default_rng(1).normal(0, noise, (4000, 800))
    found = log_rebin(WAVELENGTH, flux, noise=noise, velscale=50.0)
    band = slice(300, 400)
    expected = np.linalg.norm(found.noise[0, band])
    assert_allclose(found.flux[:, band].sum(axis=1).std(), expected, rtol=0.04)


def test_bad_pixels_spoil_only_their_own_place():
    flux, noise = np.ma.ones(800), np.ones(800)
    flux[100], noise[500] = np.ma.masked, 0
    found = log_rebin(WAVELENGTH, flux, noise=noise)
    for values, pixel in [(found.flux, 100), (found.noise, 500)]:
        assert np.isnan(values).any()
        assert_allclose(found.wavelength[np.isnan(values)], WAVELENGTH[pixel], atol=1.3)


@pytest.mark.parametrize("target", [7.0, 7.05, 12.0])
def test_matched_lines_have_the_target_width(target):
    line = norm.pdf(WAVELENGTH, 4500.3, 7 / FWHM)
    found = match_resolution(WAVELENGTH, 1 + line, fwhm=7.0, target_fwhm=target)
    assert_allclose(found, 1 + norm.pdf(WAVELENGTH, 4500.3, target / FWHM), atol=1e-9, rtol=0)


def test_the_target_may_change_along_the_spectrum():
    target = np.linspace(8, 10, 800)

    def lines(fwhm):
        return sum(norm.pdf(WAVELENGTH, centre, fwhm / FWHM) for centre in (4100, 4900))

    found = match_resolution(WAVELENGTH, lines(7.0), fwhm=7.0, target_fwhm=target)
    assert_allclose(found, lines(target), atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda w: log_rebin(w[::-1], w), "increasing"),
        (lambda w: log_rebin(w[[0, -1]], w), "every pixel's centre"),
        (lambda w: log_rebin(w, np.ones((800, 3))), "last axis"),
        (lambda w: log_rebin(w, w, velscale=1e-4), "km/s"),
        (lambda w: log_rebin(w, w, noise=w[1:]), "noise has shape"),
        (lambda w: match_resolution(w, w, fwhm=3, target_fwhm=2), "cannot sharpen"),
        (lambda w: match_resolution(w, w, fwhm=3, target_fwhm=np.nan), "widths of a line"),
        (lambda w: match_resolution(w, w * np.nan, fwhm=2, target_fwhm=3), "800 missing"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(WAVELENGTH)
