"""`method="auto"`: start low-rank, watch the error fall, and change over if another method is cheaper."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from .costs import Costs
from .dense import DenseSolver
from .hierarchical import HMatrixSolver
from .low_rank import LowRankSolver
from .problem import Problem, Solution

logger = logging.getLogger(__name__)

_TRIAL = 0.07  # of the best other method's cost, for measuring the decay
_SECOND_CHANCE = 10  # times that cost, for another method if the first misses tol
_TELLING_RANK = 28  # Below it, nothing is known of the decay.


class AutoSolver:
    """Chooses by counts of operations, never by the clock, so that equal input gives equal output."""

    threads: int | None = None

    def __init__(self) -> None:
        self._dense, self._hmatrix, self._low_rank = DenseSolver(), HMatrixSolver(), LowRankSolver()
        # Should both methods come to need the H-LU, it is made once.
        self._low_rank._hierarchical_lu = partial(self._hmatrix.factorization, tol=1e-3)

    def solve(self, problem: Problem) -> Solution:
        """Return the first solution that meets `problem.tol`, or else the best."""
        costs = Costs(problem)
        budget = min(costs.dense, costs.hmatrix)
        solutions: list[Solution] = []
        refusals: list[str] = []

        def succeeds(method: Callable[[Problem], Solution | None]) -> bool:
            try:
                solution = method(problem)
            except MemoryError as refusal:
                logger.info("Trying another method: %s", refusal)
                refusals.append(str(refusal))  # The exception itself would keep the method's arrays alive.
                return False
            solutions.extend([solution] if solution else [])
            return solution is not None and solution.error_estimate <= problem.tol

        def allowance() -> float:
            return _SECOND_CHANCE * max(budget, 0.3) if solutions else np.inf

        worth_a_trial = costs.probes + costs.columns(_TELLING_RANK) < 0.7 * budget
        if worth_a_trial and succeeds(partial(self._low_rank_within, costs, budget)):
            return solutions[-1]
        low_rank_is_done = bool(solutions or refusals)
        others = [(costs.dense, self._dense.solve), (costs.hmatrix, self._hmatrix.solve)]
        for cost, method in sorted(others, key=lambda pair: pair[0]):
            if cost < allowance() and succeeds(method):
                return solutions[-1]
        if not low_rank_is_done:
            succeeds(partial(self._low_rank_within, costs, allowance()))
        if not solutions:
            raise MemoryError("No method fits in memory.\n" + "\n".join(refusals))
        return min(solutions, key=lambda solution: solution.error_estimate)

    def _low_rank_within(self, costs: Costs, budget: float, problem: Problem) -> Solution | None:
        """The low-rank solution, or None once the rest of the way would cost more than `budget`."""
        iteration = self._low_rank.start(problem)
        convergence = iteration.convergence
        while True:
            iteration.step()
            if iteration.finished:
                return iteration.solution()
            spent = costs.columns(convergence.rank)
            # Errors often fall slowly at first, so an early verdict has to allow for a steeper decay.
            measured = spent > _TRIAL * budget and convergence.rank >= 4 * _TELLING_RANK
            rank = convergence.expected_rank() if measured else convergence.hoped_rank()
            if convergence.rank >= _TELLING_RANK and costs.probes + costs.columns(rank) - spent > budget:
                logger.info("At rank %d, tol seems to need rank %d; changing over", convergence.rank, rank)
                return None
