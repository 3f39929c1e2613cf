"""The Lanczos vectors: directions in the latent space, orthonormal in its covariance `G`."""

from collections.abc import Callable

import numpy as np

from ...covariance.latent import LatentCovariance
from ...runtime.slicing import COLUMNS_PER_TASK, slices
from ...runtime.threads import parallel_map

_DIGITS_KEPT = 100
"""A direction counts if its variance is this many rounding errors of the largest one."""


class LanczosBasis:
    """Columns `W` with `Wᵀ G W = 1`.

    They split a latent vector `z` into the independent parts `G W (Wᵀ z)`, whose amplitudes have the
    variance one, and a remainder. That holds for any such `W`, so their choice cannot make a result wrong.
    """

    def __init__(self, latent: LatentCovariance, deviations: np.ndarray) -> None:
        """`deviations` are about those of the latent coordinates, and give the precision of the basis."""
        self._latent, self._deviations = latent, deviations[:, None]
        self._blocks: list[tuple[np.ndarray, np.ndarray]] = []
        self._largest_variance = 0.0

    @property
    def rank(self) -> int:
        return sum(W.shape[1] for W, _ in self._blocks)

    @property
    def bytes_per_column(self) -> int:
        return 2 * self._deviations.nbytes

    def extend(self, Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add what is new in the directions `Y`, and return the new columns of `W` and of `G W`."""
        # Gram-Schmidt twice is enough, if the columns are made independent in between.
        Y = _by_columns(self.new_part, self._orthonormal(_by_columns(self.new_part, Y)))
        GY = _by_columns(self._latent.core, Y)
        variances, turn = np.linalg.eigh(_gram(Y, GY))
        self._largest_variance = max(self._largest_variance, variances.max(initial=0.0))
        kept = variances > _DIGITS_KEPT * np.finfo(Y.dtype).eps * self._largest_variance
        turn = (turn[:, kept] / np.sqrt(variances[kept])).astype(Y.dtype)
        W, GW = parallel_map(lambda X: X @ turn, (Y, GY))
        self._blocks.append((W, GW))
        return W, GW

    def new_part(self, Y: np.ndarray) -> np.ndarray:
        """Return directions less their parts along the basis."""
        Y = np.array(Y, order="C")
        for W, GW in self._blocks:
            Y -= W @ (GW.T @ Y)
        return Y

    def remainder_of(self, Z: np.ndarray) -> np.ndarray:
        """Return latent samples less the parts that the basis accounts for."""

        def remainder(Z: np.ndarray) -> np.ndarray:
            Z = np.array(Z, order="C")
            for W, GW in self._blocks:
                Z -= GW @ (W.T @ Z)
            return Z

        return _by_columns(remainder, Z)

    def _orthonormal(self, Y: np.ndarray) -> np.ndarray:
        """A basis of the span of `Y` that is orthonormal once the coordinates have the same variance."""
        scaled = Y * self._deviations
        gram = _gram(scaled, scaled)
        norms = np.sqrt(gram.diagonal())
        weights = np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)
        shares, turn = np.linalg.eigh(weights[:, None] * gram * weights)
        kept = shares > 1e-12  # The Gram matrix, in double precision, resolves no more.
        return Y @ (weights[:, None] * turn[:, kept] / np.sqrt(shares[kept])).astype(Y.dtype)


def _gram(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """`Xᵀ Y`, symmetric, summed in double precision."""
    rows = slices(len(X), max(len(X) // 8, 4096))
    parts = parallel_map(lambda some: X[some].T.astype(float) @ Y[some].astype(float), rows)
    gram = sum(parts, np.zeros((X.shape[1], X.shape[1])))
    if not np.isfinite(gram).all():
        raise FloatingPointError("The Lanczos vectors overflow")
    return (gram + gram.T) / 2


def _by_columns(function: Callable[[np.ndarray], np.ndarray], X: np.ndarray) -> np.ndarray:
    """Apply a function of columns to at least two groups of them, side by side."""
    if not X.shape[1]:
        return X
    groups = slices(X.shape[1], min(COLUMNS_PER_TASK, -(-X.shape[1] // 2)))
    return np.hstack(parallel_map(lambda some: function(np.ascontiguousarray(X[:, some])), groups))
