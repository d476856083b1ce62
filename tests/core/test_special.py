import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np

from jaxnearnormal.core import special


def test_mills_ratio_and_remainder_are_accurate_everywhere(dtype):
    z = np.concatenate([np.linspace(0, 30, 241), np.logspace(1.5, 18, 40)]).astype(dtype)
    with mp.workdps(120):
        ratio = [mp.ncdf(-mp.mpf(v)) / mp.npdf(mp.mpf(v)) for v in z.tolist()]
        remainder = [float(1 / m - v) for m, v in zip(ratio, z.tolist(), strict=True)]
    tolerance = 8 * np.finfo(dtype).eps
    np.testing.assert_allclose(jax.jit(special.mills_ratio)(z), np.float64(ratio), rtol=tolerance)
    np.testing.assert_allclose(jax.jit(special.mills_remainder)(z), remainder, rtol=tolerance)


def test_log_ndtr_and_its_slope_in_both_tails(dtype):
    z = np.array([-1e4, -300, -26.6, -9.3, -1, 0, 0.5, 3, 8], dtype)
    with mp.workdps(50):
        value = [float(mp.log(mp.ncdf(v))) for v in z.tolist()]
        slope = [float(mp.npdf(v) / mp.ncdf(v)) for v in z.tolist()]
    ours = jax.jit(jax.vmap(jax.value_and_grad(special.log_ndtr)))(z)
    np.testing.assert_allclose(ours, [value, slope], rtol=100 * np.finfo(dtype).eps)


def test_log_matches_the_library_including_its_edge_cases():
    rng = np.random.default_rng(0)
    x = np.concatenate(
        [
            10 ** rng.uniform(-307, 308, 20000),
            1 + rng.normal(size=20000) * 10 ** rng.uniform(-15, -1, 20000),
            [1, 0, -1, np.inf, -np.inf, np.nan],
        ]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(special.log)(x), np.log(x), rtol=4.5e-16)
    assert jax.grad(jax.grad(special.log))(jnp.asarray(2.0)) == -0.25


def test_exp_matches_the_library_down_to_underflow():
    rng = np.random.default_rng(0)
    x = np.concatenate([-(10 ** rng.uniform(-18, 2.85, 20000)), [0, -800, -1e300, -np.inf, np.nan]])
    np.testing.assert_allclose(jax.jit(special.exp_nonpositive)(x), np.exp(x), rtol=7e-16)
    assert jax.grad(jax.grad(special.exp_nonpositive))(jnp.asarray(0.0)) == 1
