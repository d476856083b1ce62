import jax
import numpy as np
import pytest

from jaxnearnormal.kinematics import MixtureModel, simulate_fornax
from tests.core.compilation import light_compilation  # noqa: F401


@pytest.mark.slow
@pytest.mark.usefixtures("light_compilation")
@pytest.mark.parametrize("knots", [4, 1])
def test_the_sampled_likelihood_of_a_rotating_model_follows_the_exact_one(knots):
    options = {"rotation": True, "knots": knots, "foreground": np.linspace(-150, 250, 100)}
    model = MixtureModel.from_catalog(simulate_fornax(2600), **options)
    sampled = model.map(lambda part: part.for_sampling())
    assert sampled.start.keys() == model.start.keys()
    rng = np.random.default_rng(0)
    draws = {n: np.stack([p.first_value()] * 20) for n, p in model.priors.items()}
    draws |= {n: np.exp(draws[n]) for n, prior in model.priors.items() if prior.log}
    # About as wide as Fornax's posterior, and across h4 = 0.
    draws["h4"] = rng.normal(0.02, 0.025, (20, knots))
    draws["h3_fraction"] = rng.normal(0, 0.2, (20, knots))
    draws["h4"][0] = draws["h3_fraction"][0] = 0

    @jax.jit
    def totals(model):
        return jax.lax.map(lambda p: model.log_likelihood(p, model.stars).sum(), draws)

    difference = totals(sampled) - totals(model)
    # A scatter of d in the log-likelihood moves no estimate by more than d of its own error.
    assert np.sqrt(np.mean(difference**2)) < (0.05 if knots > 1 else 1e-4)
