"""A pollutant seeps into a stream at an uncertain rate, and the current carries the uncertainty along.

Convection makes the matrix nonsymmetric. The source is assembled on a subdomain only.
"""

import numpy as np
from skfem import Basis, BilinearForm, ElementTriP1, MeshTri
from skfem.helpers import dot, grad

import skfem_moments as sm

basis = Basis(MeshTri.init_tensor(np.linspace(0, 3, 91), np.linspace(0, 1, 31)), ElementTriP1())


@BilinearForm
def transport(u, v, w):
    current = 4 * w.x[1] * (1 - w.x[1])
    return 0.02 * dot(grad(u), grad(v)) + current * grad(u)[0] * v


@sm.RandomLinearForm
def seepage(v, w):
    return w.rate * v


site = basis.with_elements(lambda x: (abs(x[0] - 0.5) < 0.2) & (abs(x[1] - 0.4) < 0.2))
rate = sm.RandomField(sm.Exponential(length=0.1, variance=0.25), mean=1.0)
inlet = basis.get_dofs(lambda x: x[0] == 0)
u = sm.solve_moments(transport.assemble(basis), seepage.assemble(site, rate=rate), D=inlet)

intake = basis.point_source(np.array([2.8, 0.5]))
mean, std = intake @ u.mean, np.sqrt(u.variance_of(intake))
print(f"concentration at the intake downstream: {mean:.3f} ± {std:.3f}")
u.plot("std").figure.savefig("pollutant_in_a_stream.png", bbox_inches="tight")
