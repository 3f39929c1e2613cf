"""Mean and variance of scikit-fem solutions under random loads, without Monte Carlo."""

from .errors import AccuracyWarning, MeshError, ResolutionWarning, SingularSystemError

__all__ = [
    "AccuracyWarning",
    "MeshError",
    "ResolutionWarning",
    "SingularSystemError",
]
