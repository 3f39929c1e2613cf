"""The H-matrix method.

After Dölz, Harbrecht and Peters, "H-matrix based second moment analysis for rough random fields and
finite element discretizations".
"""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ..arguments import one_of, positive_integer, positive_number
from ..assembly.compression import compress
from ..hmatrix import Factorization, Format, HMatrix
from ..hmatrix.factorization import as_term
from ..hmatrix.terms import product
from ..progress import stage
from .hierarchical_accuracy import Thresholds, estimate_error
from .hierarchical_lu import HierarchicalLU
from .linear import require_regular
from .partitions import CASES, Partition
from .problem import Problem, Solution
from .system import LinearSystem

logger = logging.getLogger(__name__)

_MOST_STEPS = 12


class HMatrixSolver:
    """Solves `A C_u Aᵀ = C_f` with all three matrices in hierarchical form.

    Its cost hardly depends on the kernel, so it is the method for rough loads and short correlation
    lengths. One solver object keeps the factorization of its last `A`, so a sweep factors once::

        solver = HMatrixSolver()
        results = [solve_moments(A, load, D=D, method=solver) for load in loads]

    Parameters
    ----------
    case
        The cluster tree and the admissibility conditions: "all-eta", "weak-fem", "all-weak", "nd-eta"
        or "nd-weak".
    eta
        Two clusters are far apart if neither is wider than `eta` times their distance.
    leaf_size
        The most unknowns in a cluster that is not split.
    max_rank
        A cap on the rank of every compressed block, which can put `tol` out of reach.
    factor_tol
        The relative accuracy of the blocks of the H-LU; the refinement makes up for a crude one. By
        default it is as tight as it takes to need no refinement.
    threads
        By default as many as NumPy's BLAS is set to use.
    """

    def __init__(
        self,
        *,
        case: str = Partition.case,
        eta: float = Partition.eta,
        leaf_size: int = Partition.leaf_size,
        max_rank: int | None = None,
        factor_tol: float | None = None,
        threads: int | None = None,
    ) -> None:
        case = one_of("case", case.lower().replace("η", "eta") if isinstance(case, str) else case, CASES)
        self._partition = Partition(
            case, positive_number("eta", eta), positive_integer("leaf_size", leaf_size)
        )
        self._max_rank = None if max_rank is None else positive_integer("max_rank", max_rank)
        self._factor_tol = None if factor_tol is None else positive_number("factor_tol", factor_tol)
        self.threads = None if threads is None else positive_integer("threads", threads)
        self._inverse: HierarchicalLU | None = None

    def solve(self, problem: Problem) -> Solution:
        """Return the first iterate that meets `problem.tol`, or else the best."""
        iterates = self.iterates(problem)
        best = next(iterates)
        for _ in range(_MOST_STEPS):
            if best.error_estimate <= problem.tol:
                break
            previous, latest = best, next(iterates)
            best = latest if latest.error_estimate < previous.error_estimate else previous
            if not latest.error_estimate < 0.9 * previous.error_estimate:
                break
        return best

    def iterates(self, problem: Problem) -> Iterator[Solution]:
        """Yield `C_u` and its refinements. All arithmetic is on the equilibrated equation."""
        system = problem.system
        load = problem.load.transformed(sparse.diags_array(system.row_scale))

        inverse = self.factorization(system, problem.tol)
        factors = inverse.factors
        with stage("error estimate"):
            thresholds = Thresholds.from_pilot(problem, inverse)
        formats = thresholds.formats(self._partition.for_covariances, self._max_rank)
        with stage("compression of C_f", system.size):
            C_f = compress(load, factors.tree, formats[0])
        with stage("solve for C_u", 2 * system.size):
            C_u = factors.solve_both_sides(C_f, formats)

        for step in range(_MOST_STEPS + 1):
            C_f_user = C_f.scaled(1 / system.row_scale, 1 / system.row_scale)
            C_u_user = C_u.scaled(system.column_scale, system.column_scale)
            with stage("error estimate"):
                estimate = estimate_error(problem, inverse, C_f_user, C_u_user)
            logger.info("Step %d: error %.1e, from C_f %.1e", step, estimate.total, estimate.of_load)
            statistics = _statistics(step, {"C_f": C_f, "LU": factors, "C_u": C_u})
            yield Solution("hmatrix", C_u_user, estimate.total, inverse, C_f_user, statistics)

            thresholds = thresholds.times(np.clip(problem.tol / estimate.total / 3, 0.1, 0.3))
            formats = thresholds.formats(self._partition.for_covariances, self._max_rank)
            if estimate.of_load > problem.tol / 3:
                with stage("compression of C_f", system.size):
                    C_f = compress(load, factors.tree, formats[0])
            with stage("refinement", 3 * system.size):
                C_u = _refined(C_u, system.scaled, C_f, factors, formats)

    def factorization(self, system: LinearSystem, tol: float) -> HierarchicalLU:
        """The H-LU of `system`, accurate enough for `tol`; the last one if it still fits."""
        inverse = self._inverse
        goal = tol / 8 if self._factor_tol is None else np.inf
        if inverse is not None and inverse.system.fingerprint == system.fingerprint:
            inverse.sharpen(goal)
            return inverse
        self._inverse = None
        inverse = HierarchicalLU(system, self._factor_tol or tol / 30, self._partition, self._max_rank, goal)
        require_regular(system, inverse)
        self._inverse = inverse
        return inverse


def _refined(
    C_u: HMatrix,
    A: sparse.csr_array | HMatrix,
    C_f: HMatrix,
    factors: Factorization,
    formats: Sequence[Format],
) -> HMatrix:
    """One step of the paper's iteration (13): `Θ = C_f - A C_u Aᵀ`, then `C_u + U⁻¹ L⁻¹ Θ L⁻ᵀ U⁻ᵀ`."""
    A_term = as_term(A, factors.tree)
    terms = [C_f.root, product(A_term, product(C_u.root, A_term.T), -1.0)]
    residual = HMatrix.from_terms(factors.tree, terms, formats[0], symmetric=True)
    return C_u.add(factors.solve_both_sides(residual, formats), formats[-1])


def _statistics(steps: int, matrices: dict[str, HMatrix | Factorization]) -> dict[str, float]:
    figures = {
        f"{name} {key}": value for name, H in matrices.items() for key, value in H.statistics().items()
    }
    return {**figures, "refinement steps": steps}
