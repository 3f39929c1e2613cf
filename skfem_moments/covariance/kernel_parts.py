"""The rule that chooses how a kernel is represented.

Few points take the exact matrix. Many take a grid, which is refined until trial functionals agree with the
true kernel. Where no grid is smaller than the points, the matrix on the points is exact or compressed.
"""

import logging
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..runtime.memory import available_bytes, require_memory
from .compressed_core import ROOT_DEGREE, CompressedCore
from .cores import FEW_ROWS, MOST_DENSE_ROWS, Core, CoreWithDiagonal, DenseCore, MappedCore, NotSemidefinite
from .grid.padding import MOST_BOX_NODES, grid_core, lost_variances
from .grid.spacing import choose_grid, cubic_cells
from .grid.splines import InterpolationGrid, SplineGrid
from .grid.stationarity import Covariogram, KernelUndefined, covariogram_of, off_the_mesh
from .latent_parts import LatentPart
from .terms import KernelTerm
from .trial_functionals import TrialFunctionals

logger = logging.getLogger(__name__)

_TIGHTEST = 1e-10
"""Below this tolerance, rounding is as large as the error of a compression, and the matrix is exact."""
_NODES_PER_POINT, _BOX_NODES_PER_POINT = 4, 100
"""A grid with more nodes than so many for each point, or a larger box, is slower than multipoles."""
_EXACT_BEFORE_MULTIPOLES = 1.7
"""Multipoles are so slow to sample that a dense matrix this much wider than the usual limit beats them."""
_BYTES_PER_ENTRY = 32
"""A dense core holds its matrix and its root in both precisions, and needs workspace to factor."""
_QUICK_ROWS = 3000
"""A dense matrix of so many rows is factored in half a second, as quickly as a fine grid is fitted."""
_MOST_SUMMED_POINTS = 50_000
"""All pairs of so many points take about 15 s. Multipoles, or a grid as fine as the points, take longer."""
_POINTS_PER_FINE_NODE = 1.5
"""On a grid this fine, what it loses at neighbouring points is nearly uncorrelated."""
_MANY_POINTS, _POINTS_PER_FULL_CELL = 300_000, 16
"""With so many points the trials take over a second, and with so many for each node they hardly alias."""
_CELLS_AT_ONE_PERCENT = 4
"""So many cells along each side interpolate a smooth kernel to about 1 %; the error falls as width⁴."""


@dataclass(frozen=True, eq=False)
class KernelFit:
    """The latent `part` for a kernel term, within `tol`. Its grid was laid out for the error `grid_tol`."""

    term: KernelTerm
    part: LatentPart
    tol: float = 0.0
    grid_tol: float = 0.0
    trials: TrialFunctionals | None = None
    """They are kept for refinements."""
    may_take_kernel: bool = False
    """The core is `B K Bᵀ` itself, and `K` would fit too. A load that cancels loses fewer digits in `K`."""

    @classmethod
    def of(cls, term: KernelTerm, tol: float) -> "KernelFit":
        if term.points.shape[1] <= FEW_ROWS:
            return cls(term, _exact_part(term))
        if not np.ptp(term.points, axis=1).any():
            load_matrices = tuple(sparse.csr_array(B.sum(axis=1)[:, None]) for B in term.load_matrices)
            return cls.of(KernelTerm(load_matrices, term.points[:, :1], term.kernel), tol)
        return _unchecked(term, tol) or _fitted(term, tol, tol, TrialFunctionals(term))

    @property
    def is_exact(self) -> bool:
        return self.tol == 0 and not self.may_take_kernel

    @property
    def products_per_sample(self) -> int:
        return ROOT_DEGREE if isinstance(self.part.core, CompressedCore) else 1

    def refined(self, factor: float) -> "KernelFit":
        """Return a fit with about `factor` times the error, for a functional that the trials do not cover."""
        if self.is_exact:
            return self
        if self.may_take_kernel:
            return KernelFit(self.term, _exact_part(self.term))
        trials = self.trials or TrialFunctionals(self.term)
        if self.grid_tol == 0:
            return _fitted(self.term, factor * self.tol, 0.0, trials)
        # Such a functional is rough. It needs finer cells than their model says, and hardly more padding.
        return _fitted(self.term, factor**0.5 * self.tol, factor**1.5 * self.grid_tol, trials)


def _unchecked(term: KernelTerm, tol: float) -> KernelFit | None:
    """A grid from the model of its error alone, where the cells are so full that trials do not pay."""
    count = term.points.shape[1]
    if count < _MANY_POINTS or (covariogram := covariogram_of(term.kernel, term.points)) is None:
        return None
    found = _grid_and_core(term, covariogram, tol, tol)
    if found is None or count < _POINTS_PER_FULL_CELL * found[0].size:
        return None
    return KernelFit(term, _part_on_grid(term, *found), tol, tol)


def _fitted(term: KernelTerm, tol: float, grid_tol: float, trials: TrialFunctionals) -> KernelFit:
    """The first that meets `tol`: a grid; multipoles, if a dense matrix is too large; a dense matrix."""
    if tol <= _TIGHTEST:
        return _dense(term, is_last_resort=True)
    if fit := _on_grid(term, tol, grid_tol, trials):
        return fit
    if _dense_is_affordable(term):
        return _dense(term, is_last_resort=False)
    return _by_multipoles(term, tol, trials) or _dense(term, is_last_resort=True)


def _on_grid(term: KernelTerm, tol: float, grid_tol: float, trials: TrialFunctionals) -> KernelFit | None:
    """Refine a grid until the trials accept it, or until the points themselves serve better."""
    covariogram, count = covariogram_of(term.kernel, term.points), term.points.shape[1]
    while grid_tol > 0 and (found := _grid_and_core(term, covariogram, tol, grid_tol)):
        grid, core = found
        is_fine = _POINTS_PER_FINE_NODE * grid.size >= count
        if covariogram is not None and is_fine and not _exact_is_quick(term):
            # The points are then hardly more than the nodes, and each can be given its whole variance.
            lost = lost_variances(covariogram, grid)
            if (verdict := trials.judge(grid, core, tol, lost)).excess <= 1:
                on_points = CoreWithDiagonal(MappedCore(verdict.core, grid.splines()), lost, count)
                return KernelFit(term, LatentPart(on_points, term.load_matrices), tol, grid_tol, trials)
        verdict = trials.judge(grid, core, tol)
        logger.debug("A grid of %s nodes has %.2g times the allowed error", grid.shape, verdict.excess)
        if verdict.excess <= 1:
            return KernelFit(term, _part_on_grid(term, grid, verdict.core), tol, grid_tol, trials)
        grid_tol /= min(2 * verdict.excess**1.5, 1e3)
    return None


def _by_multipoles(term: KernelTerm, tol: float, trials: TrialFunctionals) -> KernelFit | None:
    """Compress the kernel on the points more and more tightly, until the trials accept it."""
    roots = np.sqrt(trials.volumes)
    Z = trials.W / roots[:, None]
    while tol > _TIGHTEST:
        core = CompressedCore(term.kernel, term.points, trials.volumes, tol)
        if (excess := trials.excess(np.einsum("ij,ij->j", Z, core @ Z), tol)) <= 1:
            load_matrices = [B @ sparse.diags_array(1 / roots) for B in term.load_matrices]
            return KernelFit(term, LatentPart(core, load_matrices), tol, 0.0, trials)
        tol /= 2 * excess
    return None


def _dense(term: KernelTerm, is_last_resort: bool) -> KernelFit:
    """`K` itself, or the smaller `B K Bᵀ`. As the last resort, that is worth its sums over all pairs."""
    count = term.points.shape[1]
    if _exact_size(term) < count or (is_last_resort and count > max(MOST_DENSE_ROWS, term.shape[0])):
        return KernelFit(term, _multiplied_out(term), may_take_kernel=_fits_memory(count))
    return KernelFit(term, _exact_part(term))


def _grid_and_core(
    term: KernelTerm, covariogram: Covariogram | None, tol: float, grid_tol: float
) -> tuple[SplineGrid, Core] | None:
    """A grid laid out for the error `grid_tol`, or `None` if the points themselves serve better."""
    count = term.points.shape[1]
    try:
        if covariogram is None:
            return _interpolated(term, tol, grid_tol)
        axes, cells = choose_grid(term.kernel, covariogram, term.points, grid_tol)
        if np.prod(cells + 2.0) > min(MOST_BOX_NODES, _BOX_NODES_PER_POINT * count):
            return None
        grid = SplineGrid(term.points, axes, cells)
        if grid.size > count * (0.5 if _exact_is_quick(term) else _NODES_PER_POINT):
            return None
        core = grid_core(covariogram, grid, tol / 4)
    except (KernelUndefined, NotSemidefinite):  # The kernel has to be a covariance only on the points.
        return None
    return None if core is None else (grid, core)


def _interpolated(term: KernelTerm, tol: float, grid_tol: float) -> tuple[SplineGrid, Core] | None:
    dim, count = term.points.shape
    cells = (_CELLS_AT_ONE_PERCENT * (0.01 / grid_tol) ** 0.25) ** dim
    if (
        cells > count / 2
        or (grid := InterpolationGrid(term.points, *cubic_cells(term.points, cells))).size > count / 2
    ):
        return None
    nodes = grid.locations()
    if grid.size <= MOST_DENSE_ROWS:
        return grid, DenseCore(off_the_mesh(lambda: term.kernel.matrix(nodes, nodes)))
    if _exact_size(term) <= MOST_DENSE_ROWS:
        return None
    return grid, off_the_mesh(lambda: CompressedCore(term.kernel, nodes, np.ones(grid.size), tol / 2))


def _part_on_grid(term: KernelTerm, grid: SplineGrid, core: Core) -> LatentPart:
    if term.points.shape[1] > 2 * term.shape[0]:  # Then `B S` has fewer entries than its two factors.
        return LatentPart(core, [grid.on_nodes(B) for B in term.load_matrices])
    return LatentPart(core, term.load_matrices, grid.splines())


def _fits_memory(size: int) -> bool:
    return _BYTES_PER_ENTRY * size**2 < available_bytes() / 2


def _dense_is_affordable(term: KernelTerm) -> bool:
    size = _exact_size(term)
    return size <= MOST_DENSE_ROWS or (
        size <= _EXACT_BEFORE_MULTIPOLES * MOST_DENSE_ROWS and _fits_memory(size)
    )


def _exact_is_quick(term: KernelTerm) -> bool:
    return _exact_size(term) <= min(_QUICK_ROWS, MOST_DENSE_ROWS)


def _exact_size(term: KernelTerm) -> int:
    """The number of points; or of loaded rows, if these are clearly fewer and quick to sum for."""
    count, rows = term.points.shape[1], len(_loaded_rows(term))
    return rows if 1.2 * rows < count <= _MOST_SUMMED_POINTS else count


def _loaded_rows(term: KernelTerm) -> np.ndarray:
    return np.flatnonzero(sum(np.diff(B.indptr) for B in term.load_matrices))


def _exact_part(term: KernelTerm) -> LatentPart:
    count = term.points.shape[1]
    require_memory(_BYTES_PER_ENTRY * count**2, f"The exact covariance of {count:,} points", "Raise tol.")
    return LatentPart(DenseCore(term.kernel.matrix(term.points, term.points)), term.load_matrices)


def _multiplied_out(term: KernelTerm) -> LatentPart:
    rows = _loaded_rows(term)
    require_memory(
        _BYTES_PER_ENTRY * len(rows) ** 2, f"The exact covariance of {len(rows):,} unknowns", "Raise tol."
    )
    selection = sparse.eye_array(term.shape[0], format="csr")[:, rows]
    return LatentPart(DenseCore(term.block(rows, rows)), [selection])
