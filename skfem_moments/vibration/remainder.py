"""The static correction: what lies outside the subspace responds as if it had neither mass nor damping."""

import numpy as np
from scipy import sparse

from ..covariance.maps import Functionals, InverseMap, LinearMap
from ..inverse import FULL_ACCURACY
from ..runtime.slicing import ROWS_PER_TASK, slices
from ..runtime.threads import parallel_map
from .band_load import BandLoad
from .subspace import Subspace


class StaticRemainder(LinearMap):
    """`R (A⁻¹ - V Vᵀ)`. No solve is more accurate than `enough`."""

    def __init__(self, R: sparse.csr_array, space: Subspace, enough: float) -> None:
        self.R, self.space, self.enough, self.shape = R, space, enough, R.shape

    def apply(self, X: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        remainder, accuracy = self.space.static_remainder, max(accuracy, self.enough)
        Y = remainder(self.R.T @ X, accuracy) if transposed else self.R @ remainder(X, accuracy)
        return Y.astype(X.dtype, copy=False)

    def sparse_variance(self, C: sparse.csr_array, accuracy: float) -> np.ndarray | None:
        """The whole static variance by selected inversion, less the part that involves the subspace."""
        V, inverse = self.space.V, self.space.structure.inverse
        whole = Functionals(self.R, InverseMap(inverse.system, inverse)).sparse_variance(C, FULL_ACCURACY)
        if whole is None:
            return None
        CV = C @ V
        return whole - row_products(self.R, V, V @ (V.T @ CV) + 2 * self.space.static_remainder(CV))


def row_products(R: sparse.csr_array, V: np.ndarray, W: np.ndarray) -> np.ndarray:
    """Return the diagonal of `R V Wᵀ Rᵀ`."""
    V, W = np.ascontiguousarray(V), np.ascontiguousarray(W)
    pieces = (R[rows] for rows in slices(R.shape[0], ROWS_PER_TASK))
    return np.concatenate(parallel_map(lambda piece: np.einsum("ij,ij->i", piece @ V, piece @ W), pieces))


def representative_nodes(loading: BandLoad, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return at most `count` nodes with positive weights, which stand for all nodes with their `weights`.

    The band is cut into stretches that load the higher shapes equally, and each takes its central node.
    """
    size = len(loading.forces[0].modal)
    levels = np.array([forces.modal.diagonal()[size // 2 :].real.sum() for forces in loading.forces])
    total, shares = levels @ weights, np.cumsum(np.maximum(levels * weights, 0.0))
    if not total > 0:
        return np.empty(0, int), np.empty(0)
    central = np.searchsorted(shares, shares[-1] * (np.arange(count) + 0.5) / count)
    nodes, repeats = np.unique(central, return_counts=True)
    return nodes, total * repeats / (count * levels[nodes])
