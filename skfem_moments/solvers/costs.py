"""Rough running times of the three methods, from sizes alone."""

import numpy as np
from scipy import sparse

from ..assembly.terms import KernelTerm
from .linear.sparse_lu import estimated_fill
from .problem import Problem

# Fitted to diffusion on triangles and tetrahedra; `benchmarks/auto_choice.py` shows how well they choose.
_KERNEL_VALUE = 4e-9
_LU_SOLVE = 1e-9  # per entry of the factors
_MULTIGRID_SOLVE = 1e-8  # per entry of A, to one or two digits
_CHOLESKY_UPDATE = 4e-11  # per unknown and squared rank
_HMATRIX = 2.5e-5  # per entry of A, at 4,000 unknowns and tol = 1e-3


class Costs:
    """In seconds of one core; only their ratios matter."""

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        size = self._size = system.size
        if sparse.issparse(system.A):
            entries, fill = system.A.nnz, estimated_fill(system)
        else:
            entries, fill = 40 * size, system.A.nbytes / 8
        terms = [term for term in problem.load.terms if isinstance(term, KernelTerm)]
        points = np.array([term.points.shape[1] for term in terms], dtype=float)
        per_row = np.array([max(B.nnz for B in term.loadings) / size for term in terms])
        all_values = _KERNEL_VALUE * (points @ points)

        self.dense = 0.01 + all_values + 2 * size * _LU_SOLVE * fill
        digits = np.log10(min(problem.tol, 0.1)) / -3
        arithmetic = _HMATRIX * entries * (size / 4000) ** 0.25 * digits**1.5
        self.hmatrix = 0.02 + all_values * min(1000 / size, 1.0) + arithmetic

        solve = min(_LU_SOLVE * fill, _MULTIGRID_SOLVE * entries)
        self._column = solve + 1.7 * _KERNEL_VALUE * (points @ np.minimum(per_row, points / 64))
        self.probes = 0.05 + 250 * solve + min(all_values / 2, 0.1 + 3e-6 * points.sum())
        """The low-rank method's error estimate."""

    def columns(self, rank: float) -> float:
        """The low-rank method's factors, up to `rank`."""
        return rank * self._column + _CHOLESKY_UPDATE * self._size * rank**2
