"""A disk whose rim has a random temperature: the fluctuations average out toward the middle.

Random Dirichlet values are a `RandomField` in place of the vector `x`. There is no load.
"""

import numpy as np
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models.poisson import laplace

import skfem_moments as sm

basis = Basis(MeshTri.init_circle(4), ElementTriP1())
wall = sm.RandomField(sm.Gaussian(length=0.3, variance=5.0**2), mean=lambda x: 20 + 10 * x[0])
u = sm.solve_moments(laplace.assemble(basis), None, x=wall, D=basis.get_dofs())

centre_std = np.sqrt(u.variance_of(basis.point_source(np.zeros(2))))
print(f"standard deviation: {u.std.max():.2f} K at the rim, {centre_std:.2f} K in the middle")
u.plot("std").figure.savefig("random_wall_temperature.png", bbox_inches="tight")
