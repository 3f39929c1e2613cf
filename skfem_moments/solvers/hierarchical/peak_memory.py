"""The memory that the H-matrix method will take, estimated before any work."""

from collections.abc import Sequence

import numpy as np
import psutil
from scipy import sparse

from ...covariance.terms import CovarianceTerm, KernelTerm
from ...inverse.partitions import Partition
from ...runtime import memory
from ..problem import Problem

WAYS_OUT = 'Choose a larger tol, or for a smooth load method="lanczos" or "lowrank".'
SINGLE_PRECISION_TOL = 3e-4
"""From this `tol` upward, the rounding of single precision is far below the truncation."""

_WORKSPACE = 500
"""The numbers per unknown in the copies of `A` and of the load, and in the vectors of the error estimate."""
_PER_RANK = 8.0
"""The numbers per unknown, level and rank in `C_f`, `C_u` and the solves, fitted to the benchmark's rows."""
_SAMPLED_POINTS = 700
"""The kernel is judged by its values between so many points, which costs milliseconds."""


def require_room(problem: Problem, partition: Partition) -> float:
    """Return the expected peak of the whole process, or raise a `MemoryError` if that cannot be had."""
    more, held = _expected_bytes(problem, partition), psutil.Process().memory_info().rss
    if more > (available := memory.available_bytes()):
        raise MemoryError(
            f'method="hmatrix" with {problem.system.size:,} unknowns needs about {(held + more) / 1e9:.3g} '
            f"GB of memory, of which the process holds {held / 1e9:.3g} GB already, but only "
            f"{available / 1e9:.3g} GB more are available. {WAYS_OUT}"
        )
    return held + more


def _expected_bytes(problem: Problem, partition: Partition) -> float:
    system, size = problem.system, problem.system.size
    dimension = 3 if system.points is None else len(system.points)
    levels, digits = np.log2(1 + size / partition.leaf_size), max(-np.log10(problem.tol), 2.0)
    factors = (1 if system.symmetric else 2) * (partition.leaf_size + dimension**2 * levels**2 / 2)
    if sparse.issparse(system.A):
        # A block's rank grows with the digits, and with the correlation lengths across its clusters.
        regions = min(independent_regions(problem.load.terms), size / 30)
        rank = (digits / 3) ** dimension * 4 * regions ** (1 / 3)
        number_bytes = 4 if problem.tol >= SINGLE_PRECISION_TOL else 8
    else:
        # The inverse of an integral operator roughens, so each cell along the cut of a surface may count.
        modes = sum(amplified_modes(term, problem.tol) for term in problem.load.terms)
        rank, number_bytes = min(size**0.5, modes), 8
    numbers = min(factors + _PER_RANK * levels * rank, 6 * size)
    return float(size * (8 * _WORKSPACE + number_bytes * numbers))


def independent_regions(terms: Sequence[CovarianceTerm]) -> float:
    """How many uncorrelated parts the fields have: one over the mean squared correlation of two points."""
    return max(sum(map(_regions, terms)), 1.0)


def _regions(term: CovarianceTerm) -> float:
    if not isinstance(term, KernelTerm):
        return term.shape[0]
    K = _sampled_kernel(term)
    if not K.trace() > 0:
        return 0.0
    K /= K.diagonal().mean()
    np.fill_diagonal(K, 0.0)
    return len(term.load_matrices) / (np.mean(K**2) + 1 / term.points.shape[1])


def amplified_modes(term: CovarianceTerm, tol: float) -> float:
    """How many modes show in a density on a surface, where the k-th has its variance multiplied by k."""
    if not isinstance(term, KernelTerm):
        return term.shape[0]
    variances = np.linalg.eigvalsh(_sampled_kernel(term))[::-1]
    amplified = variances * np.arange(1, len(variances) + 1)
    return int(np.count_nonzero(amplified > tol * amplified.max(initial=0.0)))


def _sampled_kernel(term: KernelTerm) -> np.ndarray:
    points = term.points[:, np.random.default_rng(0).permutation(term.points.shape[1])[:_SAMPLED_POINTS]]
    return term.kernel.matrix(points, points)
