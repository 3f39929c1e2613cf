"""`method="auto"`: start low-rank, watch the error fall, and change over if another method is cheaper."""

import logging
from functools import partial

from .costs import Costs
from .dense import DenseSolver
from .hierarchical import HMatrixSolver
from .low_rank import LowRankSolver
from .problem import Problem, Solution

logger = logging.getLogger(__name__)

_TRIAL = 0.1
"""The share of the other method's cost that may go into measuring the decay."""


class AutoSolver:
    """Chooses by counts of operations, never by the clock, so that equal input gives equal output."""

    threads: int | None = None

    def __init__(self) -> None:
        self._dense, self._hmatrix, self._low_rank = DenseSolver(), HMatrixSolver(), LowRankSolver()
        self._low_rank._hierarchical_lu = partial(self._hmatrix.factorization, tol=1e-3)

    def solve(self, problem: Problem) -> Solution:
        costs = Costs(problem)
        others = sorted(
            [(costs.dense, self._dense), (costs.hmatrix, self._hmatrix)], key=lambda pair: pair[0]
        )
        budget = others[0][0]
        attempts = [solver.solve for _, solver in others] + [self._low_rank.solve]
        if costs.low_rank(24) < budget / 2:
            attempts.insert(0, partial(self._low_rank_within, costs, budget))

        refusals = []
        for attempt in attempts:
            try:
                if (solution := attempt(problem)) is not None:
                    return solution
            except MemoryError as refusal:
                logger.info("Trying another method: %s", refusal)
                refusals.append(str(refusal))  # The exception itself would keep the method's arrays alive.
        raise MemoryError("No method fits in memory.\n" + "\n".join(dict.fromkeys(refusals)))

    def _low_rank_within(self, costs: Costs, budget: float, problem: Problem) -> Solution | None:
        """The low-rank solution, or None once the rest of the way would cost more than `budget`."""
        iteration = self._low_rank.start(problem)
        convergence = iteration.convergence
        while True:
            iteration.step()
            if iteration.finished:
                return iteration.solution()
            spent = costs.low_rank(convergence.rank)
            # Errors often fall slowly at first, so an early verdict has to allow for a steeper decay.
            rank = convergence.expected_rank() if spent > _TRIAL * budget else convergence.hoped_rank()
            if costs.low_rank(rank) - spent > budget:
                logger.info("At rank %d, tol seems to need rank %d; changing over", convergence.rank, rank)
                return None
