"""The error estimate: exact variances at a few unknowns, by a route that no method shares.

With `g = A⁻ᵀ eᵢ`, solved to full accuracy, the variance of unknown `i` is `gᵀ C_f g`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .load_variances import LoadVariances
from .problem import Inverse, Problem

SAFETY = 1.5
"""The largest error is seldom at a probe."""

_DRAWN = 12
_ROUNDING = 1e-14


@dataclass(frozen=True)
class ErrorEstimate:
    """Errors over the largest variance of their field."""

    total: float
    of_load: float
    """The part that the compression of `C_f` is to blame for."""
    scales: np.ndarray
    """The largest variance of each unknown's field."""


class Probes:
    """Unknowns whose exact variance is known. They can judge one approximation after another."""

    def __init__(self, problem: Problem, inverse: Inverse, indices: np.ndarray) -> None:
        self.problem, self.indices = problem, indices
        self.G = inverse.solve(unit_vectors(problem.system.size, indices), transposed=True)
        self.variances = LoadVariances(problem.load, self.G, problem.load_deviations)

    @classmethod
    def choose(
        cls,
        problem: Problem,
        inverse: Inverse,
        variance: np.ndarray,
        suspects: Sequence[int] | np.ndarray = (),
    ) -> "Probes":
        """Take the `suspects`, and in each field the largest `variance` and a draw that leans to large ones."""
        rng = np.random.default_rng(problem.system.size + int(np.sum(suspects)))
        chosen = [np.asarray(suspects, dtype=np.intp)]
        for members in problem.field_members:
            weights = np.sqrt(np.abs(variance[members]))
            weights += weights.mean() / 4 or 1.0
            count = min(max(_DRAWN // len(problem.field_members), 4), len(members))
            chosen += [
                members[[weights.argmax()]],
                rng.choice(members, count, False, weights / weights.sum()),
            ]
        return cls(problem, inverse, np.unique(np.concatenate(chosen)))

    def judge(self, variance: np.ndarray, compressed_load: LinearOperator) -> ErrorEstimate:
        """Estimate the largest error of a `variance` that was computed from `compressed_load`."""
        products = compressed_load @ self.G
        compressed = np.einsum("ij,ij->j", self.G, products)
        while True:
            exact, noise = self.variances.estimate(products)
            scales = self.scales(variance, exact)
            scale = scales[self.indices]
            errors, noise = np.abs(variance[self.indices] - exact) / scale, noise / scale
            total = float((SAFETY * errors + 2 * noise).max())
            # More exact rows are computed only while their noise leaves the verdict open.
            missed_anyway = (SAFETY * (errors - 2 * noise)).max() > self.problem.tol
            if not total > self.problem.tol or missed_anyway or noise.max() <= total / 16:
                of_load = float((SAFETY * np.abs(compressed - exact) / scale + 2 * noise).max())
                return ErrorEstimate(total if np.isfinite(variance).all() else np.inf, of_load, scales)
            self.variances.sample_more()

    def scales(self, variance: np.ndarray, at_probes: np.ndarray) -> np.ndarray:
        """For each unknown, the largest variance of its field, but no less than rounding can resolve."""
        known = np.array(variance)
        known[self.indices] = np.maximum(at_probes, _ROUNDING / self.problem.tol * self.variances.bounds)
        scales, units = np.empty(len(known)), self.problem.system.column_scale**2
        for members in self.problem.field_members:
            reached = self.variances.bounds[np.isin(self.indices, members)].any()
            # A field that the load does not reach has no scale of its own.
            scales[members] = (
                known[members].max() if reached else (known / units).max() * units[members].max()
            )
        return np.where(scales > 0, scales, 1.0)


def unit_vectors(size: int, indices: np.ndarray) -> np.ndarray:
    columns = np.zeros((size, len(indices)))
    columns[indices, np.arange(len(indices))] = 1.0
    return columns
