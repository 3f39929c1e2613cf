"""A load's covariance as an H-matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..hmatrix import ClusterTree, Dense, Format, HMatrix, Truncation, weak_admissibility
from ..hmatrix.blocks import Term
from ..hmatrix.cross import cross_approximation
from ..hmatrix.terms import Implicit, Sparse
from ..hmatrix.truncation import Factors
from .covariance import CovarianceOperator
from .terms import KernelTerm, MatrixTerm

_LEAF_SIZE = 128
# Unlike the truncation after it, cross approximation leaves errors that do not average out.
_CROSS_MARGIN = 0.3


def to_hmatrix(covariance: CovarianceOperator, tol: float) -> HMatrix:
    """Compress on a geometric cluster tree, with the error `tol` relative to the whole matrix."""
    points = covariance.points
    if points is None:
        points = np.arange(covariance.shape[0], dtype=float)[None]
    tree = ClusterTree.geometric(points, _LEAF_SIZE)
    # The errors of the levels add up.
    levels = max(np.log2(covariance.shape[0] / _LEAF_SIZE), 1.0)
    return compress(covariance, tree, Format(weak_admissibility, Truncation(tol / levels)))


def compress(covariance: CovarianceOperator, tree: ClusterTree, format: Format) -> HMatrix:
    """Compress on the given tree."""
    terms = [_on_tree(term, tree) for term in covariance.terms]
    return HMatrix.from_terms(tree, terms, format, symmetric=True)


def _on_tree(term: KernelTerm | MatrixTerm, tree: ClusterTree) -> Term:
    if isinstance(term, KernelTerm):
        return Implicit(tree.root, tree.root, tree, _KernelSource(term))
    if sparse.issparse(term.matrix):
        return Sparse.on(tree, term.matrix)
    return Dense(tree.root, tree.root, term.block(tree.order, tree.order))


@dataclass(frozen=True)
class _KernelSource:
    """Blocks of `B K Bᵀ`. Crosses are taken of `K`, since one row of the product needs many of `K`."""

    term: KernelTerm

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.term.block(rows, columns)

    def factors(
        self, rows: np.ndarray, columns: np.ndarray, truncation: Truncation, rank_limit: int
    ) -> Factors | None:
        left, right = self.term.restricted(rows), self.term.restricted(columns)
        x, y = left.points, right.points
        if x.size == 0 or y.size == 0:
            return np.empty((len(rows), 0)), np.empty((len(columns), 0))
        x_weights, y_weights = _weights(left), _weights(right)

        def entries(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            K = self.term.kernel.matrix(x.take(i, axis=1), y.take(j, axis=1))
            K *= x_weights[i, None]
            K *= y_weights[j]
            return K

        tighter = Truncation(
            _CROSS_MARGIN * truncation.relative, _CROSS_MARGIN * truncation.absolute, truncation.max_rank
        )
        crosses = cross_approximation(entries, (x, y), tighter, rank_limit)
        if crosses is None:
            return None
        U, V = crosses[0] / x_weights[:, None], crosses[1] / y_weights[:, None]
        return np.hstack([B @ U for B in left.loadings]), np.hstack([B @ V for B in right.loadings])


def _weights(term: KernelTerm) -> np.ndarray:
    """Weights `w` of the points with `‖B / w‖ ≤ 1`, so that an error in `w K w` bounds that in `B K Bᵀ`."""
    magnitudes = [abs(B) for B in term.loadings]
    row_sums = sum(B.sum(axis=1) for B in magnitudes)
    weights = np.sqrt(sum(B.T @ row_sums for B in magnitudes))
    return np.where(weights > 0, weights, weights.max() or 1.0)
