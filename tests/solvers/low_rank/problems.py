"""Diffusion in a cube, with a dense solution that uses nothing of the package."""

from functools import cache

import numpy as np
from scipy.spatial.distance import cdist
from skfem import Basis, ElementTetP1, MeshTet
from skfem.models.poisson import laplace, mass

import skfem_moments as sm

DIAMETER = np.sqrt(3)
KERNELS = {
    "rough": (sm.Exponential(DIAMETER / 32), lambda r: np.exp(-32 * r)),
    "medium": (sm.Exponential(DIAMETER / 4), lambda r: np.exp(-4 * r)),
    "gaussian": (sm.Gaussian(DIAMETER / 16), lambda r: np.exp(-((16 * r) ** 2) / 2)),
    "smooth": (sm.Matern(2.5, DIAMETER), lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)),
}


class Cube:
    """The unit cube with displaced vertices, held all around."""

    def __init__(self, cells):
        mesh = MeshTet.init_tensor(*3 * [np.linspace(0, 1, cells + 1)])
        self.I, p = mesh.interior_nodes(), mesh.p.copy()
        p[:, self.I] += np.random.default_rng(0).uniform(-0.2, 0.2, (3, len(self.I))) / cells
        self.basis = Basis(MeshTet(p, mesh.t), ElementTetP1())
        self.A = laplace.assemble(self.basis)
        self._exact = {}

    def load(self, kernel):
        field = sm.RandomField(
            KERNELS[kernel][0] if isinstance(kernel, str) else kernel, 1.0, sampling="nodes"
        )
        return sm.RandomLinearForm(lambda v, w: w.f * v).assemble(self.basis, f=field)

    def solve(self, kernel, method, tol=1e-3):
        return sm.solve_moments(self.A, self.load(kernel), I=self.I, method=method, tol=tol)

    def exact(self, kernel):
        if kernel not in self._exact:
            points, I = self.basis.mesh.p.T, self.I
            response = np.zeros((len(points), len(points)))
            response[I] = np.linalg.solve(self.A[I][:, I].toarray(), mass.assemble(self.basis)[I].toarray())
            self._exact[kernel] = response @ KERNELS[kernel][1](cdist(points, points) / DIAMETER) @ response.T
        return self._exact[kernel]

    def error(self, kernel, u):
        variance = self.exact(kernel).diagonal()
        return abs(u.variance - variance).max() / variance.max()


cube = cache(Cube)
