"""Covariance functions of points in space."""

from .custom import CustomKernel
from .kernel import Kernel, WhiteNoise
from .matern import Matern
from .stationary import Exponential, Gaussian, PoweredExponential, Spherical

__all__ = [
    "CustomKernel",
    "Exponential",
    "Gaussian",
    "Kernel",
    "Matern",
    "PoweredExponential",
    "Spherical",
    "WhiteNoise",
]
