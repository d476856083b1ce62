"""Arguments that several experiments share."""

import numpy as np

from jaxnearnormal.dynamics import DynamicalModel
from jaxnearnormal.dynamics.checks import check_integer


def as_model(model: str | DynamicalModel) -> DynamicalModel:
    return model if isinstance(model, DynamicalModel) else DynamicalModel.preset(model)


def mock_seeds(seed: int, mocks: int) -> list[int]:
    """A seed for each mock. Neighbouring values of ``seed`` share no mock."""
    check_integer("seed", seed, 0)
    check_integer("mocks", mocks, 2)
    return np.random.default_rng(seed).integers(2**31, size=mocks).tolist()
