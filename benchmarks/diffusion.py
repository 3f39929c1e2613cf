"""The model of the solvers' benchmarks: `-Δu = f` with P1 elements and the whole boundary held."""

from typing import Any

import numpy as np
import pyamg
import skfem
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist
from skfem.models.poisson import laplace

import skfem_moments as sm

KERNELS = {
    "exponential": sm.Exponential,
    "Gaussian": sm.Gaussian,
    "Matérn 5/2": lambda length: sm.Matern(2.5, length),
}


class Model:
    """Everything up to the assembled `A`, which is where the clock starts."""

    def __init__(self, mesh: skfem.MeshTet) -> None:
        self.basis = skfem.Basis(mesh, skfem.ElementTetP1())
        self.A, self.held, self.free = (
            laplace.assemble(self.basis),
            mesh.boundary_nodes(),
            mesh.interior_nodes(),
        )
        corners = mesh.p[:, ConvexHull(mesh.p.T).vertices]
        self.diameter = pdist(corners[:, :: max(corners.shape[1] // 4000, 1)].T).max()

    def load(self, kernel: str, divisor: float) -> Any:
        """The load whose correlation length is the diameter over `divisor`."""
        field = sm.RandomField(KERNELS[kernel](self.diameter / divisor), sampling="nodes")
        return sm.RandomLinearForm(lambda v, w: w.f * v).assemble(self.basis, f=field)

    def solve(self, kernel: str, divisor: float, method: Any) -> sm.Moments:
        return sm.solve_moments(self.A, self.load(kernel, divisor), D=self.held, method=method)

    def green_functions(self, dofs: np.ndarray) -> np.ndarray:
        """Columns of `A⁻¹`, by PyAMG's own solver."""
        multigrid = pyamg.smoothed_aggregation_solver(self.A[self.free][:, self.free].tocsr())
        G = np.zeros((self.basis.N, len(dofs)))
        for column, dof in enumerate(dofs):
            G[self.free, column] = multigrid.solve((self.free == dof) * 1.0, tol=1e-7, accel="cg")
        return G
