"""A solved equation `A C_u Aᵀ = C_f`, seen in the numbering of the user's DOFs."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..covariance.latent import LatentCovariance
from ..inverse import Inverse
from ..runtime.memory import require_memory
from ..runtime.slicing import chunks, count_at_once
from ..runtime.threads import worker_threads
from ..solvers.adjoint import exact_variances
from ..solvers.dense import DenseSolver
from ..solvers.lanczos.covariance import MapCovariance
from ..solvers.methods import MapSolver, solve_equation
from ..solvers.problem import Covariance, MapProblem, Problem, Solver


@dataclass(frozen=True, eq=False)
class SolvedEquation:
    """The variance that a method found, and the map from the load to the solution, which answers the rest."""

    problem: Problem | MapProblem
    unknowns: np.ndarray
    """The DOF of each unknown of the problem; the other DOFs have no variance."""
    fields: np.ndarray
    """The field of each DOF."""
    variance_of_unknowns: np.ndarray
    method: str
    error_estimate: float
    statistics: dict[str, float]
    inverse: Inverse | None = None
    stored_covariance: Covariance | None = None
    thread_count: int | None = None

    @classmethod
    def of(
        cls,
        problem: Problem | MapProblem,
        solver: Solver | MapSolver,
        unknowns: np.ndarray,
        fields: np.ndarray,
        reals: int = 1,
    ) -> "SolvedEquation":
        """Solve the problem."""
        solution = solve_equation(problem, solver, reals)
        # Small negative variances are cut off as the errors they are; large ones must not vanish that way.
        variance = solution.covariance.diagonal()
        if variance.min() < -max(10 * problem.tol, 10 * solution.error_estimate, 1e-8) * abs(variance).max():
            raise ValueError(
                f"A variance came out as {variance.min():.3g}: C_f or its kernel is not positive "
                "semidefinite, or A is too ill-conditioned for this method"
            )
        results = variance, solution.method, solution.error_estimate, solution.statistics
        return cls(problem, unknowns, fields, *results, solution.inverse, solution.covariance, solver.threads)

    @property
    def size(self) -> int:
        return self.fields.size

    @cached_property
    def variance(self) -> np.ndarray:
        return self.expand(np.maximum(self.variance_of_unknowns, 0.0))

    @cached_property
    def as_map(self) -> MapProblem:
        """The unknowns as a linear map of the load."""
        return self.problem if isinstance(self.problem, MapProblem) else self.problem.as_map(self.inverse)

    @cached_property
    def covariance(self) -> Covariance:
        """`C_u` on the unknowns, in the method's own format if that is at hand."""
        if self.stored_covariance is not None:
            return self.stored_covariance
        if self.method == "dense" and isinstance(self.problem, Problem):
            return DenseSolver().solve(self.problem).covariance
        return self._through_map

    @property
    def has_stored_entries(self) -> bool:
        """Whether `stored_variances` agrees with `product` up to rounding."""
        return not isinstance(self.covariance, MapCovariance)

    @cached_property
    def _through_map(self) -> MapCovariance:
        if isinstance(self.stored_covariance, MapCovariance):
            return self.stored_covariance
        return MapCovariance(self.as_map, self.variance_of_unknowns)

    @property
    def latent(self) -> LatentCovariance:
        """An approximation of the load from which samples can be drawn."""
        return self._through_map.latent

    def threads(self) -> AbstractContextManager[None]:
        """Later work keeps to the solver's number of threads."""
        return worker_threads(self.thread_count)

    def expand(self, X: np.ndarray) -> np.ndarray:
        """Give rows for the unknowns their places among all DOFs."""
        expanded = np.zeros((self.size, *X.shape[1:]))
        expanded[self.unknowns] = X
        return expanded

    def largest_in_field(self, values: np.ndarray) -> np.ndarray:
        """For each DOF, the largest of `values` in its field."""
        largest = np.zeros(self.fields.max() + 1)
        np.maximum.at(largest, self.fields, values)
        return largest[self.fields]

    def product(self, X: np.ndarray) -> np.ndarray:
        """Return `C_u X`."""
        with self.threads():
            return self.expand(self.covariance @ np.asarray(X[self.unknowns], dtype=float))

    def stored_variances(self, R: sparse.csr_array) -> np.ndarray:
        """Return the diagonal of `R C_u Rᵀ`, with the errors that `product` has."""
        with self.threads():
            return self.covariance.variance_of(R[:, self.unknowns])

    def response(self, B: np.ndarray) -> np.ndarray:
        """Return `A⁻¹ B` on all DOFs."""
        with self.threads():
            return self.expand(self.as_map.map.apply(B))

    def exact_variances(self, R: sparse.csr_array, accuracy: float) -> np.ndarray:
        """Return the variances of `R u`, each to `accuracy` on its own scale, by an adjoint solve each."""
        with self.threads():
            return exact_variances(self.as_map, R[:, self.unknowns], accuracy)

    def fluctuations(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return Gaussian realisations of `u - E[u]` as rows."""
        require_memory(8.0 * count * self.size, f"An array of {count} realisations", "Draw them in batches.")
        samples = np.zeros((count, self.size))
        if self.variance.any():
            width = count_at_once(max(self.size, self.problem.load.shape[0]), least=16)
            with self.threads():
                for some in chunks(count, width):
                    samples[some, self.unknowns] = self._through_map.samples(some.stop - some.start, rng).T
        return samples
