"""The kernels of Sanders & Evans (2020), convolved with a Gaussian, as pure functions."""

from jaxnearnormal.core.kernels.interface import Kernel, KernelParameters
from jaxnearnormal.core.kernels.laplace import LaplaceKernel
from jaxnearnormal.core.kernels.model import (
    characteristic_function,
    cumulants,
    gauss_hermite_coefficients,
    log_cdf,
    log_density,
    log_survival,
    log_tails,
    sample,
)
from jaxnearnormal.core.kernels.uniform import UniformKernel

UNIFORM = UniformKernel()
LAPLACE = LaplaceKernel()

__all__ = [
    "LAPLACE",
    "UNIFORM",
    "Kernel",
    "KernelParameters",
    "characteristic_function",
    "cumulants",
    "gauss_hermite_coefficients",
    "log_cdf",
    "log_density",
    "log_survival",
    "log_tails",
    "sample",
]
