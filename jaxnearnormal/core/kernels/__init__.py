"""The kernels of Sanders & Evans (2020), convolved with a Gaussian, as pure functions."""

from jaxnearnormal.core.kernels.bounded import BoundedKernel
from jaxnearnormal.core.kernels.cauchy import CauchyKernel
from jaxnearnormal.core.kernels.cosine import CosineKernel
from jaxnearnormal.core.kernels.gamma import DoubleGammaKernel, GammaKernel
from jaxnearnormal.core.kernels.gaussian import GaussianKernel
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
COSINE = CosineKernel()
LAPLACE = LaplaceKernel()
GAUSSIAN = GaussianKernel()
CAUCHY = CauchyKernel()

__all__ = [
    "CAUCHY",
    "COSINE",
    "GAUSSIAN",
    "LAPLACE",
    "UNIFORM",
    "BoundedKernel",
    "DoubleGammaKernel",
    "GammaKernel",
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
