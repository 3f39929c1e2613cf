"""Mean and variance of scikit-fem solutions under random loads, without Monte Carlo."""

from .assembly.covariance import CovarianceOperator
from .assembly.field import RandomField
from .assembly.forms import CovarianceForm, RandomLinearForm
from .assembly.load import RandomLoad
from .assembly.surface import Surface
from .bem import solve_boundary_moments
from .errors import AccuracyWarning, MeshError, ResolutionWarning, SingularSystemError
from .expansion import Expansion, karhunen_loeve
from .io.loading import load_mesh
from .io.plot import plot_field
from .io.plot_blocks import plot_blocks
from .io.surface import load_surface
from .kernels import CustomKernel, Exponential, Gaussian, Matern, PoweredExponential, Spherical, WhiteNoise
from .moments import Moments, solve_correlation, solve_moments
from .solvers.hierarchical import HMatrixSolver
from .solvers.low_rank import LowRankSolver

__all__ = [
    "AccuracyWarning",
    "CovarianceForm",
    "CovarianceOperator",
    "CustomKernel",
    "Expansion",
    "Exponential",
    "Gaussian",
    "HMatrixSolver",
    "LowRankSolver",
    "Matern",
    "MeshError",
    "Moments",
    "PoweredExponential",
    "RandomField",
    "RandomLinearForm",
    "RandomLoad",
    "ResolutionWarning",
    "SingularSystemError",
    "Spherical",
    "Surface",
    "WhiteNoise",
    "karhunen_loeve",
    "load_mesh",
    "load_surface",
    "plot_blocks",
    "plot_field",
    "solve_boundary_moments",
    "solve_correlation",
    "solve_moments",
]
