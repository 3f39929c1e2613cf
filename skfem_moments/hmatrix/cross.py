"""Adaptive cross approximation: low-rank factors of a block from a few of its rows and columns."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack, solve_triangular

from ..runtime.threads import stop_if_cancelled
from .truncation import Factors, Truncation

Entries = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives the submatrix for two arrays of indices."""

_SMALLEST_BATCH, _LARGEST_BATCH = 12, 48
"""A step tries so many crosses at once. Small batches cost more calls, and large ones waste entries."""


def cross_approximation(
    entries: Entries, points: tuple[np.ndarray, np.ndarray], truncation: Truncation, rank_limit: int
) -> Factors | None:
    """Approximate the matrix between two sets of points; `None` if `rank_limit` crosses do not suffice.

    Rows are taken in batches. Some are where the last columns were largest, as in partial pivoting.
    The others are drawn at random and measure the remainder, so zero rows, or a last cross that
    happens to be small, do not end the search early.
    """
    m, n = points[0].shape[1], points[1].shape[1]
    if m > n:
        factors = cross_approximation(lambda i, j: entries(j, i).T, points[::-1], truncation, rank_limit)
        return factors and factors[::-1]
    rng = np.random.default_rng((m, n))
    all_rows, all_columns = np.arange(m), np.arange(n)
    importance = _nearness(*points)
    promising = np.argpartition(-importance, min(3, m - 1))[:4]
    crosses = _Crosses(m, n, truncation.dtype)
    norm, confirming = 0.0, False
    while importance.any():
        stop_if_cancelled()
        batch = (
            _LARGEST_BATCH if confirming else int(np.clip(crosses.rank // 3, _SMALLEST_BATCH, _LARGEST_BATCH))
        )
        chance = np.minimum(batch * importance / importance.sum(), 1.0)
        chance[promising] = 1.0
        rows = _draw(chance, rng)
        remainder = truncation.cast(entries(rows, all_columns)) - crosses.rows(rows)
        weighted_gram = remainder @ remainder.T / np.sqrt(np.outer(chance[rows], chance[rows]))
        error = np.sqrt(max(np.linalg.eigvalsh(weighted_gram)[-1], 0.0))
        norm = max(norm, error)
        if crosses.rank >= 2 * (truncation.max_rank or np.inf):
            break
        if error <= truncation.threshold(norm):
            # A remainder that vanishes at once, as for compact support, may linger in a few other rows.
            if confirming or error > truncation.threshold(norm) / 100:
                break
            confirming, importance[rows], promising = True, 0.0, promising[:0]
            continue
        confirming = False
        if crosses.rank >= rank_limit:
            return None
        columns, interpolation = _interpolate(remainder.T)
        pivot_columns = truncation.cast(entries(all_rows, columns)) - crosses.columns(columns)
        crosses.append(pivot_columns, interpolation)
        importance[rows] = 0.0
        peaks = np.abs(pivot_columns[:, -(batch // 3) :] * (importance > 0)[:, None]).argmax(axis=0)
        promising = peaks[importance[peaks] > 0]
    return crosses.factors()


class _Crosses:
    """The growing factors `U` and `V`, stored as rows so that unused room is never touched."""

    def __init__(self, m: int, n: int, dtype: type[np.floating]) -> None:
        self._U, self._V, self.rank = np.empty((256, m), dtype), np.empty((256, n), dtype), 0

    def factors(self) -> Factors:
        return self._U[: self.rank].T, self._V[: self.rank].T

    def rows(self, indices: np.ndarray) -> np.ndarray:
        U, V = self.factors()
        return U[indices] @ V.T

    def columns(self, indices: np.ndarray) -> np.ndarray:
        U, V = self.factors()
        return U @ V[indices].T

    def append(self, U: np.ndarray, V: np.ndarray) -> None:
        start, stop = self.rank, self.rank + U.shape[1]
        if stop > len(self._U):
            old_u, old_v = self._U[:start], self._V[:start]
            self._U, self._V = (np.empty((3 * stop, len(X)), X.dtype) for X in (U, V))
            self._U[:start], self._V[:start] = old_u, old_v
        self._U[start:stop], self._V[start:stop], self.rank = U.T, V.T, stop


def _nearness(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Weights that favour the points next to the others' box, where a kernel is largest and roughest."""
    nearest = np.clip(points, others.min(axis=1, keepdims=True), others.max(axis=1, keepdims=True))
    distances = ((points - nearest) ** 2).sum(axis=0)
    _, level, counts = np.unique(distances, return_inverse=True, return_counts=True)
    return 1.0 / (np.cumsum(counts)[level] + 8.0)


def _draw(chance: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Systematic sampling: each index comes up with its own chance, and the draws are spread evenly."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0.0) * chance)


def _interpolate(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pivots by Gaussian elimination, and the matrix `P` with `vectors = P @ vectors[pivots]`.

    `scipy.linalg.lu` would copy and permute the whole tall factor, which takes two to four times as long.
    """
    count = vectors.shape[1]
    lower, swaps, _ = lapack.get_lapack_funcs("getrf", (vectors,))(vectors, overwrite_a=True)
    lower[:count] = np.tril(lower[:count], -1) + np.eye(count)
    inverse = solve_triangular(
        lower[:count], np.eye(count, dtype=lower.dtype), lower=True, check_finite=False
    )
    interpolation = (inverse.T @ lower.T).T  # in the order in which it is stored
    order = np.arange(len(vectors))
    for step, other in enumerate(swaps):
        order[step], order[other] = order[other], order[step]
    moved = np.union1d(np.arange(count), swaps)
    interpolation[order[moved]] = interpolation[moved]
    return order[:count], interpolation
