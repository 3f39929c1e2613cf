"""Rough running times of the three methods, from sizes alone."""

import numpy as np
from scipy import sparse

from ..assembly.covariance import KernelTerm
from .linear.sparse_lu import estimated_fill
from .problem import Problem


class Costs:
    """In seconds on the machine of docs/performance.md; only their ratios matter."""

    def __init__(self, problem: Problem) -> None:
        system = problem.system
        size = self._size = system.size
        terms = [term for term in problem.load.terms if isinstance(term, KernelTerm)]
        points = sum(term.points.shape[1] for term in terms)
        per_row = sum(term.points.shape[1] * max(B.nnz for B in term.loadings) / size for term in terms)
        if sparse.issparse(system.A):
            fill, nnz = estimated_fill(system), system.A.nnz
        else:
            fill = nnz = system.A.nbytes / 8
        self._column = 4e-9 * per_row + min(1e-9 * fill, 8e-9 * nnz)
        self.dense = 0.02 + 3e-9 * points**2 + 2 * size * 1e-9 * fill
        self.hmatrix = 0.2 + 6e-5 * size**1.2 * (np.log(min(problem.tol, 0.1)) / np.log(1e-3)) ** 1.5

    def low_rank(self, rank: float) -> float:
        return 0.03 + (rank + 300) * self._column + 2e-11 * self._size * rank**2
