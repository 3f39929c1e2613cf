"""Distances between moments on unrelated meshes, by quasi-Monte Carlo quadrature at common points.

Each solution is evaluated on its own mesh and is zero outside it, so nothing is interpolated twice.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial import KDTree

import skfem_moments as sm

SKETCH = 48
CELLS_AT_ONCE = 20_000


def locate(basis: skfem.Basis, points: np.ndarray) -> np.ndarray:
    """The simplex of each point, or -1. scikit-fem's finder is quadratic, and refuses outside points."""
    mesh, tree = basis.mesh, KDTree(points.T)
    found = np.full(points.shape[1], -1)
    for start in range(0, mesh.nelements, CELLS_AT_ONCE):
        corners = mesh.p[:, mesh.t[:, start : start + CELLS_AT_ONCE]]
        centers = corners.mean(axis=1)
        near = tree.query_ball_point(
            centers.T, np.linalg.norm(corners - centers[:, None], axis=0).max(axis=0)
        )
        cells = start + np.repeat(np.arange(len(near)), [len(some) for some in near])
        candidates = np.concatenate(near).astype(int)
        local = basis.mapping.invF(points[:, candidates, None], tind=cells)[..., 0]
        inside = (local.min(axis=0) >= 0) & (local.sum(axis=0) <= 1)
        found[candidates[inside]] = cells[inside]
    return found


def evaluation(basis: skfem.Basis, points: np.ndarray) -> list[sparse.csr_array]:
    """The matrices that take DOFs to the values at the points, and to each partial derivative."""
    cells = locate(basis, points)
    rows = np.flatnonzero(cells >= 0)
    cells = cells[rows]
    local = basis.mapping.invF(points[:, rows, None], tind=cells)
    shapes = [basis.elem.gbasis(basis.mapping, local, k, tind=cells)[0] for k in range(basis.Nbfun)]
    entries = np.hstack([np.vstack([shape[:, 0], shape.grad[..., 0]]) for shape in shapes])
    where = np.tile(rows, basis.Nbfun), basis.element_dofs[:, cells].ravel()
    return [sparse.csr_array((part, where), shape=(points.shape[1], basis.N)) for part in entries]


@dataclass(frozen=True)
class PointMoments:
    """Moments at points of equal weight."""

    covariance: Callable[[np.ndarray], np.ndarray]
    """The product with the covariance matrix of the points."""
    variance: np.ndarray
    """The values in the first row, and the gradient below."""

    @classmethod
    def of(cls, u: sm.Moments, points: np.ndarray) -> "PointMoments":
        E, *derivatives = evaluation(u.basis, points)
        covariance = u.covariance
        return cls(
            lambda X: E @ (covariance @ (E.T @ X)), np.array([D @ u.variance for D in (E, *derivatives)])
        )

    def __sub__(self, other: "PointMoments") -> "PointMoments":
        return PointMoments(
            lambda X: self.covariance(X) - other.covariance(X), self.variance - other.variance
        )

    def norms(self) -> np.ndarray:
        """Per unit volume: the covariance in L² (its eigenvalues must decay fast), the variance in W¹¹."""
        count = self.variance.shape[1]
        sketch = self.covariance(np.random.default_rng(0).standard_normal((count, SKETCH)))
        l2 = np.linalg.norm(self.covariance(np.linalg.qr(sketch)[0]))
        w11 = np.abs(self.variance[0]).sum() + np.linalg.norm(self.variance[1:], axis=0).sum()
        return np.array([l2, w11]) / count
