"""Gaussian conditioning. What the measurements leave of the solution is one more linear map.

With the whitened readings `Tᵀ y` and the gain `W = C_u Rᵀ T`, the mean moves by `W Tᵀ (y - R E[u])`. What is
left is `u - W Tᵀ (R u + noise)`, a map of the load and of the sensors' errors. Its variance is found like any
other, so nothing is subtracted from an approximate `C_u`, and an error in `W` enters only by its square.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..covariance.load_variances import KernelVariances
from ..covariance.maps import LinearMap
from ..covariance.operator import CovarianceOperator
from ..covariance.terms import MatrixTerm
from ..inverse import FULL_ACCURACY
from ..runtime.errors import warn
from ..runtime.memory import require_memory
from ..runtime.slicing import count_at_once, slices
from ..solvers.lanczos.covariance import MapCovariance
from ..solvers.lanczos.variance import variance_of_map
from ..solvers.problem import MapProblem
from .equation import SolvedEquation
from .measurements import Measurements, Whitening, load_products, whitening

_COLLAPSED = 1e-8
"""Errors are measured against at least this share of the variance before the measurements."""


@dataclass(frozen=True)
class _Gain:
    W: np.ndarray
    whitening: Whitening
    rounding: np.ndarray
    """The rounding error of each sensor's signal."""
    is_resolved: np.ndarray


class Posterior(LinearMap):
    """The map from the load, and the noisy sensors' standard normal errors, to what is left of `u`."""

    def __init__(self, prior: SolvedEquation, measurements: Measurements) -> None:
        self._prior, self._measurements = prior, measurements
        self._M, self._R = prior.as_map.map, measurements.R[:, prior.unknowns]
        self._noisy = np.flatnonzero(measurements.noise)
        self.shape = self._M.shape[0], self._M.shape[1] + len(self._noisy)

    def mean(self, prior_mean: np.ndarray, new: int) -> np.ndarray:
        """Return the mean, and name those of the last `new` measurements that tell nothing."""
        R, values, gain = self._measurements.R, self._measurements.values, self._gain
        surprise, white = values - R @ prior_mean, gain.whitening
        units = np.where(white.deviations > 0, white.deviations, 1.0)
        unexplained = abs(white.identities @ (white.identities.T @ (surprise / units))) * units
        allowed = 1e-3 * white.deviations + 10 * gain.rounding
        allowed += 1e-9 * (abs(R) @ self._prior.largest_in_field(abs(prior_mean)))
        if np.any(unexplained > allowed):
            worst = np.argmax(unexplained - allowed)
            raise ValueError(
                f"values contradict each other or the model: no solution has the value {values[worst]:.6g} "
                f"at measurement {worst} together with the others. Give that measurement some noise."
            )
        if (dropped := np.flatnonzero(~gain.is_resolved[-new:])).size:
            warn(
                f"These rows of R are ignored, because R @ u does not vary there by more than rounding, as "
                f"on a held boundary: {np.array2string(dropped, separator=', ', threshold=20)}"
            )
        return prior_mean + self._prior.expand(gain.W @ (white.T.T @ surprise))

    def solve(self, tol: float) -> SolvedEquation:
        """Find the variance that is left."""
        problem, gain = replace(self._problem(), tol=tol), self._gain
        if not gain.W.size:
            return self._prior
        with self._prior.threads():
            result = variance_of_map(problem)
        scales = np.maximum(problem.largest_in_field(result.variance), problem.least_scales)
        rounding = gain.W**2 @ gain.whitening.rounding / np.where(scales > 0, scales, 1.0)
        equation = self.equation_with(
            self._prior.expand(result.variance), result.error_estimate + rounding.max()
        )
        return replace(equation, stored_covariance=MapCovariance(problem, result.variance, result.latent))

    def equation_with(self, variance: np.ndarray, error_estimate: float) -> SolvedEquation:
        """The same from a known `variance` at all DOFs."""
        prior = self._prior
        results = variance[prior.unknowns], prior.method, float(error_estimate), prior.statistics
        return SolvedEquation(
            self._problem(), prior.unknowns, prior.fields, *results, thread_count=prior.thread_count
        )

    def apply(self, X: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        # The readings may be small differences, so the correction is made in double precision.
        W, T, noisy = self._gain.W, self._gain.whitening.T, self._noisy
        noise = self._measurements.noise[noisy, None]
        if transposed:
            weights = T @ (W.T @ X)
            of_load = self._M.apply((X - self._R.T @ weights).astype(X.dtype, copy=False), True, accuracy)
            return np.vstack([of_load, -noise * weights[noisy]], dtype=X.dtype, casting="same_kind")
        U = self._M.apply(X[: self._M.shape[1]], False, accuracy)
        readings = self._R @ U
        readings[noisy] += noise * X[self._M.shape[1] :]
        U -= W @ (T.T @ readings)
        return U

    def sparse_covariance(
        self, C: sparse.csr_array, pattern: sparse.csr_array, accuracy: float = FULL_ACCURACY
    ) -> sparse.csr_array | None:
        size, W, T = self._M.shape[1], self._gain.W, self._gain.whitening.T
        of_noise = (self._measurements.noise[:, None] * T)[self._noisy]
        H = -W @ (of_noise.T @ (C[size:, size:] @ of_noise)) / 2
        entries: sparse.csr_array | None = sparse.csr_array(pattern.shape)
        if (C := C[:size, :size]).nnz:
            entries = self._M.sparse_covariance(C, pattern)
            V = self._M.apply(self._R.T @ T, transposed=True)
            H += self._M.apply(C @ V) - W @ (V.T @ (C @ V)) / 2
        if entries is None:
            return None
        # The covariance changes by -(W Hᵀ + H Wᵀ).
        rows, columns = pattern.nonzero()
        pieces = slices(len(rows), count_at_once(2 * W.shape[1]))
        values = np.concatenate([np.einsum("ij,ij->i", W[rows[some]], H[columns[some]]) for some in pieces])
        half = sparse.csr_array((values, (rows, columns)), shape=pattern.shape)
        return sparse.csr_array(entries - half - half.T)

    def _problem(self) -> MapProblem:
        prior, load = self._prior.as_map, self._prior.problem.load
        if len(self._noisy):
            size, old = self.shape[1], load.shape[0]
            errors = MatrixTerm(sparse.diags_array(1.0 * (np.arange(size) >= old), format="csr"))
            errors.matrix.eliminate_zeros()
            load = CovarianceOperator([*load.transformed(sparse.eye_array(size, old)).terms, errors])
        least = _COLLAPSED * prior.largest_in_field(self._prior.variance_of_unknowns)
        return replace(prior, map=self, load=load, least_scales=least)

    @cached_property
    def _gain(self) -> _Gain:
        """From adjoint solves and the true `C_f`, since the whitening may amplify every error."""
        count, size = self._R.shape
        require_memory(
            8.0 * count * 5 * (count + size),
            f"Conditioning on {count} measurements",
            "Average neighbouring measurements into fewer.",
        )
        with self._prior.threads():
            G = self._M.apply(self._R.T.toarray(order="C"), transposed=True)
            # A signal of mere rounding errors would pass for an exact measurement of something else.
            load, noise = self._prior.problem.load, self._measurements.noise
            signals = KernelVariances(load, G)
            rounding = self._rounding(G) + 2 * np.sqrt(signals.rounding)
            while ((signals.noise > 0) & (abs(signals.values - rounding**2) < 4 * signals.noise)).any():
                signals.refine()
            is_resolved = signals.values > rounding**2
            G[:, ~is_resolved] = 0.0
            F = load_products(load, self._prior.latent, G, noise, self._prior.problem.tol)
            white = whitening(G, F, noise)
            return _Gain(self._M.apply(F @ white.T), white, rounding, is_resolved)

    def _rounding(self, G: np.ndarray) -> np.ndarray:
        """The errors of the signals that come from the weights in `R`, and from the solves."""
        prior = self._prior
        of_weights = 1e-13 * (abs(self._measurements.R) @ np.sqrt(prior.largest_in_field(prior.variance)))
        loads = prior.latent.samples(4, np.random.default_rng(0))
        of_solves = 10 * np.linalg.norm(G.T @ loads - self._R @ self._M.apply(loads), axis=1)
        return of_weights + of_solves
