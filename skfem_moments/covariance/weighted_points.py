"""One side of a block of `B K Bᵀ`, written as `(B / w) (w K w) (B / w)ᵀ` with weights `w` of the points."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..kernels import Kernel
from ..kernels.stationary import Stationary
from ..runtime.slicing import TILE, count_in_cache, slices
from ..runtime.threads import parallel_map, stop_if_cancelled
from .terms import KernelTerm

_WIDEST = 1e3
"""Across more correlation lengths than this, squared distances from a matrix product lose too many digits."""
_NEGLIGIBLE = np.float32(1e-12)
"""Adding and subtracting this turns tiny correlations to zero; as subnormal numbers they slow products."""


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """The weights make `‖B / w‖ ≤ 1`, so that an error in `w K w` bounds that in `B K Bᵀ`."""

    kernel: Kernel
    points: np.ndarray
    weights: np.ndarray
    load_matrices: tuple[sparse.csr_array, ...] = ()
    """`B / w` for each copy of the field."""

    @classmethod
    def of(cls, term: KernelTerm, dtype: type[np.floating]) -> "WeightedPoints":
        magnitudes = [abs(B) for B in term.load_matrices]
        row_sums = sum(B.sum(axis=1) for B in magnitudes)
        weights = np.sqrt(sum(B.T @ row_sums for B in magnitudes))
        weights = np.where(weights > 0, weights, weights.max(initial=0.0) or 1.0)
        load_matrices = tuple(
            sparse.csr_array((B.data / weights[B.indices], B.indices, B.indptr), B.shape, dtype)
            for B in term.load_matrices
        )
        return cls(term.kernel, term.points, weights, load_matrices)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, chosen: np.ndarray | slice) -> "WeightedPoints":
        """Some of the points, without load matrices."""
        return WeightedPoints(self.kernel, _columns(self.points, chosen), self.weights[chosen])

    def on_points(self, chosen: np.ndarray) -> tuple["WeightedPoints", np.ndarray]:
        """Some of the points with the rows that they reach, and the numbers of those rows."""
        load_matrices = [B[:, chosen] for B in self.load_matrices]
        rows = np.flatnonzero(sum(np.diff(B.indptr) for B in load_matrices))
        return replace(self[chosen], load_matrices=tuple(B[rows] for B in load_matrices)), rows

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.load_matrices[0].shape[0]

    @cached_property
    def variances(self) -> np.ndarray:
        """The diagonal of `w K w`."""
        return self.kernel.diagonal(self.points) * self.weights**2

    def spread(self, X: np.ndarray) -> np.ndarray:
        """`(B / w)ᵀ X`, with the copies side by side."""
        parts = [B.T @ X for B in self.load_matrices]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def gather(self, Z: np.ndarray) -> np.ndarray:
        """The transpose of `spread`."""
        first, *others = (
            B @ copy
            for B, copy in zip(self.load_matrices, np.hsplit(Z, len(self.load_matrices)), strict=True)
        )
        return sum(others, first)

    def gathered_covariance(self, other: "WeightedPoints", dtype: type[np.floating]) -> list[np.ndarray]:
        """`w K w (B / w)ᵀ` between the `other` points and these rows, for each copy."""
        results = [np.empty((len(other), B.shape[0]), dtype) for B in self.load_matrices]

        def fill(some: slice) -> None:
            K = np.ascontiguousarray(self.covariance_with(other[some], dtype))
            for result, B in zip(results, self.load_matrices, strict=True):
                result[some] = (B @ K).T

        parallel_map(fill, slices(len(other), count_in_cache(len(self), least=96)))
        return results

    def covariance_with(self, other: "WeightedPoints", dtype: type[np.floating]) -> np.ndarray:
        """The block of `w K w` between two sets. In single precision it takes a third of the time."""
        if dtype is np.float32 and isinstance(self.kernel, Stationary) and len(self) and len(other):
            if len(other) < 64 < len(self):  # Long rows are faster.
                return other.covariance_with(self, dtype).T
            x, y = (_in_lengths(self.kernel, side.points - self.points[:, :1]) for side in (self, other))
            if abs(x).max() <= _WIDEST:
                deviation = self.kernel.variance**0.5
                return _correlations(self.kernel, x, y, deviation * self.weights, deviation * other.weights)
        K = self.kernel.matrix(self.points, other.points)
        K *= self.weights[:, None]
        K *= other.weights
        return K.astype(dtype, copy=False)


def _in_lengths(kernel: Stationary, steps: np.ndarray) -> np.ndarray:
    turned = steps if kernel.axes is None else np.transpose(kernel.axes) @ steps
    return turned / np.reshape(kernel.length, (-1, 1))


def _correlations(
    kernel: Stationary, x: np.ndarray, y: np.ndarray, x_weights: np.ndarray, y_weights: np.ndarray
) -> np.ndarray:
    # This product gives |x|² - 2 x·y + |y|² in double precision, less its rounding: zero for equal points.
    left = np.column_stack([-2 * x.T, np.einsum("ij,ij->j", x, x) * (1 - 2e-14), np.ones(x.shape[1])])
    right = np.vstack([y, np.ones(y.shape[1]), np.einsum("ij,ij->j", y, y)])
    x_weights, y_weights = x_weights.astype(np.float32)[:, None], y_weights.astype(np.float32)
    K = np.empty((x.shape[1], y.shape[1]), np.float32)
    width = min(K.shape[1], TILE // min(len(K), 16))
    for columns in slices(K.shape[1], width):
        stop_if_cancelled()
        for rows in slices(len(K), TILE // width):
            tile = (left[rows] @ right[:, columns]).astype(np.float32)
            kernel.correlation(tile.clip(0, 1e30, out=tile).reshape(-1))
            tile += _NEGLIGIBLE
            tile -= _NEGLIGIBLE
            tile *= x_weights[rows]
            np.multiply(tile, y_weights[columns], out=K[rows, columns])
    return K


def _columns(points: np.ndarray, chosen: np.ndarray | slice) -> np.ndarray:
    return points[:, chosen] if isinstance(chosen, slice) else points.take(chosen, axis=1)
