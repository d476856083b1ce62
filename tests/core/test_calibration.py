import jax
import numpy as np
import pytest
from numpy.polynomial.hermite import hermval

from jaxnearnormal.core.calibration import H4_MAX, H4_MIN, symmetric_shape
from jaxnearnormal.core.densities.symmetric import log_density
from jaxnearnormal.core.special import fitted
from tools import fit_symmetric

shape_of = jax.jit(symmetric_shape, static_argnums=1)


def true_h2_h4(h4, calibration="exact"):
    """Project the density on the Gauss-Hermite functions in real space."""
    w = np.linspace(-9, 9, 6001)[:, None]
    weight = np.exp(log_density(w, 0, 1, shape_of(np.array(h4), calibration)) - w**2 / 2)
    h2 = (weight * hermval(w, [0, 0, 1])).sum(0) / np.sqrt(8)
    h4 = (weight * hermval(w, [0, 0, 0, 0, 1])).sum(0) / np.sqrt(384)
    return h2 / weight.sum(0), h4 / weight.sum(0)


def test_exact_calibration_gives_the_h4_asked_for():
    x = np.linspace(0, 0.9995, 80) ** 2
    asked = np.concatenate([H4_MIN * x, H4_MAX * x, [1e-12, -1e-12, 1e-7, -1e-7]])
    h2, h4 = true_h2_h4(asked)
    assert np.abs(h2).max() < 1e-10
    assert np.abs(h4 - asked).max() < 1e-10


def test_exact_calibration_matches_root_finding():
    h4, a, b = np.array(
        [
            (-0.18, 12.8496595418, 9.1990474437),
            (-0.05, 2.1108979790, 1.6997766079),
            (-0.001, 0.6316713523, 1.0668187216),
            (0.001, 0.2204213109, 1.0446539758),
            (0.05, 1.1617541635, 1.6317404237),
            (0.14, 8.6915732523, 8.1708647936),
        ]
    ).T
    shape = shape_of(h4, "exact")
    width2 = shape.spread * np.where(h4 < 0, 6, 1)
    np.testing.assert_allclose(shape.core**-0.5, b, rtol=2e-9)
    np.testing.assert_allclose(np.sqrt(width2 / shape.core), a, rtol=2e-9)


def test_paper_calibration_has_the_known_errors_of_table_1():
    h2, h4 = true_h2_h4([0.001, 0.01, -0.001, -0.01], "paper")
    np.testing.assert_allclose(h2, [0.0004, 0.0011, -0.00125, -0.0029], atol=5e-5)
    np.testing.assert_allclose(h4, [0.00017, 0.0076, -0.00063, -0.00755], rtol=0.03)


@pytest.mark.parametrize("calibration", ["exact", "paper"])
def test_h4_outside_the_range_has_no_density(calibration):
    shape = shape_of(np.array([H4_MIN - 1e-9, H4_MAX + 1e-9, 1.0, -1.0, np.nan]), calibration)
    assert np.isnan(log_density(0.3, 0, 1, shape, 1.0)).all()


def test_unknown_calibration_is_named():
    with pytest.raises(ValueError, match="'exact' or 'paper'"):
        symmetric_shape(0.0, "table")


@pytest.mark.slow
def test_the_generator_reproduces_the_stored_coefficients():
    for name, value in fit_symmetric.generate().items():
        np.testing.assert_allclose(
            jax.tree.leaves(value), jax.tree.leaves(getattr(fitted, name)), rtol=1e-13
        )
