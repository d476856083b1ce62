"""Splines, tracer densities and foregrounds, each against a known answer."""

import numpy as np
import pytest
from scipy import integrate, stats

from jaxnearnormal.catalogs.auxiliary import read_profile, read_velocities
from jaxnearnormal.kinematics import (
    Tracer,
    bounded_spline,
    kde_log_density,
    milky_way_gaussians,
    percentile_knots,
    spline_basis,
)


def test_the_spline_is_natural_passes_through_its_knots_and_is_flat_outside():
    knots = [0.0, 1.0, 2.0]
    np.testing.assert_allclose(spline_basis(knots, knots), np.eye(3), atol=1e-15)
    # Through (0, 1, 0) the natural cubic spline is (3x - x^3) / 2 on the first interval.
    values = spline_basis([-5, 0.5, 9], knots) @ [0, 1, 0]
    np.testing.assert_allclose(values, [0, 0.6875, 0], atol=1e-15)


def test_a_bounded_spline_interpolates_and_never_overshoots():
    knots, values = [0, 1, 1.2, 5], np.array([-0.18, 0.14, -0.18, 0.145])
    basis = spline_basis([*knots, *np.linspace(0, 5, 200)], knots)
    assert np.abs(basis @ values).max() > 0.2
    profile = np.asarray(bounded_spline(basis, values, -0.1877, 0.1454))
    np.testing.assert_allclose(profile[:4], values, atol=1e-12)
    assert profile.min() >= -0.1877 - 1e-16 and profile.max() <= 0.1454 + 1e-16


def test_knots_are_percentiles_and_must_differ():
    np.testing.assert_allclose(percentile_knots(np.arange(101), 3), [1, 50, 99])
    with pytest.raises(ValueError, match="use fewer"):
        percentile_knots([1, 1, 1, 1, 2], 4)


@pytest.mark.parametrize("text", ["plummer", "exponential", "sersic:2.5", "king:4", "steep"])
def test_half_the_light_lies_within_the_half_light_radius(text):
    tracer = Tracer.parse(text, 3.0)

    def light(low, high):
        return integrate.quad(lambda r: r * np.exp(tracer.log_density(r)), low, high, limit=200)[0]

    assert tracer.log_density(0.0) == 0
    assert light(0, 3) == pytest.approx(light(3, 30) + light(30, np.inf), rel=1e-5)


def test_steep_components_hold_their_shares_of_the_stars():
    tracer = Tracer.parse("steep:1,1,10,3", 1.0)
    expected = (2.0**-4 + 0.03 * 1.01**-4) / 1.03
    assert np.exp(tracer.log_density(1.0)) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["nfw", "sersic:-1", "king:0.5", "plummer:2", "steep:1", "king:x"])
def test_a_bad_tracer_is_refused(text):
    with pytest.raises(ValueError, match=r"tracer|King"):
        Tracer.parse(text, 1.0)


def test_a_tabulated_tracer_is_read_converted_and_not_extrapolated(tmp_path):
    path = tmp_path / "profile.csv"
    path.write_text("radius (arcsec),density\n120,1\n0,100\n")
    tracer = Tracer.table(*read_profile(path, "arcmin"))
    assert np.exp(tracer.log_density(1.0)) == pytest.approx(0.1)
    with pytest.raises(ValueError, match="ends at radius 2"):
        tracer.log_density([1, 3])


def test_a_foreground_file_is_read_whole_or_refused(tmp_path):
    path = tmp_path / "galaxia.csv"
    path.write_text("l,b,vr (m/s)\n1,2,1500\n1,2,-250\n")
    np.testing.assert_allclose(read_velocities(path), [1.5, -0.25])
    path.write_text("10.5\n-3\n7\n")
    np.testing.assert_allclose(read_velocities(path), [10.5, -3, 7])
    path.write_text("l,vr\n1,5\n2,\n3,4\n")
    with pytest.raises(ValueError, match="not a number"):
        read_velocities(path)


@pytest.mark.parametrize(("size", "tolerance"), [(300, 1e-12), (30_000, 1e-4)])
def test_the_kernel_estimate_is_broadened_by_each_error(size, tolerance):
    sample = np.random.default_rng(0).normal(30, 40, size)
    velocity, error = np.array([0.0, 55, 90]), np.array([0.0, 4, 20])
    direct = stats.norm.pdf(velocity, sample[:, None], np.hypot(3, error)).mean(axis=0)
    np.testing.assert_allclose(
        kde_log_density(velocity, error, sample), np.log(direct), atol=tolerance
    )
    assert np.isfinite(kde_log_density([1e4], [1.0], sample)).all()


def test_the_foreground_reflects_the_suns_motion():
    # Towards the north Galactic pole only vertical motion shows; towards l = 90, the lags do.
    np.testing.assert_allclose(
        milky_way_gaussians(192.85948, 27.12825), [[-7.25] * 3, [20, 40, 90]], atol=0.01
    )
    np.testing.assert_allclose(
        milky_way_gaussians(318.00438, 48.32963)[0], [-27.24, -62.24, -245.24], atol=0.01
    )


def test_a_profile_is_not_misread_for_swapped_columns_or_a_spreadsheet_error(tmp_path):
    path = tmp_path / "profile.csv"
    path.write_text("density,radius\n9,1\n4,2\n1,3\n")
    np.testing.assert_array_equal(read_profile(path, "arcmin"), [[1, 2, 3], [9, 4, 1]])
    path.write_text("radius,density\n#DIV/0!,9\n2,4\n3,1\n4,0.5\n")
    with pytest.raises(ValueError, match="line 2"):
        read_profile(path, "arcmin")
