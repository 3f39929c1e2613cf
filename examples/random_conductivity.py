"""A conductivity `1 + a` with a small random `a`, to first order.

With `u0` the solution for `a = 0`, the change of the solution solves `-Δu = div(a ∇u0)`. That is a random
load. The variance is then right up to terms of fourth order in the amplitude of `a`.
"""

import numpy as np
from skfem import Basis, ElementTriP1, MeshTri, condense, solve
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace

import skfem_moments as sm

basis = Basis(MeshTri.init_tensor(np.linspace(0, 1, 25), np.linspace(0, 1, 25)), ElementTriP1())
A = laplace.assemble(basis)

# The left side is held at 0 and the right one at 1; the other two are insulated.
D = basis.get_dofs(lambda x: (x[0] == 0) | (x[0] == 1))
u0 = solve(*condense(A, x=basis.doflocs[0].copy(), D=D))


@sm.RandomLinearForm
def perturbation(v, w):
    return -w.a * dot(grad(w.u0), grad(v))


a = sm.RandomField(sm.Gaussian(length=0.15, variance=0.1**2))
u = sm.solve_moments(A, perturbation.assemble(basis, a=a, u0=u0), x=u0, D=D)

print(f"a conductivity that varies by 10 % moves the temperature by up to {u.std.max():.4f}")
u.plot("std").figure.savefig("random_conductivity.png", bbox_inches="tight")
