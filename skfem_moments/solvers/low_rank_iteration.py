"""The steps of the low-rank method: more columns of `L_f`, the same of `L_u`, and the solution's error."""

import logging
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..lowrank import ColumnBlocks, PivotedCholesky
from ..lowrank.factors import squared_row_norms
from ..progress import advance, stage
from .linear import FULL_ACCURACY
from .low_rank_operators import FactoredCovariance, FactoredLoad, SharedInverse
from .low_rank_pivots import magnitudes, pivot_weights, suspects
from .probes import Probes
from .problem import Problem, Solution

logger = logging.getLogger(__name__)

_FIRST_RANK = 24
_COLUMNS_PER_TASK = 128
_MARGIN = (
    1.2  # The error peaks in the gaps between pivots, where probes miss it more easily than a smooth one.
)
_SLOWEST_DECAY = 1.3  # The error falls like rank^(-4/3) for the exponential kernel in a solid.


class LowRankIteration:
    """Grows both factors until probes confirm that the variance meets `problem.tol`."""

    def __init__(self, problem: Problem, inverse: SharedInverse, max_rank: int | None = None) -> None:
        self.problem, self.inverse = problem, inverse
        self._workers, self._size = inverse.workers, problem.system.size
        self._max_rank = min(max_rank or self._size, self._size)
        with stage("pivoted Cholesky of C_f"):
            diagonal = problem.load.diagonal()
            self._cholesky = PivotedCholesky(
                problem.load.block,
                diagonal,
                weights=pivot_weights(problem, inverse, diagonal),
                magnitudes=magnitudes(problem.load),
                workers=self._workers,
                order=_along_longest_axis(problem.system.points) if self._workers.count > 1 else None,
            )
        self._L_f, self._L_u = self._cholesky.factor, ColumnBlocks(self._workers, self._size)
        self._variance = np.zeros(self._size)
        self._probes: list[Probes] = []
        self._slack = 1.0  # a factor on the accuracy of all linear solves
        self.history: list[tuple[int, float]] = []
        """The rank and the estimated error after each step."""
        self.finished = False

    @property
    def rank(self) -> int:
        return self._L_f.rank

    @property
    def error(self) -> float:
        return self.history[-1][1] if self.history else 2.0

    def step(self) -> None:
        """Add a batch of columns to both factors, and estimate the error."""
        tol, rank = self.problem.tol, self._next_rank()
        self._require_memory(rank)
        with stage("pivoted Cholesky of C_f", rank - self.rank):
            while (before := self.rank) < rank and not self._cholesky.exhausted:
                self._cholesky.extend(rank - before)
                advance(self.rank - before)
        # The new columns add no more variance than is missing, so late ones need few digits.
        self._solve_new_columns(min(tol / self.error / 5, 0.15))
        at_limit = self._cholesky.exhausted or self.rank >= self._max_rank

        error, by_solves = self._judge(self._probes) if self._probes else (0.0, 0.0)
        if error <= tol or at_limit:  # The errors move as the rank grows, so only new probes can confirm.
            self._add_probes()
            error, by_solves = np.maximum((error, by_solves), self._judge(self._probes[-1:]))
        while by_solves > tol / 4 and self._slack * tol > 10 * FULL_ACCURACY:
            logger.info("The linear solves are off by %.1e; repeating them more accurately", by_solves)
            self._slack /= 30
            self._L_u, self._variance = ColumnBlocks(self._workers, self._size), np.zeros(self._size)
            self._solve_new_columns(tol / 5)
            error, by_solves = self._judge(self._probes)
        logger.info("Rank %d: error %.1e, from the linear solves %.1e", self.rank, error, by_solves)
        self.history.append((self.rank, float(error)))
        # Where rounding in the solves is what remains, more columns do not help.
        self.finished = not error > max(tol, 2 * by_solves) or at_limit

    def solution(self) -> Solution:
        nbytes = 8 * self._size * self.rank
        statistics = {"rank": self.rank, "L_f bytes": nbytes, "L_u bytes": nbytes}
        covariance = FactoredCovariance(self._L_u, self._variance)
        return Solution("lowrank", covariance, self.error, self.inverse, FactoredLoad(self._L_f), statistics)

    def expected_rank(self) -> float:
        """The rank that meets `tol` if the error goes on to fall as it did."""
        return self._final_rank(max(self._decay(), _SLOWEST_DECAY))

    def hoped_rank(self) -> float:
        """The same if it falls much faster from now on, as it does for smooth kernels."""
        return self._final_rank(max(2 * self._decay(), 3.0))

    def _final_rank(self, decay: float) -> float:
        return min(self.rank * (self.error / self.problem.tol) ** (1 / decay), self._max_rank)

    def _decay(self) -> float:
        """The exponent `p` with which the error fell like `rank⁻ᵖ` while the rank last doubled."""
        earlier = [(rank, error) for rank, error in self.history if 0 < rank <= self.rank / 2]
        if not earlier:
            return 0.0
        rank, error = earlier[-1]
        return float(np.log(error / self.error) / np.log(self.rank / rank))

    def _next_rank(self) -> int:
        if not self.history:
            return min(_FIRST_RANK, self._max_rank)
        wanted = 1.05 * self.expected_rank()
        most = self.rank * (2 if self.rank < 256 else 1.4)
        return int(min(max(min(wanted, most), 1.08 * self.rank, self.rank + 16), self._max_rank))

    def _require_memory(self, next_rank: int) -> None:
        """Refuse as soon as even a hopeful forecast does not fit."""
        rank = max(next_rank, self.hoped_rank() if self.rank >= 128 else 0)
        self._workers.require_memory(
            8 * self._size * (2 * (rank - self.rank) + 3 * min(rank, _COLUMNS_PER_TASK)),
            f'method="lowrank", to go from rank {self.rank:,} to at least {rank:,.0f},',
            'Raise tol, choose method="hmatrix" for a rough load, or use a larger Dask cluster.',
        )

    def _solve_new_columns(self, accuracy: float) -> None:
        """Let `L_u` catch up with `L_f`."""
        workers, start, stop = self._workers, self._L_u.rank, self.rank
        accuracy = max(self._slack * accuracy, FULL_ACCURACY)
        batches = -(-(stop - start) // (workers.count * _COLUMNS_PER_TASK))
        bounds = np.linspace(start, stop, batches * workers.count + 1).astype(int).tolist()
        with stage("solve for L_u", stop - start):
            gains = []
            for task, (first, last) in enumerate(pairwise(bounds)):
                if last > first:
                    worker = task % workers.count
                    block = self.inverse.submit(
                        worker, self._L_f.columns(worker, first, last), False, accuracy
                    )
                    self._L_u.append(worker, block, last - first)
                    gains.append(workers.submit(worker, squared_row_norms, block))
                    advance(last - first)
            for part in gains:
                self._variance = self._variance + workers.gather([part])[0]

    def _add_probes(self) -> None:
        with stage("error estimate"):
            indices = suspects(self.problem, self.inverse, self._cholesky.residual, self._slack)
            stricter = replace(self.problem, tol=self.problem.tol / _MARGIN)
            self._probes.append(Probes.choose(stricter, self.inverse, self._variance, indices))

    def _judge(self, probe_sets: list[Probes]) -> tuple[float, float]:
        """The estimated error, and the part of it that the linear solves are to blame for."""
        errors = []
        with stage("error estimate"):
            for probes in probe_sets:
                estimate = probes.judge(self._variance)
                solved_exactly = squared_row_norms(self._L_f.transposed_product(probes.G).T)
                by_solves = (
                    abs(self._variance[probes.indices] - solved_exactly) / estimate.scales[probes.indices]
                )
                errors.append((_MARGIN * estimate.total, by_solves.max()))
        return tuple(np.max(errors, axis=0))


def _along_longest_axis(points: np.ndarray | None) -> np.ndarray | None:
    """An order whose stretches are slabs, so that a worker's rows of `C_f` touch few points of the others."""
    return None if points is None else np.argsort(points[np.ptp(points, axis=1).argmax()], kind="stable")
