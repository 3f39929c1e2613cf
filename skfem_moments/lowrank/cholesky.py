"""Blocked, randomly pivoted Cholesky factorization.

After Epperly, Tropp and Webber, "Embrace rejection: Kernel matrix approximation by accelerated randomly
pivoted Cholesky": a block of pivots is proposed in proportion to the residual diagonal, and thinned by
rejection until it is distributed as if its pivots had been drawn one by one.
"""

from collections.abc import Callable

import numpy as np

from ..arguments import positive_number
from ..memory import require_memory
from ..threads import parallel_map, worker_threads
from .factors import RowPanels, join_panels, row_chunks, squared_row_norms, with_columns
from .workers import Workers

Entries = Callable[[np.ndarray | None, np.ndarray], np.ndarray]
"""`entries(rows, columns)` gives a submatrix; `rows=None` means all rows."""

_SMALLEST_BLOCK, _LARGEST_BLOCK = 16, 96
_PROPOSALS_PER_PIVOT = 2
_ROUNDING = 2e-14  # A residual below this share of its row's magnitude is noise.
_INDEFINITE = 1e-6  # An eigenvalue below minus this share of the largest is not, even in single precision.


class PivotedCholesky:
    """The factorization `C ≈ L Lᵀ` of a positive semidefinite matrix, one block of columns at a time.

    Row `i` becomes a pivot with a probability in proportion to `weights[i] * residual[i]`. Where the
    diagonal is a sum that cancels, `magnitudes` gives the size of its terms, and so of its rounding errors.
    Several `workers` each take a stretch of `order`, in which neighbouring rows should be close.
    """

    def __init__(
        self,
        entries: Entries,
        diagonal: np.ndarray,
        *,
        weights: np.ndarray | None = None,
        magnitudes: np.ndarray | None = None,
        workers: Workers | None = None,
        order: np.ndarray | None = None,
    ) -> None:
        self.weights = np.ones(len(diagonal)) if weights is None else weights
        self.residual = np.array(diagonal, dtype=float)
        """The diagonal of `C - L Lᵀ`; zero where only rounding errors are left."""
        self.pivots = np.zeros(0, dtype=int)
        self.factor = RowPanels(workers or Workers(), np.arange(len(diagonal)) if order is None else order)
        self._entries = entries
        self.shared_entries = self.factor.workers.share(entries)
        self._magnitudes = abs(self.residual) if magnitudes is None else magnitudes
        self._rng = np.random.default_rng(0)
        self._discard_noise()

    @property
    def rank(self) -> int:
        return self.factor.rank

    @property
    def exhausted(self) -> bool:
        """Whether `L Lᵀ` equals `C` up to rounding, in all rows that have weight."""
        return not (self.weights * self.residual).any()

    @property
    def block_size(self) -> int:
        """The most columns that the next step adds: few at first, when few may be enough."""
        return min(max(self.rank // 2, _SMALLEST_BLOCK), _LARGEST_BLOCK)

    def extend(self, limit: int | None = None) -> None:
        """Add one block of at most `limit` columns."""
        if self.exhausted:
            return
        count = min(self.block_size, limit or self.block_size)
        scores = self.weights * self.residual
        drawn = self._rng.choice(len(scores), _PROPOSALS_PER_PIVOT * self.block_size, p=scores / scores.sum())
        candidates, proposals = np.unique(drawn, return_inverse=True)
        known = self.factor.rows(candidates)
        submatrix = self._entries(candidates, candidates)
        if self.rank < _LARGEST_BLOCK:
            self._require_semidefinite(submatrix)
        schur = submatrix - known @ known.T
        noise = _ROUNDING * self._magnitudes[candidates]
        chosen, triangle = _thin_by_rejection(schur, proposals, noise, count, self._rng)
        if len(chosen):
            self._append(candidates[chosen], known[chosen], triangle)
        else:  # Computed afresh, these residuals turned out to be noise.
            self.residual[candidates[schur.diagonal() <= noise]] = 0.0
        self._discard_noise()

    def _append(self, pivots: np.ndarray, known: np.ndarray, triangle: np.ndarray) -> None:
        factor, workers = self.factor, self.factor.workers
        shared = self.shared_entries, factor.shared_panels
        tiles = [
            workers.submit(panel, _next_tile, *shared, panel, earlier, pivots, known, triangle)
            for panel, earlier in enumerate(factor.tiles)
        ]
        gains = workers.gather(workers.submit(p, squared_row_norms, tile) for p, tile in enumerate(tiles))
        factor.append(tiles, len(pivots))
        self.pivots = np.concatenate([self.pivots, pivots])
        self.residual -= join_panels(factor.panels, gains)
        self.residual[pivots] = 0.0

    def _discard_noise(self) -> None:
        if not np.isfinite(self.residual).all():
            raise ValueError("the covariance contains NaN or infinity")
        if self.residual.min(initial=0.0) < -_INDEFINITE * self._magnitudes.max(initial=0.0):
            # Small pivots amplify rounding errors, so this is a suspicion; an eigenvalue is the proof.
            rows = np.union1d(self.pivots, np.argsort(self.residual)[:_SMALLEST_BLOCK])
            self._require_semidefinite(self._entries(rows, rows))
        self.residual[self.residual <= _ROUNDING * self._magnitudes] = 0.0

    def _require_semidefinite(self, submatrix: np.ndarray) -> None:
        if not np.isfinite(submatrix).all():
            raise ValueError("the covariance contains NaN or infinity")
        eigenvalues = np.linalg.eigvalsh(submatrix)
        if eigenvalues[0] < -_INDEFINITE * max(eigenvalues[-1], self._magnitudes.max()):
            raise ValueError(
                f"the kernel or covariance matrix is not positive semidefinite: {len(submatrix)} of its rows "
                f"and columns have eigenvalues from {eigenvalues[0]:.3g} to {eigenvalues[-1]:.3g}"
            )


def pivoted_cholesky(
    entries: Entries,
    diagonal: np.ndarray,
    tol: float,
    *,
    weights: np.ndarray | None = None,
    magnitudes: np.ndarray | None = None,
) -> np.ndarray:
    """Return `L` of shape `(N, rank)` such that the trace of `C - L Lᵀ` is at most `tol` times that of `C`.

    With `weights`, both traces are weighted sums. A `ValueError` says that `C` is not positive semidefinite.

    >>> x = np.linspace(0, 1, 500)
    >>> C = np.exp(-np.subtract.outer(x, x) ** 2)
    >>> entries = lambda rows, columns: (C if rows is None else C[rows])[:, columns]
    >>> pivoted_cholesky(entries, C.diagonal(), 1e-6).shape[1] < 10
    True
    """
    tol = positive_number("tol", tol)
    with worker_threads():
        cholesky = PivotedCholesky(entries, diagonal, weights=weights, magnitudes=magnitudes)
        weights = cholesky.weights
        allowed = tol * (weights @ cholesky.residual)
        while (error := weights @ cholesky.residual) > allowed:
            require_memory(
                24 * len(diagonal) * cholesky.block_size, "The pivoted Cholesky factor", "Raise tol."
            )
            cholesky.extend()
    rank, tiles = cholesky.rank, cholesky.factor.tiles[0]
    if tiles:  # The last block may have gone further than needed.
        spare = np.cumsum((weights @ tiles[-1] ** 2)[::-1]) <= allowed - error
        rank -= int(spare.sum())
    L = np.empty((len(diagonal), rank), order="F")
    stop = cholesky.rank
    while tiles:  # Each tile is freed as the result's pages fill.
        start = stop - tiles[-1].shape[1]
        L[:, start:stop] = tiles.pop()[:, : max(rank - start, 0)]
        stop = start
    return L


def _thin_by_rejection(
    schur: np.ndarray, proposals: np.ndarray, noise: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` of the proposed rows, and the Cholesky factor of `schur` in them.

    A proposal is accepted with the share of its residual that the pivots before it have left.
    """
    chosen: list[int] = []
    factor = np.zeros((len(schur), count))
    residual = schur.diagonal().copy()
    for row, threshold in zip(proposals, rng.random(len(proposals)) * residual[proposals], strict=True):
        if residual[row] > max(threshold, noise[row]):
            column = (schur[:, row] - factor @ factor[row]) / np.sqrt(residual[row])
            column[row] = np.sqrt(residual[row])
            factor[:, len(chosen)] = column
            residual -= column**2
            residual[row] = 0.0
            chosen.append(row)
            if len(chosen) == count:
                break
    return np.array(chosen, dtype=int), np.tril(factor[chosen, : len(chosen)])


def panel_entries(entries: Entries, panels: list[np.ndarray], panel: int, columns: np.ndarray) -> np.ndarray:
    """Return one panel's rows of `C[:, columns]`."""
    return entries(panels[panel] if len(panels) > 1 else None, columns)


def _next_tile(
    entries: Entries,
    panels: list[np.ndarray],
    panel: int,
    earlier: list[np.ndarray],
    pivots: np.ndarray,
    known: np.ndarray,
    triangle: np.ndarray,
) -> np.ndarray:
    """Return one panel's rows of `(C[:, pivots] - L L[pivots]ᵀ) triangle⁻ᵀ`, where `known` is `L[pivots]`."""
    columns = panel_entries(entries, panels, panel, pivots)
    tile = np.empty(columns.shape)
    inverse = np.linalg.inv(triangle.T)

    def fill(rows: slice) -> None:
        schur = np.array(columns[rows], dtype=float)
        for block, at in with_columns(earlier):
            schur -= block[rows] @ known[:, at].T
        np.matmul(schur, inverse, out=tile[rows])

    parallel_map(fill, row_chunks(len(tile)))
    return tile
