"""PyAMG's smoothed aggregation hierarchy, recast for blocks of columns. Its own cycle takes one at a time."""

from collections.abc import Callable

import numpy as np
import pyamg
from scipy import sparse

from ..runtime.indices import with_short_indices
from ..runtime.slicing import ROWS_PER_TASK, chunks
from .krylov import ConvergenceError

_COARSEST = 100
"""Coarsening ends at so many aggregates, where a dense solve costs less than one more level."""
_LARGEST_DENSE = 3000
"""If coarsening stalls above so many unknowns, 72 MB as a dense matrix, multigrid gives up."""


class BlockMatrix:
    """A sparse matrix that multiplies blocks in their own precision, into memory that the caller reuses.

    Fresh memory for each product costs as much as the arithmetic, and on several threads more.
    """

    def __init__(self, A: sparse.sparray) -> None:
        A = sparse.csr_array(A)
        self.height = A.shape[0]
        slices = chunks(self.height, ROWS_PER_TASK)
        self._chunks = {np.dtype(float): [(rows, with_short_indices(A[rows])) for rows in slices]}

    def __call__(self, X: np.ndarray, out: np.ndarray | None = None, add: bool = False) -> np.ndarray:
        if X.dtype not in self._chunks:
            self._chunks[X.dtype] = [(rows, A.astype(X.dtype)) for rows, A in self._chunks[np.dtype(float)]]
        out = np.empty((self.height, X.shape[1]), X.dtype) if out is None else out
        for rows, chunk in self._chunks[X.dtype]:
            if add:
                out[rows] += chunk @ X
            else:
                out[rows] = chunk @ X
        return out

    def transposed(self) -> "BlockMatrix":
        return BlockMatrix(sparse.vstack([chunk for _, chunk in self._chunks[np.dtype(float)]]).T)


class VCycle:
    """A V-cycle with one damped Jacobi step before and after each coarse correction.

    The steps are multiplied into the transfer matrices beforehand, so that a level is three sparse
    products: `levels` holds the smoother, the restriction and the prolongation of each.
    """

    def __init__(self, levels: list[list[BlockMatrix]], coarsest_inverse: np.ndarray) -> None:
        self.levels, self._coarsest_inverse = levels, coarsest_inverse

    @classmethod
    def by_aggregation(cls, A: sparse.csr_array, modes: np.ndarray, symmetric: bool) -> "VCycle":
        """Coarsen `A` so that every level can represent the near-nullspace `modes`."""
        with np.errstate(all="ignore"):
            hierarchy = pyamg.smoothed_aggregation_solver(
                with_short_indices(A),
                modes,
                symmetry="symmetric" if symmetric else "nonsymmetric",
                # Cutting weak links follows jumps of a coefficient, but would part a node's components.
                strength=("symmetric", {"theta": 0.02 if modes.shape[1] == 1 else 0.0}),
                smooth=("jacobi", {"weighting": "local", "omega": 1.6}),  # The default has global randomness.
                presmoother=None,
                postsmoother=None,
                max_coarse=_COARSEST,
            )
        coarsest = hierarchy.levels[-1].A
        if coarsest.shape[0] > _LARGEST_DENSE or not np.isfinite(coarsest.data).all():
            raise ConvergenceError("multigrid could not coarsen the matrix")
        levels = []
        for level in hierarchy.levels[:-1]:
            A, R, P = map(sparse.csr_array, (level.A, level.R, level.P))
            W = _jacobi_step(A)
            prolongation = P - W @ (A @ P)
            restriction = prolongation.T if symmetric else R - (R @ A) @ W
            levels.append([BlockMatrix(M) for M in (2 * W - W @ A @ W, restriction, prolongation)])
        # Aggregates too small to carry all modes leave empty rows, so the plain inverse need not exist.
        return cls(levels, np.linalg.pinv(coarsest.toarray(), rcond=1e-15, hermitian=symmetric))

    def __call__(self, B: np.ndarray, out: np.ndarray | None = None, depth: int = 0) -> np.ndarray:
        if depth == len(self.levels):
            return (self._coarsest_inverse @ B).astype(B.dtype, copy=False)
        smoother, restriction, prolongation = self.levels[depth]
        return prolongation(self(restriction(B), depth=depth + 1), smoother(B, out), add=True)

    def transposed(self) -> "VCycle":
        levels = [[M.transposed() for M in (S, P, R)] for S, R, P in self.levels]
        return VCycle(levels, self._coarsest_inverse.T)


def reusing_memory(operator: BlockMatrix | VCycle) -> Callable[[np.ndarray], np.ndarray]:
    """Return a square `operator` as a function that overwrites its previous result."""
    last = np.empty(0)

    def apply(X: np.ndarray) -> np.ndarray:
        nonlocal last
        last = operator(X, last if (last.shape, last.dtype) == (X.shape, X.dtype) else None)
        return last

    return apply


def _jacobi_step(A: sparse.csr_array) -> sparse.csr_array:
    """Return `ω D⁻¹`, with `ω` from the spectral radius of `D⁻¹ A` by power iteration.

    PyAMG's `approximate_spectral_radius` takes three to seven times as long, for digits that are not needed.
    """
    diagonal = A.diagonal()
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
    root = np.sqrt(abs(inverse))
    vector = np.random.default_rng(0).standard_normal(len(diagonal))
    for _ in range(20):
        vector = root * (A @ (root * vector / (np.linalg.norm(vector) or 1.0)))
    return sparse.diags_array(1.5 / (np.linalg.norm(vector) or 1.0) * inverse, format="csr")
