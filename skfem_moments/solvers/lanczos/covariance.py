"""A covariance of which only the diagonal is stored; products go through the map and the kernel."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ...covariance.latent import LatentCovariance
from ...covariance.maps import Functionals
from ...runtime.errors import AccuracyWarning, warn
from ..problem import MapProblem
from .pilot import Pilot
from .variance import variance_of_map


class MapCovariance:
    """`M C_f Mᵀ`."""

    def __init__(
        self, problem: MapProblem, variance: np.ndarray, latent: LatentCovariance | None = None
    ) -> None:
        self._problem, self._variance, self._latent = problem, variance, latent

    @cached_property
    def latent(self) -> LatentCovariance:
        """An approximation of `C_f` that keeps the variance within `tol`."""
        if self._latent is not None:
            return self._latent
        pilot = Pilot(self._problem)
        self._warn_above_tol("Samples and covariances", pilot.kernel_error)
        return pilot.latent

    def __matmul__(self, X: np.ndarray) -> np.ndarray:
        M = self._problem.map
        return M.apply(self.latent @ M.apply(X.reshape(len(X), -1), True)).reshape(X.shape)

    def diagonal(self) -> np.ndarray:
        return self._variance.copy()

    def variance_of(self, R: sparse.csr_array) -> np.ndarray:
        whole, fields = self._problem, np.zeros(R.shape[0], dtype=int)
        result = variance_of_map(MapProblem(Functionals(R, whole.map), whole.load, whole.tol, fields))
        self._warn_above_tol("These variances", result.error_estimate)
        return result.variance

    def samples(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return columns with this covariance: samples of the load, and a solve for each."""
        return self._problem.map.apply(self.latent.samples(count, rng))

    def _warn_above_tol(self, answers: str, error: float) -> None:
        tol = self._problem.tol
        if not error <= tol:
            warn(
                f"{answers} may be off by {error:.1e} of the largest variance, above tol={tol:g}.",
                AccuracyWarning,
            )
