"""The velocity distributions that the members can be given."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from numpyro.distributions import Distribution, Normal

from jaxnearnormal.core import scale_mixture
from jaxnearnormal.distributions import GaussHermite, NearNormal, ScaleMixtureNormal


class Family(NamedTuple):
    make: Callable[..., Distribution]
    """Takes ``loc``, ``scale``, ``error``, ``calibration``, and any ``h3`` and ``h4``."""
    h4_range: tuple[float, float] | None = None
    """Of the default prior."""
    h4_limits: tuple[float, float] | None = None
    most_kurtosis: float = math.inf
    """The ceiling of its excess kurtosis."""
    skewed: bool = False


def _uncalibrated(kind: type[Distribution], calibration: str, **arguments: Any) -> Distribution:
    return kind(**arguments, validate_args=False)


def _gaussian(loc: Any, scale: Any, error: Any, calibration: str) -> Distribution:
    return Normal(loc, jnp.sqrt(scale * scale + error * error), validate_args=False)


# A hair inside the kernels' limits, where the Gaussian core vanishes. The Gauss-Hermite series
# is non-negative up to 0.816, but has three peaks long before.
_RANGE = (-0.1877, 0.1454)
_MIXTURE = (_RANGE[0], round(scale_mixture.H4_MAX - 1e-4, 4))
FAMILIES = {
    "near-normal": Family(
        partial(NearNormal, validate_args=False), _RANGE, _RANGE, 3.0, skewed=True
    ),
    "scale-mixture": Family(
        partial(_uncalibrated, ScaleMixtureNormal), _MIXTURE, _MIXTURE, scale_mixture.KURTOSIS_MAX
    ),
    "gaussian": Family(_gaussian),
    "gauss-hermite": Family(partial(_uncalibrated, GaussHermite), (0.0, 0.3), (0.0, 0.816), 4 / 7),
}
