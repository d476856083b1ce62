import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxnearnormal.kinematics import simulate_fornax


def test_binaries_and_motions_are_added_to_the_same_stars():
    plain, moving = simulate_fornax(2000), simulate_fornax(2000, binaries=0.5, proper_motion=True)
    assert_array_equal(moving.radius, plain.radius)
    assert_array_equal(moving.index, plain.index)
    assert (moving.velocity != plain.velocity).mean() == pytest.approx(0.5, abs=0.04)
    assert np.nanmedian(moving.pmdec) == pytest.approx(-0.413, abs=0.04)
    assert np.isnan(moving.pmra).mean() == pytest.approx(0.1, abs=0.025)


def test_epochs_of_single_stars_scatter_by_their_errors():
    catalog = simulate_fornax(2000, epochs=3)
    epochs = catalog.epochs
    misfit = ((epochs.velocity - catalog.velocity[epochs.star]) / epochs.error) ** 2
    assert misfit.sum() / 4000 == pytest.approx(1, abs=0.08)


def test_two_populations_have_their_stated_dispersion():
    catalog = simulate_fornax(40_000, populations=2, proper_motion=True)
    truth = catalog.source["truth"]
    member = np.hypot(catalog.pmra - 0.376, catalog.pmdec + 0.413) < 0.3
    scale = np.interp(catalog.radius, truth["radius"], truth["dispersion"])
    standard = ((catalog.velocity - 55.3) / np.hypot(scale, catalog.error))[member]
    inner = catalog.radius[member] < 12
    assert_allclose([standard[inner].std(), standard[~inner].std()], 1, atol=0.03)
    assert (
        np.nanmean(catalog.index[member][inner]) > np.nanmean(catalog.index[member][~inner]) + 0.03
    )


@pytest.mark.parametrize("option", [{"binaries": 2}, {"epochs": 0}, {"populations": 4}])
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        simulate_fornax(10, **option)
