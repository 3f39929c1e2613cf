"""Mean and variance of scikit-fem solutions under random loads, without Monte Carlo."""

from .assembly.surface import Surface
from .errors import AccuracyWarning, MeshError, ResolutionWarning, SingularSystemError
from .kernels import CustomKernel, Exponential, Gaussian, Matern, PoweredExponential, Spherical, WhiteNoise

__all__ = [
    "AccuracyWarning",
    "CustomKernel",
    "Exponential",
    "Gaussian",
    "Matern",
    "MeshError",
    "PoweredExponential",
    "ResolutionWarning",
    "SingularSystemError",
    "Spherical",
    "Surface",
    "WhiteNoise",
]
