"""Low-rank square roots of the diagonal blocks of `B K Bᵀ`, on clusters a few correlation lengths wide."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from ..hmatrix import Truncation
from ..runtime.slicing import ROWS_PER_TASK, slices
from ..runtime.threads import parallel_map, stop_if_cancelled
from .weighted_points import WeightedPoints

_HIGHEST_RANK = 400
"""A diagonal block of higher rank is cheaper to work with when it is split."""
_MOST_EVALUATED = 3200
"""On more points, the products with all values of the kernel cost more than one more level of blocks."""


def square_root(side: WeightedPoints, truncation: Truncation) -> np.ndarray | None:
    """Return `F` with `F Fᵀ` off by about twice the absolute threshold at most; `None` if it is too wide."""
    size = side.size
    if abs(side.variances).sum() <= truncation.absolute / 100:
        return np.empty((size, 0), truncation.dtype)
    if len(side) <= _MOST_EVALUATED:
        return _from_products(side, truncation, min(_HIGHEST_RANK, size // 2))
    return _from_pivots(side, truncation, min(_HIGHEST_RANK, size // 2) // len(side.load_matrices))


def _from_pivots(side: WeightedPoints, truncation: Truncation, rank_limit: int) -> np.ndarray | None:
    """Pivoted Cholesky, for a smooth kernel. The pivots come from a sample, and are checked at all points."""
    if rank_limit < 1 or not side.variances.sum() > 0:
        return None
    # The remainder is positive semidefinite, so its trace bounds its norm.
    variances, allowed = side.variances, truncation.absolute
    lots = np.random.default_rng(len(side)).exponential(size=len(side)) / np.maximum(variances, 1e-300)
    sample = side[np.argsort(lots)[: min(2 * rank_limit, np.count_nonzero(variances > 0))]]
    sample = replace(sample, weights=sample.weights / np.sqrt(sample.variances))
    correlations = sample.covariance_with(sample, np.float64)
    L, pivots, rank, _ = lapack.dpstrf(
        correlations, tol=max(allowed / variances.sum() / 4, 1e-14), lower=True
    )
    if not 0 < rank <= rank_limit:
        return None
    chosen, inverse = sample[pivots[:rank] - 1], np.tril(lapack.dtrtri(L[:rank, :rank], lower=True)[0])
    F = np.empty((len(side), rank), truncation.dtype)

    def fill(rows: slice) -> float:
        stop_if_cancelled()
        F[rows] = part = side[rows].covariance_with(chosen, np.float64) @ inverse.T
        return abs(variances[rows] - np.einsum("ij,ij->i", part, part)).sum()

    if not sum(parallel_map(fill, slices(len(side), ROWS_PER_TASK))) <= allowed:
        return None
    return np.hstack([B @ F for B in side.load_matrices])


def _from_products(side: WeightedPoints, truncation: Truncation, rank_limit: int) -> np.ndarray | None:
    """Nyström's approximation on a sampled range, for a rough kernel, whose pivots would be far too many."""
    # Of the usual kernels, about a fifth as many eigenvalues lie above the threshold as the trace allows.
    expected = int(len(side.load_matrices) ** 0.5 * side.variances.sum() / truncation.absolute / 5)
    if not 0 <= expected <= 4 * rank_limit:
        return _from_pivots(side, truncation, rank_limit // len(side.load_matrices))
    K = side.covariance_with(side, truncation.dtype)

    def apply(X: np.ndarray) -> np.ndarray:
        return side.gather(K @ side.spread(X))

    # The second product sharpens the range, so that may be sampled more crudely.
    crude = replace(truncation.times(2.0), max_rank=rank_limit)
    basis = crude.sample(apply, (side.size, side.size), min(expected, rank_limit // 3))
    if basis.shape[1] > rank_limit:
        return None
    products = apply(basis)
    values, vectors = np.linalg.eigh((basis.T @ products).astype(float))
    if values.min(initial=0.0) < -truncation.absolute / 10:  # This is no covariance; it is kept as it is.
        return None
    kept = values > truncation.threshold(values.max(initial=0.0)) / 100
    return products @ truncation.cast(vectors[:, kept] / np.sqrt(values[kept]))
