"""Exact variances of a map's outputs or of their functionals, each from an adjoint product of its own."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..covariance.load_variances import KernelVariances, load_variances
from ..covariance.maps import LinearMap
from ..runtime.progress import advance, stage
from ..runtime.slicing import count_at_once, slices
from .lanczos.covariance import MapCovariance
from .probes import require_finite
from .problem import MapProblem, Solution

FEW_OUTPUTS = 48
"""An adjoint product for each of so many outputs is cheaper than a Lanczos iteration on any model."""
_STANDARD_ERRORS = 4
"""Where the kernel's sums are sampled, so many of their standard errors count as the error."""


class AdjointSolver:
    """The dense method for a map. With `g = Mᵀ eᵢ`, the variance of output `i` is `gᵀ C_f g`."""

    threads: int | None = None

    def solve(self, problem: MapProblem) -> Solution:
        size = len(problem.fields)
        variance, noise, rounding = np.zeros((3, size))
        with stage("adjoint solves", size):
            for some, G in _adjoints(problem.map, sparse.eye_array(size, format="csr")):
                found = KernelVariances(problem.load, G)
                while True:
                    variance[some], noise[some] = found.values, _STANDARD_ERRORS * found.noise
                    if not (noise > problem.tol / 2 * problem.largest_in_field(abs(variance)))[some].any():
                        break
                    found.refine()
                rounding[some] = found.rounding
                advance(G.shape[1])
        require_finite(variance)
        scales = problem.largest_in_field(abs(variance))
        is_resolved = scales > 4 * problem.largest_in_field(rounding)
        variance[~is_resolved] = 0.0
        error = ((noise + rounding)[is_resolved] / scales[is_resolved]).max(initial=0.0)
        return Solution("dense", MapCovariance(problem, variance), float(error), None)


def exact_variances(problem: MapProblem, R: sparse.csr_array, accuracy: float) -> np.ndarray:
    """Return the variances of `R M b`, each to `accuracy` on its own scale."""
    variances = np.zeros(R.shape[0])
    for rows, G in _adjoints(problem.map, R):
        variances[rows] = load_variances(problem.load, G, accuracy)
    return np.maximum(variances, 0.0)


def _adjoints(M: LinearMap, R: sparse.csr_array) -> Iterator[tuple[slice, np.ndarray]]:
    """Some rows of `R` at a time, and `Mᵀ Rᵀ` for them."""
    for rows in slices(R.shape[0], count_at_once(max(M.shape), least=16)):
        yield rows, M.apply(R[rows].T.toarray(order="C"), transposed=True)
