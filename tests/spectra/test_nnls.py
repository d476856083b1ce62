import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize

from jaxnearnormal.spectra.nnls import nnls


def test_it_reaches_scipys_minimum_from_any_start_with_nearly_equal_columns():
    rng, solve = np.random.default_rng(0), jax.jit(nnls)
    for trial in range(200):
        design = rng.normal(size=(60, 1)) + 10 ** rng.uniform(-4, 1) * rng.normal(size=(60, 20))
        design[:, 0] = design[:, 1]
        data = design @ rng.normal(0.3, 1, 20) + 0.01 * rng.normal(size=60)
        gram = design.T @ design
        start = trial % 2 * np.maximum(rng.normal(size=20), 0)
        found = np.asarray(solve(gram + 1e-14 * gram.max() * np.eye(20), design.T @ data, start))
        assert found.min() >= 0
        expected = optimize.nnls(design, data)[1]
        assert_allclose(np.linalg.norm(design @ found - data), expected, rtol=1e-7)
