"""The SAURON spectrum of NGC 4550 with MILES templates, beside pPXF on the same inputs."""

import numpy as np
import pytest
from astropy.io import fits

from jaxnearnormal.spectra import SpectrumFitter, log_rebin, match_resolution, patch_ppxf

ppxf = pytest.importorskip("ppxf.ppxf").ppxf
util = pytest.importorskip("ppxf.ppxf_util")
pytestmark = pytest.mark.slow

NOISE, REDSHIFT = 0.0047, 0.0015


def read(path):
    flux, header = fits.getdata(path, header=True)
    return header["CRVAL1"] + header["CDELT1"] * np.arange(flux.size), flux


@pytest.fixture(scope="module")
def fits_by(data_dir):
    """Two functions that fit the spectrum: ours, given the family, and pPXF."""
    wavelength, flux = read(data_dir / "spectra/NGC4550_SAURON.fits")
    galaxy = log_rebin(wavelength, flux / np.median(flux))
    grids, stars = zip(*map(read, sorted(data_dir.glob("spectra/miles/*.fits"))), strict=True)
    stars = match_resolution(grids[0], stars / np.median(stars), fwhm=2.51, target_fwhm=4.2)
    library = log_rebin(grids[0], stars, velscale=galaxy.velscale)
    good = util.determine_goodpixels(np.log(galaxy.wavelength), grids[0][[0, -1]], REDSHIFT)
    exclude = ~np.isin(np.arange(flux.size), good)

    def ours(family):
        fitter = SpectrumFitter(galaxy.wavelength, library.wavelength, library.flux, family=family)
        return fitter.fit(galaxy.flux, NOISE, exclude=exclude)

    def peer():
        data = (library.flux.T, galaxy.flux, np.full(flux.size, NOISE), galaxy.velscale)
        axes = {"lam": galaxy.wavelength, "lam_temp": library.wavelength, "goodpixels": good}
        return ppxf(*data, [450, 200], moments=4, bias=0, quiet=True, **axes)

    return ours, peer


def test_gauss_hermite_mode_agrees_with_ppxf(fits_by):
    ours, peer = fits_by
    found, expected = ours("gauss-hermite"), peer()
    assert np.all(np.abs(found.values - expected.sol) < [1, 1, 0.005, 0.005])
    np.testing.assert_allclose(found.errors, expected.error, rtol=0.05)


def test_near_normal_mode_agrees_within_the_errors_both_ways(fits_by):
    ours, peer = fits_by
    found, series = ours("near-normal"), peer()
    with patch_ppxf():
        patched = peer()
    assert np.all(np.abs(found.values - patched.sol) < [1, 1, 0.005, 0.005])
    for values in (found.values, patched.sol):
        assert np.all(np.abs(values - series.sol) < series.error)
