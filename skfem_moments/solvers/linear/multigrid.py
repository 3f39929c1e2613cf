"""Krylov methods preconditioned by PyAMG's smoothed aggregation, on whole blocks of columns."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..system import LinearSystem
from .inverse import ScaledInverse
from .krylov import FULL_ACCURACY, ConvergenceError, solve_block
from .singular import require_no_empty_row, scaled_near_nullspace
from .sparse_lu import SparseLU

logger = logging.getLogger(__name__)

_COARSEST = 100  # aggregates
_LARGEST_DENSE = 3000


@dataclass(frozen=True)
class _VCycle:
    """A V-cycle with one damped Jacobi step before and after each coarse correction.

    The steps are multiplied into the level's matrices beforehand, so that a level costs three sparse
    products with a block, and one sum. (PyAMG's own cycle takes one column at a time.)
    """

    levels: list[tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]]
    """The smoother, the restriction and the prolongation of each level."""
    coarsest: np.ndarray | sparse.csr_array

    def __call__(self, B: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(self.levels):
            return self.coarsest @ B
        smoother, restriction, prolongation = self.levels[depth]
        X = smoother @ B
        X += prolongation @ self(restriction @ B, depth + 1)
        return X

    @cached_property
    def T(self) -> "_VCycle":
        return _VCycle([(S.T, P.T, R.T) for S, R, P in self.levels], self.coarsest.T)


@dataclass(frozen=True)
class _Hierarchy:
    order: np.ndarray
    A: sparse.csr_array
    cycle: _VCycle


class Multigrid(ScaledInverse[_Hierarchy]):
    """Solves by conjugate gradients or GMRES with algebraic multigrid: linear cost, for elliptic problems.

    From the first solve that does not converge, `fallback(system)` takes over.
    """

    def __init__(
        self,
        system: LinearSystem,
        fallback: Callable[[LinearSystem], ScaledInverse] = SparseLU,
        max_iterations: int = 300,
    ) -> None:
        super().__init__(system)
        self.max_iterations = max_iterations
        self.replacement: ScaledInverse | None = None
        self._fallback = fallback

    def solve(self, B: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        if self.replacement is None:
            try:
                return super().solve(B, transposed, accuracy)
            except ConvergenceError as error:
                logger.info("Multigrid gives way to a factorization: %s", error)
                with self._lock:
                    self.replacement = self.replacement or self._fallback(self.system)
                    self._factors = None
        return self.replacement.solve(B, transposed, accuracy)

    def _factorize(self) -> _Hierarchy:
        require_no_empty_row(self.system)
        A = sparse.csr_array(self.system.scaled)
        if not (A.diagonal() > 0).all():
            raise ConvergenceError("multigrid needs a positive diagonal")
        # Neighbours close in memory make the products twice as fast, and the aggregates more regular.
        order = reverse_cuthill_mckee(A)
        A = _with_short_indices(A[order][:, order])
        return _Hierarchy(
            order, A, _v_cycle(A, scaled_near_nullspace(self.system)[order], self.system.symmetric)
        )

    def _solve_scaled(
        self, factors: _Hierarchy, B: np.ndarray, transposed: bool, accuracy: float
    ) -> np.ndarray:
        symmetric = self.system.symmetric
        A, cycle = (
            (factors.A.T, factors.cycle.T) if transposed and not symmetric else (factors.A, factors.cycle)
        )
        X = np.empty(B.shape)
        X[factors.order] = solve_block(
            A.__matmul__,
            B[factors.order],
            cycle,
            symmetric_positive=symmetric,
            # GMRES measures the residual, which falls sooner than the error.
            accuracy=accuracy if symmetric else max(accuracy / 10, FULL_ACCURACY),
            max_iterations=self.max_iterations,
        )
        return X


def _v_cycle(A: sparse.csr_array, modes: np.ndarray, symmetric: bool) -> _VCycle:
    with np.errstate(all="ignore"):
        hierarchy = pyamg.smoothed_aggregation_solver(
            A.copy(),
            modes,
            symmetry="symmetric" if symmetric else "nonsymmetric",
            strength=("symmetric", {"theta": 0.02 if modes.shape[1] == 1 else 0.0}),
            smooth=(
                "jacobi",
                {"weighting": "local", "omega": 1.6},
            ),  # The default draws global random numbers.
            presmoother=None,
            postsmoother=None,
            max_coarse=_COARSEST,
        )
    levels = []
    for level in hierarchy.levels[:-1]:
        A, R, P = map(sparse.csr_array, (level.A, level.R, level.P))
        W = _jacobi_step(A)
        levels.append(tuple(map(_with_short_indices, (2 * W - W @ A @ W, R - (R @ A) @ W, P - W @ (A @ P)))))
    coarsest = hierarchy.levels[-1].A
    if coarsest.shape[0] > _LARGEST_DENSE or not np.isfinite(coarsest.data).all():
        raise ConvergenceError("multigrid could not coarsen the matrix")
    return _VCycle(levels, _pseudoinverse(coarsest.toarray(), symmetric))


def _jacobi_step(A: sparse.csr_array) -> sparse.dia_array:
    """Return `ω D⁻¹`, with `ω` from the spectral radius of `D⁻¹ A` by power iteration."""
    diagonal = A.diagonal()
    inverse = np.divide(1.0, diagonal, out=np.zeros_like(diagonal), where=diagonal != 0)
    root = np.sqrt(abs(inverse))
    vector = np.random.default_rng(0).standard_normal(len(diagonal))
    for _ in range(20):
        vector = root * (A @ (root * vector / (np.linalg.norm(vector) or 1.0)))
    return sparse.diags_array(1.5 / (np.linalg.norm(vector) or 1.0) * inverse)


def _pseudoinverse(A: np.ndarray, symmetric: bool) -> np.ndarray:
    """Aggregates too small to carry all modes leave empty rows, so the plain inverse need not exist."""
    return np.linalg.pinv(A, rcond=1e-15, hermitian=symmetric)


def _with_short_indices(A: sparse.sparray) -> sparse.csr_array:
    """PyAMG takes 32-bit indices only."""
    A = sparse.csr_array(A).sorted_indices()
    return sparse.csr_array((A.data, A.indices.astype(np.int32), A.indptr.astype(np.int32)), shape=A.shape)
