"""A simply supported Kirchhoff plate under uneven snow, with Morley's element.

Some DOFs of this element are slopes, so `variance_of` is the way to the deflection at a point.
"""

import numpy as np
from skfem import Basis, BilinearForm, ElementTriMorley, MeshTri
from skfem.helpers import dd, ddot, trace

import skfem_moments as sm

basis = Basis(MeshTri.init_tensor(np.linspace(0, 3, 37), np.linspace(0, 2, 25)), ElementTriMorley())
rigidity, poisson = 70e9 * 0.02**3 / (12 * (1 - 0.3**2)), 0.3  # 20 mm of aluminium


@BilinearForm
def bending(u, v, w):
    return rigidity * ((1 - poisson) * ddot(dd(u), dd(v)) + poisson * trace(dd(u)) * trace(dd(v)))


@sm.RandomLinearForm
def snow(v, w):
    return w.q * v


q = sm.RandomField(sm.Gaussian(length=0.5, variance=400.0**2), mean=1000.0)
u = sm.solve_moments(bending.assemble(basis), snow.assemble(basis, q=q), D=basis.get_dofs().all("u"))

centre = basis.point_source(np.array([1.5, 1.0]))
mean, std = centre @ u.mean, np.sqrt(u.variance_of(centre))
print(f"the centre sags by {1e3 * mean:.2f} ± {1e3 * std:.2f} mm")
u.plot("std").figure.savefig("plate_under_random_load.png", bbox_inches="tight")
