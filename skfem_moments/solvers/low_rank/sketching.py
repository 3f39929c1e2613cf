"""The low-rank method on products with `C_f`, which a grid makes cheap.

A pivot tells about one row of the load. A product with `A⁻ᵀ` times noise tells about what the solution feels
of all rows, so a rough load needs several times fewer columns.
"""

import logging
from collections.abc import Callable

import numpy as np

from ...assembly.covariance import CovarianceOperator, Term
from ...assembly.grid_sums import product_on_grid, term_on_grid
from ...assembly.terms import KernelTerm
from ...lowrank import Nystrom
from ...lowrank.factors import squared_row_norms
from ...memory import require_memory
from ...progress import stage
from ..probes import telling_unknowns, unit_vectors
from ..problem import Inverse, Problem
from .influence import suspects
from .iteration import LowRankIteration
from .operators import SharedInverse

logger = logging.getLogger(__name__)

STAGE = "sketch of C_f"
_FIRST_CELLS = 1000
_GRID_SHARE = 1 / 4  # of tol
_ONE_STEP = 0.3  # Any vectors give a valid factor; they only have to be smooth.
_BYTES_PER_LOADING = 3000  # per row, on the grid and while it is built


class SketchIteration(LowRankIteration):
    """Takes `L_f` from Nyström's approximation of the load on a grid; `variance` is a first guess."""

    load_stage = STAGE

    def __init__(self, problem: Problem, inverse: SharedInverse, cells: int, variance: np.ndarray) -> None:
        size, terms = problem.system.size, problem.load.terms
        loadings = sum(len(term.loadings) for term in terms if isinstance(term, KernelTerm))
        require_memory(_BYTES_PER_LOADING * size * loadings, "The load on a grid", "Raise tol.")
        with stage(STAGE):
            on_grid = [term_on_grid(term, cells) if isinstance(term, KernelTerm) else term for term in terms]
        self._cells, self._rng = cells, np.random.default_rng(0)
        self._gain, self._scales = variance, problem.largest_in_field(variance)
        sketch = Nystrom(CovarianceOperator(on_grid).dot, self._draw, size)
        super().__init__(problem, inverse, sketch, None)

    def step(self) -> None:
        before = self._variance
        super().step()
        self._gain, self._scales = (
            abs(self._variance - before),
            self._problem.largest_in_field(self._variance),
        )
        # Once columns add next to nothing, what the probes still find is the grid's fault.
        self.finished |= bool((self._gain <= self._problem.tol / 100 * self._scales).all())

    def _draw(self, count: int) -> np.ndarray:
        """The noise is loudest where the variance last gained most, since it still lacks most there."""
        scales = np.where(self._scales > 0, self._scales, np.inf)
        weights = (self._gain / scales) ** 0.25 / np.sqrt(scales)
        noise = self._rng.random((len(weights), count)) - 0.5
        noise *= weights[:, None]
        return self._inverse.solve(noise, transposed=True, accuracy=_ONE_STEP)

    def _suspects(self) -> np.ndarray:
        """Those of the rank, and those of the grid, whose errors are correlated over about one cell."""
        problem = self._problem
        residual = abs(problem.load_variances - sum(map(squared_row_norms, self._L_f.tiles[0])))
        centres = self._rng.choice(self._size, min(self._cells, self._size), replace=False)
        gain = abs(self._variance - self.convergence.variance)
        by_rank = [members[gain[members].argmax()] for members in problem.field_members]
        return np.union1d(by_rank, suspects(problem, self._inverse, residual, centres, self._slack))


def cells_needed(
    problem: Problem, inverse: Inverse, variance: np.ndarray, affordable: Callable[[float], bool]
) -> int | None:
    """Double the grid until the variances at a few unknowns settle; `None` if that looks too dear."""
    if not affordable(2 * _FIRST_CELLS):
        return None
    with stage(STAGE):
        indices = telling_unknowns(problem, variance)
        G = inverse.solve(unit_vectors(len(variance), indices), transposed=True, accuracy=1e-2)
        cells, known, previous = _FIRST_CELLS, variance.copy(), None
        while True:
            try:
                values = sum(_variances_on_grid(term, G, cells) for term in problem.load.terms)
            except ValueError:  # A custom kernel need not be defined between the parts of a mesh.
                return None
            known[indices] = values
            if previous is not None:
                scales = problem.largest_in_field(known)[indices]
                change = np.max(abs(values - previous) / np.where(scales > 0, scales, np.inf))
                logger.info("A grid of %d cells changes the variance by %.1e", cells, change)
                excess = change / (_GRID_SHARE * problem.tol)
                if excess <= 1:
                    return cells
                # The change falls about like cells^(-3/2).
                if not affordable(cells * max(excess ** (2 / 3), 2)):
                    return None
            cells, previous = 2 * cells, values


def _variances_on_grid(term: Term, G: np.ndarray, cells: int) -> np.ndarray:
    if not isinstance(term, KernelTerm):
        return np.einsum("ij,ij->j", G, term @ G)
    W = np.hstack([B.T @ G for B in term.loadings])
    if not W.any():
        return np.zeros(G.shape[1])
    values = np.einsum("ij,ij->j", W, product_on_grid(term.kernel, term.points, W, cells))
    return values.reshape(len(term.loadings), -1).sum(axis=0)
