"""The properties that NumPyro asks of a distribution, for each of ours.

Compiling dominates the cost. So the tests share one set of shapes and call the methods eagerly,
which lets each compiled kernel serve all of them.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.infer.util import log_density
from scipy import stats

from jaxnearnormal import distributions as ours
from tests.core.compilation import light_compilation  # noqa: F401

STARS = 150
X = np.linspace(-2, 2, 2 * STARS).reshape(2, STARS)
ERRORS = np.linspace(0.1, 0.9, STARS)

pytestmark = pytest.mark.usefixtures("light_compilation")


class Case(NamedTuple):
    cls: Any
    shape: dict
    fixed: tuple = ()

    @property
    def parameters(self):
        return {"loc": 0.3, "scale": 1.2, "error": ERRORS, **self.shape}

    def __call__(self, **changes):
        return self.cls(**{**self.parameters, **dict(self.fixed), **changes})


SYMMETRIC = {"a": 1.1, "b": 1.3, "w0": -0.1}
SKEWED = {**SYMMETRIC, "delta": 0.3}
CASES = {
    "uniform": Case(ours.UniformNormal, SKEWED),
    "cosine": Case(ours.CosineNormal, SKEWED),
    "laplace": Case(ours.LaplaceNormal, SKEWED),
    "gaussian": Case(ours.GaussianNormal, SKEWED),
    "gamma": Case(ours.GammaNormal, {**SKEWED, "beta": 1.6}),
    "double-gamma": Case(ours.DoubleGammaNormal, {**SKEWED, "beta": 0.7}),
    "voigt": Case(ours.Voigt, SYMMETRIC),
    "symmetric": Case(ours.NearNormal, {"h4": -0.06}),
    "skewed": Case(ours.NearNormal, {"h3": 0.08, "h4": 0.02}),
    "paper": Case(ours.NearNormal, {"h3": 0.04, "h4": 0.08}, (("calibration", "paper"),)),
    "scale-mixture": Case(ours.ScaleMixtureNormal, {"h4": 0.07}),
    "truncated": Case(ours.TruncatedNearNormal, {"h4": 0.05, "low": -2.5, "high": 3.0}),
    "series": Case(ours.GaussHermite, {"h3": 0.05, "h4": 0.1}),
}


def cases(*quick, among=CASES):
    marked = [
        pytest.param(CASES[n], id=n, marks=() if n in quick else pytest.mark.slow) for n in among
    ]
    return pytest.mark.parametrize("case", marked)


def tolerance(dtype):
    return 1e-10 if dtype is np.float64 else 2e-4


def key():
    return jax.random.key(0)


@cases(*CASES)
def test_arguments_and_pytree(case):
    d = case()
    assert (d.batch_shape, d.event_shape) == ((STARS,), ())
    assert d.has_rsample
    assert set(case.parameters) <= set(d.arg_constraints) == set(d.reparametrized_params)
    shapes = {**dict.fromkeys(case.parameters, ()), "loc": (3, 1), "error": (4,)}
    assert case.cls.infer_shapes(**shapes) == ((3, 4), ())
    assert np.all(d.support(X))
    assert d.support(dist.biject_to(d.support)(-5.0))

    leaves, structure = jax.tree.flatten(d)
    copy = jax.tree.unflatten(structure, leaves)
    assert type(copy) is case.cls
    assert vars(copy).keys() >= vars(d).keys()
    jax.tree.map(lambda _: object(), d)  # JAX unflattens with placeholders

    for name, value in {"scale": 0.0, "error": -1.0, "loc": np.nan}.items():
        with pytest.raises(ValueError, match=name):
            case(**{name: value}, validate_args=True)
        with pytest.raises(ValueError, match=name):  # constants are known under jit too
            jax.eval_shape(partial(case, **{name: value}, validate_args=True))


@cases("laplace")
def test_shapes_and_types(case):
    """Only the error and one shape parameter are batched, on different axes."""
    dtype = np.float32  # which no constant may promote, although float64 is on
    name, value = next(iter(case.shape.items()))

    def everything(error, parameter):
        d = case(error=error, **{name: parameter})
        x = d.sample(key(), (2,))
        pointwise = [x, d.log_prob(x), d.cdf(x), d.log_cdf(x), d.log_survival(x), d.icdf(x)]
        return (
            pointwise,
            [d.log_prob(error), d.mean, d.variance],
            d.characteristic_function(x),
        )

    pointwise, batched, transform = jax.eval_shape(
        everything, np.ones(4, dtype), np.full((3, 1), value, dtype)
    )
    assert {(x.shape, x.dtype.type) for x in pointwise} == {((2, 3, 4), dtype)}
    assert {(x.shape, x.dtype.type) for x in batched} == {((3, 4), dtype)}
    assert (transform.shape, transform.dtype) == ((2, 3, 4), np.result_type(dtype, 1j))


@cases("laplace")
def test_an_integer_value_keeps_the_precision(case):
    result = jax.eval_shape(lambda error: case(error=error).log_prob(1), ERRORS.astype(np.float32))
    assert result.dtype == np.float32


@cases("laplace", "truncated")
def test_numpy_data_with_traced_parameters(case):
    change = np.zeros(len(case.parameters))
    assert jax.eval_shape(lambda change: moved(case, change).log_prob(X), change).shape == X.shape


@cases("laplace")
def test_draws_cdf_and_icdf_agree(case, dtype):
    d = case(error=ERRORS.astype(dtype))
    x = np.array(d.sample(key(), (2,)))
    q = np.array(d.cdf(x))
    assert x.dtype == q.dtype == dtype
    assert stats.kstest(q.ravel(), "uniform").pvalue > 1e-3
    back = np.array(d.icdf(q))
    assert_allclose(back[q < 0.99], x[q < 0.99], rtol=tolerance(dtype), atol=tolerance(dtype))

    step = 1e-5 if dtype is np.float64 else 1e-2
    slope = (np.array(d.cdf(x + step)) - np.array(d.cdf(x - step))) / (2 * step)
    inside = (q > 0.01) & (q < 0.99)
    assert_allclose(slope[inside], np.exp(d.log_prob(x))[inside], atol=tolerance(dtype))


def moved(case, change):
    """The distribution with every parameter multiplied by 1 + its element of ``change``."""
    items = zip(case.parameters.items(), change, strict=True)
    return case(**{name: jnp.asarray(value, x.dtype) * (1 + x) for (name, value), x in items})


def check_gradient(function, size, dtype, direction=1.0):
    """Reverse mode against a central difference along one random direction."""
    direction = (direction * np.random.default_rng(1).normal(size=size)).astype(dtype)
    gradient = np.array(jax.grad(function)(np.zeros(size, dtype)))
    with jax.enable_x64(True):
        step = 1e-6 * direction.astype(float)
        difference = float(function(jnp.array(step)) - function(jnp.array(-step))) / 2e-6
    assert np.isfinite(gradient).all()
    assert_allclose(gradient @ direction, difference, rtol=1e-6 if dtype is np.float64 else 1e-3)
    return gradient


@cases()
def test_gradient_of_log_prob(case, dtype):
    def total(change):
        return moved(case, change).log_prob(jnp.array(X, change.dtype)).sum()

    check_gradient(total, len(case.parameters), dtype)


@cases(among=[name for name in CASES if "a" in CASES[name].shape])
def test_gradient_of_sample_along_its_path(case):
    def total(change):
        return moved(case, change).sample(key(), (2,)).sum()

    # The gamma sampler rejects, so its derivative in beta does not follow the key.
    follows_key = np.array([name != "beta" for name in case.parameters])
    gradient = check_gradient(total, follows_key.size, np.float64, follows_key)
    assert (gradient != 0).all()


@cases(among=["skewed", "paper", "scale-mixture", "truncated", "series"])
def test_gradient_of_sample_at_its_quantile(case):
    """Without error, these draws move so as to keep their cdf."""
    case = case._replace(shape={**case.shape, "error": np.zeros(STARS)})
    direction = np.random.default_rng(1).normal(size=len(case.parameters))
    x, tangent = jax.jvp(
        lambda change: moved(case, change).sample(key(), (2,)), (0 * direction,), (direction,)
    )
    above, below = (moved(case, jnp.array(step * direction)).cdf(x) for step in (1e-6, -1e-6))
    assert_allclose(tangent * np.exp(case().log_prob(x)), (below - above) / 2e-6, atol=1e-8)


@cases(among=["skewed"])
def test_implicit_gradients_of_draws_are_unbiased(case):
    """They differ from finite differences with one key, but average to the slopes of moments."""
    count = 50_000

    def both(shape):
        d = case(error=0.3, **shape)
        x = d.sample(key(), (count,))
        return x + x**2, d.mean + d.variance + d.mean**2

    slopes, expected = jax.jit(jax.jacfwd(both))(case.shape)
    for name in case.shape:
        uncertainty = slopes[name].std() / np.sqrt(count)
        assert abs(slopes[name].mean() - expected[name]) < 4 * uncertainty
        assert uncertainty < 0.05 * abs(expected[name])


@cases("laplace")
def test_expand_to_event_and_mask(case, dtype):
    d, x = case(error=ERRORS.astype(dtype)), X.astype(dtype)
    wide, plain, keep = d.expand((2, STARS)), np.array(d.log_prob(x)), ERRORS < 0.5
    draws = np.array(wide.sample(key()))
    assert draws.shape == (2, STARS)
    assert abs(stats.spearmanr(*draws).statistic) < 0.3
    assert_allclose(wide.log_prob(x), plain)
    assert_allclose(wide.to_event(1).log_prob(x), plain.sum(1), rtol=tolerance(dtype))
    assert_allclose(wide.mask(keep).log_prob(x), plain * keep)


@cases("laplace")
def test_returned_from_jit_and_vmap(case):
    expected = case().log_prob(X)
    assert_allclose(jax.jit(lambda error: case(error=error))(ERRORS).log_prob(X), expected)
    each = jax.vmap(lambda error: case(error=error))(ERRORS)
    mapped = jax.jit(jax.vmap(lambda d, x: d.log_prob(x)))(each, X.T)
    assert_allclose(mapped.T, expected, rtol=1e-12)


@cases()
def test_plate_and_predictive(case):
    def model(data=None):
        with numpyro.plate("stars", STARS), numpyro.plate("epochs", 2):
            numpyro.sample("v", case(), obs=data)

    assert_allclose(log_density(model, (X,), {}, {})[0], case().log_prob(X).sum())
    draws = Predictive(model, num_samples=1)(key())["v"]
    assert draws.shape == (1, 2, STARS)
    assert np.unique(draws).size == draws.size
    assert jax.eval_shape(Predictive(model, num_samples=5), key())["v"].shape == (5, 2, STARS)


@cases()
def test_mixture_and_censoring(case):
    d, censored = case(), ERRORS < 0.5
    log_prob, cdf = np.array(d.log_prob(X)), np.array(d.cdf(X))
    weights = dist.Categorical(np.array([0.7, 0.3]))
    components = [d, dist.Normal(np.zeros(STARS), 5.0)]
    mixture = dist.MixtureGeneral(weights, components, support=dist.constraints.real)
    expected = 0.7 * np.exp(log_prob) + 0.3 * stats.norm.pdf(X, 0, 5)
    assert_allclose(np.exp(mixture.log_prob(X)), expected)

    left = dist.LeftCensoredDistribution(d, censored, validate_args=False)
    right = dist.RightCensoredDistribution(d, censored, validate_args=False)
    between = dist.IntervalCensoredDistribution(d, *np.zeros((2, STARS)), validate_args=False)
    assert_allclose(left.log_prob(X), np.where(censored, np.log(cdf), log_prob))
    assert_allclose(right.log_prob(X), np.where(censored, np.log1p(-cdf), log_prob))
    bounds = np.stack([X, X + 0.5], axis=-1)
    assert_allclose(between.log_prob(bounds), np.log(d.cdf(X + 0.5) - cdf))


@cases()
def test_svi_with_optax(case):
    """Maximum likelihood for the location, from a start one scale away."""
    data = case().sample(key(), (2,))
    only_loc = np.array([name == "loc" for name in case.parameters])

    def model():
        change = numpyro.param("change", -4.0) * only_loc
        numpyro.sample("v", moved(case, change), obs=data)

    svi = SVI(model, lambda: None, optax.sgd(8 / STARS), Trace_ELBO())
    state = svi.init(key())
    for _ in range(8):
        state, _ = svi.update(state)
    assert abs(svi.get_params(state)["change"]) < 1
