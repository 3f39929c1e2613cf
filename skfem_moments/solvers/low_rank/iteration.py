"""The steps of the low-rank method: more columns of `L_f`, the same of `L_u`, and the solution's error."""

import logging
from itertools import pairwise

import numpy as np

from ...covariance.cholesky import PivotedCholesky
from ...covariance.factors import ColumnBlocks, squared_row_norms
from ...inverse import FULL_ACCURACY
from ...runtime.progress import advance, stage
from ...runtime.slicing import COLUMNS_PER_TASK, chunks
from ..problem import Problem, Solution
from ..shared_maps import SharedInverse
from .factored import FactoredCovariance
from .influence import pivot_weights, suspects
from .probe_sets import ProbeSets
from .rank_forecast import RankForecast

logger = logging.getLogger(__name__)

_LOAD_STAGE = "pivoted Cholesky of C_f"
_FEW_DIGITS = 1e-2
"""Columns that are solved no more accurately than this are stored in single precision."""


class LowRankIteration:
    """Grows both factors until probes confirm that the variance meets `problem.tol`."""

    def __init__(self, problem: Problem, inverse: SharedInverse, max_rank: int | None) -> None:
        with stage(_LOAD_STAGE):
            self._load = PivotedCholesky(
                problem.load.block,
                problem.load_variances,
                weights=pivot_weights(problem, inverse, problem.load_variances),
                magnitudes=problem.load._magnitudes(),
                workers=inverse.workers,
                order=_along_longest_axis(problem.system.points) if inverse.workers.count > 1 else None,
            )
        self._problem, self._inverse, self._L_f = problem, inverse, self._load.factor
        self._workers, self._size = inverse.workers, problem.system.size
        self._clear_solution()
        self._tightening = 1.0  # The tolerance of every linear solve is multiplied by this.
        self._probes = ProbeSets(problem, inverse, self._L_f)
        self._forecast = RankForecast(problem, min(max_rank or self._size, self._size))

    def run(self) -> Solution:
        """Add columns until `problem.tol` is met, or no more can be added."""
        while self._step():
            pass
        statistics: dict[str, float] = {"rank": self._L_f.rank}
        statistics |= {"L_f bytes": 8 * self._size * self._L_f.rank, "L_u bytes": self._solution_bytes}
        covariance = FactoredCovariance(self._L_u, self._variance)
        return Solution("lowrank", covariance, self._forecast.error, self._inverse, statistics)

    def _step(self) -> bool:
        """Add a batch of columns to both factors and estimate the error. Return whether to go on."""
        tol, forecast = self._problem.tol, self._forecast
        self._grow_load_factor(forecast.next_rank())
        # The new columns add no more variance than is missing, so late ones need few digits.
        self._solve_new_columns(min(tol / forecast.error / 5, 0.15))
        at_limit = self._load.exhausted or self._L_f.rank >= forecast.max_rank

        error, by_solves = self._estimate_error(at_limit)
        while by_solves > tol / 4 and self._tightening * tol > 5 * FULL_ACCURACY:
            logger.info("The linear solves are off by %.1e; repeating them more accurately", by_solves)
            self._tightening /= 30
            self._clear_solution()
            self._solve_new_columns(tol / 5)
            error, by_solves = self._estimate_error(at_limit)
        logger.info("Rank %d: error %.1e", self._L_f.rank, error)
        # The errors of the solves peak at single unknowns, so they get the margin that they are held to.
        forecast.record(self._L_f.rank, self._variance, max(error, 4 * by_solves))
        # Where rounding in the solves is what remains, more columns do not help.
        is_rounding = by_solves > tol / 2 and error < 3 * by_solves
        return error > tol and not at_limit and not is_rounding

    def _suspects(self) -> np.ndarray:
        """The unknowns whose variance is likely to be furthest off."""
        return suspects(
            self._problem, self._inverse, self._load.residual, self._load.pivots, self._tightening
        )

    def _grow_load_factor(self, rank: int) -> None:
        self._require_memory(rank)
        with stage(_LOAD_STAGE, rank - self._L_f.rank):
            while (before := self._L_f.rank) < rank and not self._load.exhausted:
                self._load.extend(rank - before)
                advance(self._L_f.rank - before)

    def _clear_solution(self) -> None:
        self._L_u, self._variance = ColumnBlocks(self._workers, self._size), np.zeros(self._size)
        self._solution_bytes = 0

    def _solve_new_columns(self, accuracy: float) -> None:
        """Let `L_u` catch up with `L_f`; each worker solves for an equal share of the columns."""
        workers, start, stop = self._workers, self._L_u.rank, self._L_f.rank
        accuracy = max(self._tightening * accuracy, FULL_ACCURACY)
        rounds = -(-(stop - start) // (workers.count * COLUMNS_PER_TASK))
        bounds = np.unique(np.linspace(start, stop, rounds * workers.count + 1).astype(int)).tolist()
        shares, reports = list(pairwise(bounds)), []
        with stage("solve for L_u", stop - start):
            for one_round in chunks(len(shares), workers.count):
                # All hand over their rows before any starts to solve, or the others would wait for it.
                loads = [self._L_f.columns(worker, *share) for worker, share in enumerate(shares[one_round])]
                for worker, (first, last) in enumerate(shares[one_round]):
                    block = self._inverse.submit(worker, loads[worker], False, accuracy)
                    if accuracy >= _FEW_DIGITS:
                        block = workers.submit(worker, _in_single_precision, block)
                    self._L_u.append(worker, block, last - first)
                    reports.append(workers.submit(worker, _variance_and_bytes, block))
                    advance(last - first)
            for report in reports:
                [(variance, nbytes)] = workers.gather([report])
                self._variance = self._variance + variance
                self._solution_bytes += nbytes

    def _estimate_error(self, at_limit: bool) -> tuple[float, float]:
        """A set of probes costs as much as 200 columns, so it waits until the end seems to have come."""
        probes = self._probes
        with stage("error estimate"):
            if not probes.is_empty:
                errors = probes.judge(self._variance)
            else:
                errors = self._forecast.extrapolated_error(self._L_f.rank, self._variance), 0.0
            if (at_limit or not errors[0] > self._problem.tol) and not probes.up_to_date:
                probes.add_probes(self._variance, self._suspects())
                errors = probes.judge(self._variance)
        return errors

    def _require_memory(self, next_rank: int) -> None:
        """Refuse as soon as even an optimistic forecast does not fit."""
        now = self._L_f.rank
        rank = max(next_rank, self._forecast.optimistic_rank() if now >= 100 else 0)
        self._workers.require_memory(
            self._size * (14 * (rank - now) + 8 * 3 * COLUMNS_PER_TASK * self._workers.count),
            f'method="lowrank", to go from rank {now:,} to at least {rank:,.0f},',
            'Raise tol, choose method="hmatrix" for a rough load, or use a larger Dask cluster.',
        )


def _along_longest_axis(points: np.ndarray | None) -> np.ndarray | None:
    """An order whose stretches are slabs, so that a worker's rows of `C_f` touch few points of the others."""
    return None if points is None else np.argsort(points[np.ptp(points, axis=1).argmax()], kind="stable")


def _variance_and_bytes(block: np.ndarray) -> tuple[np.ndarray, int]:
    return squared_row_norms(block), block.nbytes


def _in_single_precision(block: np.ndarray) -> np.ndarray:
    """Halve the memory of columns that have few digits anyway, if the units allow."""
    variances = squared_row_norms(block)
    fits = ((variances == 0) | ((variances > 1e-60) & (variances < 1e60))).all()
    return block.astype(np.float32) if fits else block
