"""Mean and variance of scikit-fem solutions under random loads, without Monte Carlo."""

from .assembly.surface import Surface
from .errors import AccuracyWarning, MeshError, ResolutionWarning, SingularSystemError

__all__ = [
    "AccuracyWarning",
    "MeshError",
    "ResolutionWarning",
    "SingularSystemError",
    "Surface",
]
