"""Variances `gᵀ C_f g` for a method that has its own approximation of `C_f`, such as an H-matrix."""

import numpy as np

from ..runtime.slicing import ROWS_PER_TASK, slices
from ..runtime.threads import parallel_map
from .kernel_sums import rectangular_product
from .operator import CovarianceOperator
from .sampled_rows import RowSample
from .terms import KernelTerm, MatrixTerm

_FEWEST_ROWS = 96
"""Fewer exact rows would not tell their own standard error."""


class CorrectedVariances:
    """The diagonal of `Gᵀ C_f G` from an approximation of `C_f G`, corrected by exact rows of `C_f`."""

    def __init__(self, load: CovarianceOperator, G: np.ndarray) -> None:
        self._load, self._G = load, G
        contributions = np.abs(G) * np.sqrt(np.maximum(load.diagonal(), 0.0))[:, None]
        self.bounds = contributions.sum(axis=0) ** 2
        """The variances if nothing cancelled: the scale of their rounding errors."""
        self._sample = RowSample(contributions @ np.where(self.bounds > 0, self.bounds, 1.0) ** -0.5)
        self._exact_rows = np.zeros((0, G.shape[1]))
        self._exact: np.ndarray | None = None
        self._grow(max(_FEWEST_ROWS, 3 * G.shape[1]))

    def sample_more(self) -> None:
        """Double the exact rows of `C_f G`; or take all, if that is no dearer."""
        if self._exact is None:
            self._grow(2 * self._sample.count)

    def estimate(self, approximate_products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variances and their standard errors, given an approximation of `C_f G`."""
        if self._exact is not None:
            return self._exact, np.zeros(len(self.bounds))
        rows = self._sample.rows
        missed, noise = self._sample.total(self._G[rows] * (self._exact_rows - approximate_products[rows]))
        return np.einsum("ij,ij->j", self._G, approximate_products) + missed, noise

    def _grow(self, count: float) -> None:
        # A row on its own takes the kernel at all points of its support; a whole product shares them.
        if 4 * count * _points_shared(self._load) > len(self._G):
            self._exact = np.einsum("ij,ij->j", self._G, self._load @ self._G)
        else:
            rows = self._sample.grow(count)
            new = sum(_rows_of_product(term, rows, self._G) for term in self._load.terms)
            self._exact_rows = np.vstack([self._exact_rows, new])


def _rows_of_product(term: KernelTerm | MatrixTerm, rows: np.ndarray, G: np.ndarray) -> np.ndarray:
    """`(term @ G)[rows]`."""
    if isinstance(term, MatrixTerm):
        return term.matrix[rows] @ G
    targets, W = term.restricted(rows), np.hstack([B.T @ G for B in term.load_matrices])

    def partial_sums(some: slice) -> np.ndarray:
        return rectangular_product(term.kernel, targets.points, term.points[:, some], W[some])

    sums = np.zeros((targets.points.shape[1], W.shape[1]))
    for part in parallel_map(partial_sums, slices(len(W), max(ROWS_PER_TASK, len(W) // 16))):
        sums += part
    copies = np.hsplit(sums, len(term.load_matrices))
    return np.sum([B @ copy for B, copy in zip(targets.load_matrices, copies, strict=True)], axis=0)


def _points_shared(load: CovarianceOperator) -> float:
    """How many rows a point of the field enters, on average."""
    kernel_terms = [term for term in load.terms if isinstance(term, KernelTerm)]
    return max((B.nnz / max(B.shape[1], 1) for term in kernel_terms for B in term.load_matrices), default=1.0)
