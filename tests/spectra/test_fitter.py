import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnearnormal.core.near_normal import H4_MAX, in_region
from jaxnearnormal.spectra import SpectrumFitter, broaden, toy_templates
from tests.spectra import toy

TRUTH = (230.0, 140.0, 0.05, -0.06)


@pytest.fixture(scope="module")
def flux():
    return toy.galaxy(*TRUTH)


def test_noise_free_spectra_are_recovered_without_a_starting_guess():
    rng = np.random.default_rng(0)
    truth = rng.uniform([-1800, 60, -0.08, -0.15], [1800, 300, 0.08, 0.11], (4, 40, 4))
    truth[0, 0, 2:] = 0
    cube = toy.galaxy(*np.moveaxis(truth, -1, 0)) + np.linspace(-0.1, 0.3, 500) ** 2
    fit = toy.fitter().fit(cube, 0.01, progress=False)
    assert fit.converged.all() and not fit.at_limit.any()
    assert_allclose(fit.values, truth, atol=1e-3)
    assert_allclose(fit.weights, np.broadcast_to(toy.WEIGHTS, (4, 40, 5)), atol=1e-4)
    assert_allclose(fit.model, cube, atol=1e-7)
    assert_allclose(fit.to_table()["h4"], truth[..., 3].ravel(), atol=1e-5)


@pytest.mark.parametrize("h4", [-0.15, 0.0, 0.12])
@pytest.mark.slow
def test_recovery_is_unbiased_and_the_errors_are_honest(h4):
    truth = np.array([40.0, 150.0, 0.0, h4])
    spectra = toy.noisy(toy.galaxy(*truth), 0.004, count=300)
    fit = toy.fitter().fit(spectra, 0.004, progress=False)
    scatter = fit.values.std(axis=0)
    assert fit.converged.all()
    assert np.all(np.abs(fit.values.mean(axis=0) - truth) < 4 * scatter / np.sqrt(300))
    assert_allclose(np.std((fit.values - truth) / fit.errors, axis=0), 1, atol=0.15)
    assert_allclose(fit.reduced_chi2.mean(), 1, atol=0.015)


def test_the_fit_is_float64_whatever_the_setting_and_the_units_of_flux(flux):
    data = toy.noisy(flux, 0.01)
    expected = toy.fitter().fit(data, 0.01)
    with jax.enable_x64(False):
        found = toy.fitter(toy.TEMPLATES * 1e30).fit(data * 1e-17, 1.0)
        assert not jax.config.jax_enable_x64
    assert_allclose(found.values, expected.values, rtol=1e-5)
    assert "h4" in repr(found)


@pytest.mark.slow
def test_bad_pixels_and_empty_spaxels_are_counted(flux, capsys):
    cube, noise = np.ma.array(np.tile(flux, (4, 1))), np.full((4, 500), 0.01)
    cube[0, 5], cube[0, 6], noise[0, 7], noise[0, 8] = np.nan, np.ma.masked, 0, -1
    cube[1], cube[2] = np.nan, 0
    cube[:, 200:210] = 1e6
    with pytest.warns(UserWarning, match="494 pixels .* 1 spectra"):
        fit = toy.fitter().fit(cube, noise, exclude=np.arange(500) // 10 == 20)
    assert fit.n_invalid.tolist() == [4, 490, 0, 0]
    assert fit.converged.tolist() == [True, False, False, True]
    assert np.isnan(fit.values[1:3]).all()
    assert_allclose(fit.values[[0, 3]], [TRUTH] * 2, atol=1e-4)
    assert "3/3" in capsys.readouterr().err
    with pytest.raises(ValueError, match="no fit"):
        fit.plot(1)
    with pytest.raises(ValueError, match="index must pick one"):
        fit.plot()
    figure = fit.plot(0)
    spectrum, distribution, _ = figure.axes
    assert_allclose(spectrum.lines[1].get_ydata(), fit.model[0])
    assert spectrum.get_ylim()[1] < 2
    velocity, density = distribution.lines[1].get_data()
    assert_allclose(np.trapezoid(density, velocity) / fit.sigma[0], 1, atol=1e-6)
    plt.close(figure)


@pytest.mark.slow
def test_a_shape_beyond_the_region_ends_on_its_edge_and_says_so():
    velocity = np.array([[0.0, 0.0], [-150.0, 100.0]])
    sigma = np.array([[60.0, 300.0], [200.0, 60.0]])
    spectra = toy.galaxy(velocity, sigma).mean(axis=1)
    fit = toy.fitter().fit(spectra, 0.01, progress=False)
    assert fit.converged.all() and fit.at_limit.all()
    assert in_region(fit.h3, fit.h4).all()
    assert_allclose(fit.h4[0], H4_MAX, atol=2e-4)


def test_pure_noise_gives_no_crash_and_no_impossible_shape():
    fit = toy.fitter().fit(toy.noisy(np.ones(500), 0.1, count=16), 0.1, progress=False)
    found = np.isfinite(fit.h4)
    assert found.any() and in_region(fit.h3[found], fit.h4[found]).all()


@pytest.mark.slow
def test_multiplicative_polynomial_finer_templates_redshift_and_h6():
    rest = 4800 * np.exp(np.arange(1400) * 25 / toy.LIGHT_SPEED)
    templates = toy_templates(rest, count=6).reshape(2, 3, -1)
    shape = {"h3": 0.05, "h4": -0.04, "higher": (0.02, 0.03), "family": "gauss-hermite"}
    fine = broaden(templates[1, 0], 25.0, 60.0, 130.0, extra_sigma=40.0, **shape)
    flux = np.asarray(fine)[200:1200].reshape(-1, 2).mean(axis=1) * np.linspace(1, 2, 500) ** 2
    wavelength = 1.3 * np.sqrt(rest[200:1200:2] * rest[201:1200:2])
    options = {"additive_degree": -1, "multiplicative_degree": 2, "extra_sigma": 40.0}
    fit = SpectrumFitter(
        wavelength, rest, templates, family="gauss-hermite", order=6, redshift=0.301, **options
    ).fit(flux, 0.01)
    velocity = 60 + toy.LIGHT_SPEED * np.log(1.3)
    assert_allclose(fit.values, [velocity, 130, 0.05, -0.04, 0.02, 0.03], atol=1e-4, rtol=0)
    assert np.argwhere(fit.weights > 1e-4).tolist() == [[1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize(("order", "truth"), [(2, (10.0, 15.0)), (3, (10.0, 120.0, 0.07))])
def test_lower_orders_with_one_template(order, truth):
    fit = toy.fitter(toy.WEIGHTS @ toy.TEMPLATES, order=order).fit(toy.galaxy(*truth), 0.01)
    assert_allclose(fit.values, truth, atol=1e-4)
    assert fit.h4 == 0


@pytest.mark.slow
def test_the_posterior_matches_the_errors_of_a_well_measured_spectrum(flux):
    posterior = toy.fitter().sample(toy.noisy(flux, 0.005), 0.005, samples=600, progress=False)
    draws, best = np.stack(list(posterior.draws.values())), posterior.best
    assert draws.shape == (4, 2, 600)
    assert posterior.max_rhat < 1.01 and posterior.min_ess > 300 and posterior.divergences == 0
    assert np.all(np.abs(draws.mean(axis=(1, 2)) - best.values) < 0.25 * best.errors)
    assert_allclose(draws.std(axis=(1, 2)), best.errors, rtol=0.12)
    assert "0 divergences" in repr(posterior)
    figure = posterior.plot()
    assert figure.axes[1].collections
    plt.close(figure)

    # At a dispersion far below the width of the lines, (h3, h4) fills the region evenly.
    narrow = toy.fitter().sample(toy.galaxy(0.0, 10.0), 0.02, samples=600, progress=False).draws
    h3, h4 = np.meshgrid(np.linspace(-0.2, 0.2, 200), np.linspace(-0.2, 0.2, 200))
    inside = np.asarray(in_region(h3, h4))
    assert in_region(narrow["h3"], narrow["h4"]).all()
    spreads = [narrow["h3"].std(), narrow["h4"].std()]
    assert_allclose(spreads, [h3[inside].std(), h4[inside].std()], rtol=0.07)


LINEAR = np.linspace(*toy.WAVELENGTH[[0, -1]], 500)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wavelength": LINEAR}, "resample with log_rebin"),
        ({"wavelength": np.geomspace(4900, 5200, 500)}, "template pixels are 50.0"),
        ({"wavelength": toy.WAVELENGTH * 1.1}, "do not cover"),
        ({"wavelength": toy.REST}, "room to shift"),
        ({"redshift": 0.015}, "do not cover"),
        ({"templates": toy.TEMPLATES.T}, "last axis"),
        ({"templates": toy.TEMPLATES * np.nan}, "missing or infinite"),
        ({"templates": toy.TEMPLATES * 0}, "zero throughout"),
        ({"order": 6}, "stop at h4"),
        ({"additive_degree": 2.5}, "whole number"),
        ({"redshift": np.nan}, "redshift must be"),
        ({"max_sigma": 0}, "positive speeds"),
    ],
)
def test_a_bad_setup_is_refused(changes, message):
    grids = {"wavelength": toy.WAVELENGTH, "template_wavelength": toy.REST}
    with pytest.raises(ValueError, match=message):
        SpectrumFitter(**{**grids, "templates": toy.TEMPLATES, **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flux": np.ones(499)}, "500 wavelengths"),
        ({"noise": 0.0}, "positive noise"),
        ({"noise": np.ones(3)}, "noise has shape"),
        ({"exclude": [3, 4]}, "True or False"),
        ({"start": (9000, 100)}, r"V in \[-2000, 2000\]"),
        ({"start": (0, -1)}, "sigma in"),
        ({"start": (0, 100, 0, 0)}, r"\(V, sigma\)"),
    ],
)
def test_bad_data_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        toy.fitter().fit(**{"flux": np.ones(500), "noise": 0.01, **changes})
