from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnearnormal.core import near_normal
from jaxnearnormal.core.blocks import sum_over_stars

POINT = np.array([0.3, 1.4, 0.05])


def log_prob(parameters, stars):
    loc, scale, tail = parameters
    variance = scale**2 + stars["error"] ** 2
    square = (stars["velocity"] - loc) ** 2 / variance
    return -jnp.log1p(tail * square) / (2 * tail) - jnp.log(variance) / 2


def draw(count):
    rng = np.random.default_rng(count)
    return {"velocity": rng.normal(size=count), "error": rng.uniform(0, 1, count)}


@partial(jax.jit, static_argnums=0)
def to_second_order(total, point, stars):
    return (
        total(point, stars),
        jax.grad(total)(point, stars),
        jax.hessian(total)(point, stars),
        jax.jacrev(jax.grad(total))(point, stars),
    )


@pytest.mark.parametrize("count", [16, 17, 48])
@pytest.mark.slow
def test_value_gradient_and_hessian_are_those_of_a_plain_sum(count):
    ours = to_second_order(partial(sum_over_stars, log_prob, block_size=16), POINT, draw(count))
    plain = to_second_order(lambda *arguments: log_prob(*arguments).sum(), POINT, draw(count))
    for found, expected in zip(ours, plain, strict=True):
        assert_allclose(found, expected, rtol=1e-12)


def test_closures_and_integers_survive_vmap_and_a_gradient_outside_jit():
    stars = draw(40)

    def total(summer, point, weight):
        def weighted(parameters, block):
            return parameters["copies"] * weight * log_prob(parameters["point"], block)

        return summer(weighted, {"point": point, "copies": 2}, stars)

    def gradients(summer):
        gradient = jax.grad(jax.jit(partial(total, summer)), (0, 1))
        return jax.jit(jax.vmap(gradient))(np.stack([POINT, 2 * POINT]), np.array([0.5, 3.0]))

    ours = gradients(partial(sum_over_stars, block_size=16))
    plain = gradients(lambda function, *arguments: function(*arguments).sum())
    for found, expected in zip(ours, plain, strict=True):
        assert_allclose(found, expected, rtol=1e-12)


def test_several_values_for_each_star_are_all_counted_once():
    stars = np.arange(40.0).reshape(10, 4)
    assert sum_over_stars(jnp.multiply, 2.0, stars, block_size=4) == 2 * stars.sum()


@pytest.mark.parametrize("block_size", [4, 100])
def test_stars_are_constants(block_size):
    total = partial(sum_over_stars, jnp.multiply, block_size=block_size)
    by_parameter, by_star = jax.jit(jax.grad(total, (0, 1)))(2.0, np.arange(10.0))
    assert by_parameter == 45
    assert not by_star.any()


def test_working_memory_does_not_grow_with_the_stars():
    def working_bytes(count):
        column = jax.ShapeDtypeStruct((count,), float)
        both = jax.jit(jax.value_and_grad(partial(sum_over_stars, log_prob)))
        compiled = both.lower(POINT, {"velocity": column, "error": column}).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    # Only each block's totals are kept, which is far less than a byte a star.
    assert working_bytes(10**8) - working_bytes(10**5) < 10**8 / 100


@pytest.mark.slow
def test_float32_stays_accurate_on_millions_of_stars():
    def density(parameters, stars):
        loc, scale, h4 = parameters
        return near_normal.log_density(stars["velocity"], loc, scale, h4=h4, error=stars["error"])

    stars, point = jax.tree.map(np.float32, (draw(4_000_003), POINT))
    both = jax.jit(jax.value_and_grad(partial(sum_over_stars, density)))
    expected = both(*jax.tree.map(np.float64, (point, stars)))
    with jax.enable_x64(False):
        value, gradient = both(point, stars)
    assert value.dtype == gradient.dtype == np.float32
    assert_allclose(value, expected[0], rtol=3e-7)
    assert_allclose(gradient, expected[1], rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "stars", "block_size", "message"),
    [
        (jnp.multiply, np.ones(5), 0, "at least 1"),
        (jnp.multiply, (np.ones(5), np.ones(6)), 2, "one row for each star"),
        (jnp.multiply, 1.0, 2, "one row for each star"),
        (lambda _, stars: stars.sum(), np.ones(5), 2, "must return one row"),
    ],
)
def test_misuse_is_named(function, stars, block_size, message):
    with pytest.raises(ValueError, match=message):
        sum_over_stars(function, 1.0, stars, block_size=block_size)
