"""Linear maps that are known by their products: a solve, the stresses of its solution, a chain of steps."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from ..inverse import FULL_ACCURACY, Inverse, SystemInverse, inverse_of, selected_covariance
from ..inverse.system import LinearSystem
from ..runtime.slicing import POINTS_PER_TASK, slices
from ..runtime.threads import parallel_map

_LONGEST_ROW = 1000
"""A row with more entries than this is no longer local to a cell, and would fill the factors."""


class LinearMap(ABC):
    """A real matrix `M`. Its products are thread-safe and leave their operand as it is."""

    shape: tuple[int, int]

    @abstractmethod
    def apply(self, X: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        """Return `M X` or `Mᵀ X` as a new array; a block in single precision may stay in it.

        `accuracy` is the relative error that the linear solves inside may make.
        """

    def expect(self, columns: int) -> None:  # noqa: B027  (most maps have no choice to make)
        """Announce so many more columns, for which a factorization may be quicker than multigrid."""

    def sparse_covariance(
        self, C: sparse.csr_array, pattern: sparse.csr_array, accuracy: float = FULL_ACCURACY
    ) -> sparse.csr_array | None:
        """Return the entries of `M C Mᵀ` on a symmetric `pattern`, or None if there is no direct way."""
        return None

    def sparse_variance(self, C: sparse.csr_array, accuracy: float) -> np.ndarray | None:
        """Return the diagonal of `M C Mᵀ`, or None if there is no direct way."""
        entries = self.sparse_covariance(C, sparse.eye_array(self.shape[0], format="csr"), accuracy)
        return None if entries is None else entries.diagonal()


class InverseMap(LinearMap):
    """`A⁻¹`. Without an `inverse`, the first product makes one."""

    def __init__(self, system: LinearSystem, inverse: Inverse | None = None) -> None:
        self.system, self._inverse = system, inverse
        self.shape = (system.size, system.size)

    def apply(self, X: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        if self._inverse is None:
            self._inverse = inverse_of(self.system)
        return self._inverse.solve(X, transposed, accuracy)

    def expect(self, columns: int) -> None:
        if isinstance(self._inverse, SystemInverse):
            self._inverse.expect(columns)

    def sparse_covariance(
        self, C: sparse.csr_array, pattern: sparse.csr_array, accuracy: float = FULL_ACCURACY
    ) -> sparse.csr_array | None:
        if not sparse.issparse(self.system.A):
            return None
        return selected_covariance(self.system, C, pattern, accuracy, self._inverse)


class Functionals(LinearMap):
    """`R M` for a sparse `R`, such as the averages of a stress over the cells."""

    def __init__(self, R: sparse.csr_array, inner: LinearMap) -> None:
        self.R, self.inner = R, inner
        self.shape = (R.shape[0], inner.shape[1])

    def apply(self, X: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        R = self._single if X.dtype == np.float32 else self.R
        if transposed:
            return self.inner.apply(R.T @ X, True, accuracy)
        return R @ self.inner.apply(X, False, accuracy)

    def expect(self, columns: int) -> None:
        self.inner.expect(columns)

    def sparse_covariance(
        self, C: sparse.csr_array, pattern: sparse.csr_array, accuracy: float = FULL_ACCURACY
    ) -> sparse.csr_array | None:
        entries = self._inner_covariance(C, pattern)
        return None if entries is None else sparse.csr_array((self.R @ entries @ self.R.T) * (pattern != 0))

    def sparse_variance(self, C: sparse.csr_array, accuracy: float) -> np.ndarray | None:
        entries = self._inner_covariance(C, sparse.eye_array(self.shape[0], format="csr"))
        if entries is None:
            return None
        pieces = (self.R[rows] for rows in slices(self.shape[0], POINTS_PER_TASK))
        return np.concatenate(parallel_map(lambda R: ((R @ entries) * R).sum(axis=1), pieces))

    def _inner_covariance(self, C: sparse.csr_array, pattern: sparse.csr_array) -> sparse.csr_array | None:
        if np.diff(self.R.indptr).max(initial=0) > _LONGEST_ROW:
            return None
        touched = self.R != 0  # The rows may take differences, so these entries get all digits.
        return self.inner.sparse_covariance(C, sparse.csr_array(touched.T @ (pattern != 0) @ touched))

    @cached_property
    def _single(self) -> sparse.csr_array:
        return self.R.astype(np.float32)
