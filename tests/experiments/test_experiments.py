import numpy as np
import pytest

from jaxnearnormal import experiments, fit
from jaxnearnormal.catalogs import Catalog, System
from jaxnearnormal.dynamics import DynamicalModel

QUICK = {"quick": True, "progress": False}


def test_precision_improves_with_stars_and_worsens_with_errors():
    few, many, noisy = experiments.survey_precision(
        "cusp",
        stars=[100, 2000, 2000],
        error_floor=[0.3, 0.3, 10],
        mocks=20,
        chains=4,
        samples=1000,
        quick=True,
    )
    assert many["excess_kurtosis_true"] == pytest.approx(-0.565, abs=0.001)
    assert many["excess_kurtosis"] == pytest.approx(-0.565, abs=0.08)
    assert many["dispersion"] == pytest.approx(11.01, abs=0.15)
    assert many["dispersion_scatter"] == pytest.approx(many["dispersion_sd"], rel=0.5)
    assert few["dispersion_sd"] / many["dispersion_sd"] == pytest.approx(np.sqrt(20), rel=0.25)
    assert many["detected"] == many["right_sign"] == 1
    assert few["detected"] < 0.5
    assert noisy["excess_kurtosis_sd"] > 3 * many["excess_kurtosis_sd"]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (experiments.survey_precision, {"model": "nfw"}, "cored"),
        (experiments.survey_precision, {"model": "cusp", "stars": [100, 3]}, "at least 5"),
        (experiments.survey_precision, {"model": "cusp", "stars": []}, "no survey"),
        (experiments.survey_precision, {"model": "cusp", "error_floor": -1}, "error_floor"),
        (experiments.survey_precision, {"model": "cusp", "mocks": 1}, "mocks"),
        (
            experiments.survey_precision,
            {"model": "cusp", "stars": [9, 9], "error_scale": [1, 2, 3]},
            "one length",
        ),
        (experiments.fit_rotating, {"model": "cusp", "rotation": 2}, "rotation"),
        (experiments.fit_rotating, {"model": "cusp", "rotation": 0.2, "stars": 10}, "1000"),
        (experiments.ignored_error_bias, {"error_ratio": [0.2, -1]}, "error_ratio"),
        (experiments.ignored_error_bias, {"h4": 0.5}, "h4"),
    ],
)
def test_bad_input(function, options, message):
    with pytest.raises(ValueError, match=message):
        function(**options)


@pytest.mark.slow
def test_profiles_are_recovered_in_any_unit_of_radius():
    model = DynamicalModel.preset("cusp")
    table = experiments.recover_profiles("cusp", seed=1, **QUICK)
    for name in ("dispersion", "excess_kurtosis"):
        assert np.abs((table[name] - table[f"{name}_true"]) / table[f"{name}_sd"]).max() < 3.5

    mock = model.draw(2000, seed=1)
    arcmin = 60 * np.degrees(np.asarray(mock["radius"]) / 100)
    stars = {
        "velocity": mock["velocity"],
        "error": mock["error"],
        "radius": arcmin,
        "radius_unit": "arcmin",
    }
    result = fit(Catalog(**stars, system=System(distance=100)), foreground="none", seed=1, **QUICK)
    compared = experiments.compare_with_models(result)
    np.testing.assert_allclose(compared["radius"], table["radius"], rtol=1e-9)
    np.testing.assert_allclose(compared["h4"], table["h4"], atol=1e-3)
    np.testing.assert_allclose(compared["h4_cusp"], table["h4_true"], atol=1e-9)
    assert abs(compared.meta["offset"]["cusp"]) < 3 < 5 < -compared.meta["offset"]["cored"]
    with pytest.raises(ValueError, match="a mapping"):
        experiments.compare_with_models(result, [model])
    with pytest.raises(ValueError, match="a distance"):
        experiments.compare_with_models(fit(Catalog(**stars), foreground="none", **QUICK))


@pytest.mark.slow
def test_rotating_cusp_is_skewed_and_the_series_goes_negative():
    (ours, series, stars), histogram = experiments.fit_rotating("cusp", 0.2, stars=50_000)
    assert stars["skewness"] == pytest.approx(-0.109, abs=0.025)  # from Agama
    assert ours["skewness"] == pytest.approx(stars["skewness"], abs=0.02)
    assert ours["h3"] == pytest.approx(series["h3"], abs=0.01)
    assert series["least_density"] < 0 < ours["least_density"]
    assert ours["chi2"] < series["chi2"]
    width = np.diff(histogram["velocity"])[0]
    assert histogram["near-normal"].sum() * width == pytest.approx(1, abs=0.002)


@pytest.mark.slow
def test_ignoring_errors_shrinks_the_coefficients():
    (row,) = experiments.ignored_error_bias(error_ratio=0.5, mocks=8)
    for name in ("sigma", "h3", "h4"):
        error = row[f"{name}_modelled_error"]
        assert row[f"{name}_modelled"] == pytest.approx(row[f"{name}_true"], abs=4 * error)
    assert row["h4_formula"] == pytest.approx(0.064)
    assert row["h4_ignored"] < 0.8 * row["h4_modelled"]
    assert row["h3_ignored"] < 0.9 * row["h3_modelled"]
    assert row["sigma_ignored"] > 1.1
