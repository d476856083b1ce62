"""The orbit library, and what it makes of each star's epochs."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import logsumexp

from jaxnearnormal.catalogs import Epochs
from jaxnearnormal.dynamics.binaries import OrbitDistribution, Orbits, library
from jaxnearnormal.kinematics.parts.binaries.classes import choose_edges
from jaxnearnormal.kinematics.parts.binaries.evidence import weigh_orbits
from tests.kinematics.kepler import orbital_velocities

DEFAULT = OrbitDistribution()
EDGES = (4.7, 10.7)


def one_star(velocity, error, time, floors=(0.0,)):
    epochs = Epochs(np.zeros(len(velocity), int), velocity, error, time)
    table = weigh_orbits(epochs, 1, DEFAULT, EDGES, floors)
    return table._make(column[0] for column in table)


@pytest.mark.parametrize("e", [0.0, 0.4, 0.9, 0.995])
def test_velocities_follow_newtons_law(e):
    def pull(_, state):
        return [*state[2:], *(-state[:2] / np.hypot(*state[:2]) ** 3)]

    time = np.pi * np.linspace(0, 1, 200) ** 4
    start = [1 - e, 0, 0, np.sqrt((1 + e) / (1 - e))]
    path = solve_ivp(pull, (0, np.pi), start, "DOP853", time, rtol=1e-10, atol=1e-12).y
    expected = path[2] * np.sin(1.0) + path[3] * np.cos(1.0)
    amplitude = (1 - e**2) ** -0.5
    orbit = Orbits(*np.array([[2 * np.pi], [e], [amplitude], [1.0], [0.0]]))
    assert_allclose(orbit.velocity(time + 2000 * np.pi), expected, atol=1e-4 * amplitude)


@pytest.mark.parametrize("options", [{}, {"mass": 2.0, "pericentre": 0.05, "period": (3.0, 1.5)}])
def test_library_and_draws_match_separate_code(options):
    rng, days = np.random.default_rng(0), np.array([[0.0], [300.0]])
    expected = orbital_velocities(rng, days + np.zeros(40_000), **options)
    distribution = OrbitDistribution(**options)
    orbits, weight = library(distribution)
    drawn = distribution.draw(40_000, rng).velocity(days)
    for mix in ([1, 0], [1, -1]):
        assert stats.ks_2samp(mix @ expected, mix @ drawn).pvalue > 1e-3
        for speed in (0.3, 3.0, 12.0):
            share = (abs(mix @ expected) > speed).mean()
            found = weight @ (abs(mix @ orbits.velocity(days)) > speed)
            assert found == pytest.approx(share, abs=4 * np.sqrt(share / 40_000))


def test_library_is_the_same_every_time():
    first = library(DEFAULT)
    library.cache_clear()
    assert_array_equal(first[0], library(DEFAULT)[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": 0}, "binary_mass"),
        ({"pericentre": float("nan")}, "binary_pericentre"),
        ({"period": (4.8,)}, "binary_period"),
        ({"period": (0.0, 0.1)}, "almost no orbit"),
    ],
)
def test_impossible_orbits_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        OrbitDistribution(**options)


@pytest.fixture(scope="module")
def brute_force():
    days = np.array([0.0, 40.0, 370.0])
    return days, orbital_velocities(np.random.default_rng(1), days[:, None] + np.zeros(150_000))


@pytest.mark.parametrize("velocity", [[1.0, 0.2, 0.5], [0.0, 1.0, 5.0], [6.0, 2.0, -4.0]])
def test_evidence_matches_a_direct_average_over_orbits(velocity, brute_force):
    """The joint density of the epochs, for a Gaussian galaxy, with no split into two factors."""
    (days, motion), error, floors = brute_force, np.array([0.7, 1.5, 1.0]), (0.0, 1.5)
    table = one_star(velocity, error, days, floors)
    found, exact = [], []
    for row, floor in enumerate(floors):
        for centre in (0.0, 7.0):
            joint = stats.multivariate_normal([centre] * 3, np.diag(error**2 + floor**2) + 9)
            binary = logsumexp(joint.logpdf(velocity - motion.T)) - np.log(motion.shape[1])
            exact.append([joint.logpdf(velocity), binary])
            mean = np.average(velocity, weights=error**-2) + table.shift[row]
            variance = 9 + 1 / (error**-2).sum() + table.gain[row] * floor**2
            widths = np.sqrt(variance + np.exp(table.log_variance[row]))
            terms = table.log_class[row] + stats.norm.logpdf(mean - table.mean[row], centre, widths)
            single = table.log_single[row] + stats.norm.logpdf(mean, centre, variance**0.5)
            found.append(table.log_changes[row] + np.array([single, logsumexp(terms)]))
    miss = np.subtract(found, exact)
    assert_allclose(miss[:, 0], miss[0, 0], atol=1e-9)
    # One Gaussian stands for each class, which costs most for a star that plainly varies.
    assert_allclose(miss[:, 1], miss[0, 0], atol=0.25 if np.ptp(velocity) > 5 else 0.1)


def test_repeats_at_one_time_say_nothing():
    once, twice = one_star([3.0], [1.0], [10.0]), one_star([2.5, 3.5], [1.0, 1.0], [10.0, 10.0])
    assert_allclose(np.exp(twice.log_class), np.exp(once.log_class), atol=1e-3)
    assert_allclose(twice.log_variance[:, :2], once.log_variance[:, :2], atol=0.1)


@pytest.mark.parametrize(
    ("velocity", "error", "time"),
    [
        ([0.0, 400.0], 0.5, [0.0, 300.0]),
        ([0.0, 30.0], 0.01, [5.0, 5.0]),
        (10 * np.sin(np.arange(40.0) ** 2), 0.1, 50 * np.arange(40.0)),
    ],
)
def test_repeats_that_no_orbit_fits_leave_a_broad_offset(velocity, error, time):
    table = one_star(velocity, error, time, (0.0, 0.1))
    assert all(np.isfinite(column).all() for column in table)
    assert table.erratic.min() > 0.99
    width = np.exp(table.log_variance[0, -1] / 2)
    assert width > 0.8 * np.std(velocity) / np.sqrt(len(velocity))


def test_undated_repeats_still_tell_a_variable_from_a_steady_star():
    assert np.exp(one_star([0.0, 9.0], 0.5, None).log_single) < 1e-6
    assert 0.5 < np.exp(one_star([0.0, 0.3], 0.5, [3.0, np.nan]).log_single) < 0.6


def test_colder_and_larger_samples_get_more_classes():
    counts = [1 + len(choose_edges(DEFAULT, *case)) for case in [(8, 2500), (3, 1000), (1, 1000)]]
    assert counts == [2, 3, 4]
