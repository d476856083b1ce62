"""The model of one spectrum, with its linear parameters solved for.

The spectrum is ``(1 + multiplicative polynomial) * broadened templates + additive polynomial``.
Two vectors describe the rest. *Parameters* are (V, sigma, h3, h4, ..., multiplicative
coefficients), with V and sigma in template pixels. *Coordinates* map onto them from a box: they
hold log sigma and, for the near-normal family, h3 as a fraction of its limit.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnearnormal.spectra import _losvd
from jaxnearnormal.spectra._nnls import nnls, solve_subset

_STEP = 1e-7


class Layout(NamedTuple):
    """What fixes the compiled program, besides the shapes of arrays."""

    family: _losvd.Family
    order: int
    size: int  # of the FFT
    first: int  # the template pixel that starts the spectrum
    ratio: int  # template pixels per spectrum pixel

    @property
    def has_curved_region(self) -> bool:
        return self.family == "near-normal" and self.order > 2


class Basis(NamedTuple):
    """What all spectra on one grid share. Functions of wavelength are rows."""

    templates: np.ndarray  # real FFTs, of unit root-mean-square flux
    additive: np.ndarray
    multiplicative: np.ndarray
    extra_sigma: np.ndarray
    lower: np.ndarray  # the box of coordinates
    upper: np.ndarray


class Observation(NamedTuple):
    """One spectrum in units of its noise, with the additive polynomials projected out."""

    weight: Array  # 1 / noise, and 0 where masked
    polynomials: Array  # orthonormal rows
    data: Array

    def whiten(self, rows: Array) -> Array:
        rows = rows * self.weight
        return rows - (rows @ self.polynomials.T) @ self.polynomials


class Evaluation(NamedTuple):
    """The best linear parameters at one point, and the Gauss-Newton terms in the parameters."""

    chi2: Array
    weights: Array
    stars: Array  # the model without its additive polynomial
    descent: Array  # -1/2 the gradient of chi2
    curvature: Array  # 1/2 its Hessian, with the linear parameters free to follow


def observe(basis: Basis, flux: Array, weight: Array) -> Observation:
    polynomials = basis.additive * weight
    if polynomials.size:
        polynomials = jnp.linalg.qr(polynomials.T)[0].T
    blank = Observation(weight, polynomials, flux)
    return blank._replace(data=blank.whiten(flux))


def to_parameters(layout: Layout, coordinates: Array) -> Array:
    parameters = coordinates.at[1].set(jnp.exp(coordinates[1]))
    if layout.has_curved_region:
        parameters = parameters.at[2].multiply(h3_reach(layout, coordinates))
    return parameters


def h3_reach(layout: Layout, coordinates: Array) -> Array:
    return _losvd.h3_reach(coordinates[3] if layout.order > 3 else 0.0)


def _response(layout: Layout, basis: Basis, kinematics: Array) -> tuple[Array, Array]:
    """The transfer function and its slopes in V, sigma, h3, ...

    The slopes are forward differences, good to about 1e-7. Automatic differentiation of the
    near-normal calibration would take three times as long to compile, for no better a minimum.
    """
    # Stepping towards zero keeps h3 and h4 inside their region.
    steps = jnp.where(kinematics > 0, -_STEP, _STEP)
    loc, scale, *shape = (
        kinematics[:, None] + steps[:, None] * np.eye(layout.order, 1 + layout.order, 1)
    )[..., None]
    values = _losvd.transfer(
        lambda u: _losvd.transform(u, loc, scale, shape, basis.extra_sigma, layout.family),
        layout.size,
    )
    return values[0], (values[1:] - values[0]) / steps[:, None]


def evaluate(
    layout: Layout, basis: Basis, observation: Observation, parameters: Array, weights: Array
) -> Evaluation:
    """Variable projection at ``parameters``, starting the template weights from ``weights``."""
    count = observation.data.size

    def to_pixels(transforms: Array) -> Array:
        fine = jnp.fft.irfft(transforms, layout.size)[:, layout.first :][:, : count * layout.ratio]
        return fine.reshape(-1, count, layout.ratio).mean(axis=-1)

    value, slopes = _response(layout, basis, parameters[: layout.order])
    continuum = 1 + parameters[layout.order :] @ basis.multiplicative
    broadened = to_pixels(basis.templates * value)
    design = observation.whiten(broadened * continuum)
    # The ridge is at the level of rounding. It lets a library hold the same template twice.
    ridge = 1e-14 * jnp.sum(observation.weight**2)
    gram = design @ design.T + ridge * jnp.eye(weights.size)
    weights = nnls(gram, design @ observation.data, weights)
    residual = observation.data - weights @ design

    # Derivatives need only the best mixture, so they cost one FFT each, not one per template.
    mixture = weights @ broadened
    kinematic = to_pixels(jnp.sum(weights[:, None] * basis.templates, axis=0) * slopes)
    jacobian = observation.whiten(
        jnp.concatenate([kinematic * continuum, mixture * basis.multiplicative])
    )
    overlap = design @ jacobian.T
    curvature = jacobian @ jacobian.T - overlap.T @ solve_subset(gram, overlap, weights > 0)
    return Evaluation(
        residual @ residual, weights, mixture * continuum, jacobian @ residual, curvature
    )
