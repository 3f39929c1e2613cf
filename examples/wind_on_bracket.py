"""Gusty wind on a steel bracket: how much does the stress vary?

The bracket is an L in plane strain, in SI units, clamped at its foot. The wind presses on the left face.
"""

import numpy as np
from skfem import Basis, ElementTriP2, ElementVector, MeshTri
from skfem.helpers import dot, sym_grad
from skfem.models.elasticity import lame_parameters, linear_elasticity, linear_stress

import skfem_moments as sm

mesh = MeshTri.init_tensor(np.linspace(0, 0.6, 49), np.linspace(0, 0.6, 49))
mesh = mesh.restrict(lambda x: (x[0] < 0.1) | (x[1] < 0.1))
basis = Basis(mesh, ElementVector(ElementTriP2()))
steel = lame_parameters(210e9, 0.3)


@sm.RandomLinearForm
def pressure(v, w):
    return -w.p * dot(w.n, v)


# 800 ± 300 Pa, in gusts of about 0.2 m. A load on a facet basis needs nothing special.
p = sm.RandomField(sm.Matern(1.5, length=0.2, variance=300.0**2), mean=800.0)
load = pressure.assemble(basis.boundary(lambda x: x[0] == 0), p=p)
clamped = basis.get_dofs(lambda x: np.isclose(x[0], 0.6))
u = sm.solve_moments(linear_elasticity(*steel).assemble(basis), load, D=clamped)

# Stress is linear in the displacement, so each of its components has a variance in every cell.
stress_std = np.sqrt(u.cell_variance(lambda u, w: linear_stress(*steel)(sym_grad(u))))
total = np.sqrt(np.sum(stress_std**2, axis=(0, 1)))

# The stress at the inner corner is singular and grows with every refinement, so look beside it.
foot = mesh.elements_satisfying(lambda x: (x[0] > 0.2) & (x[0] < 0.5))
print(f"the bending stress in the foot varies by up to {stress_std[0, 0, foot].max() / 1e3:.1f} kPa")
ax = sm.plot_field(mesh, total / 1e3, label="standard deviation of the stress (kPa)")
ax.figure.savefig("wind_on_bracket.png", bbox_inches="tight")
