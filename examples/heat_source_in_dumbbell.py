"""A random heat source in a dumbbell whose surface is kept cold.

The mesh comes from TetGen. The source has mean 1 and standard deviation 2, and is correlated over 0.2.
"""

from pathlib import Path

from skfem import Basis, ElementTetP1
from skfem.models.poisson import laplace

import skfem_moments as sm

basis = Basis(sm.load_mesh(Path(__file__).parents[1] / "meshes" / "dumbbell.node"), ElementTetP1())


@sm.RandomLinearForm
def source(v, w):
    return w.f * v


f = sm.RandomField(sm.Exponential(length=0.2, variance=4.0), mean=1.0)
u = sm.solve_moments(laplace.assemble(basis), source.assemble(basis, f=f), D=basis.get_dofs())

# The balls vary most: the thin bar is close to the cold surface everywhere.
print(f"largest mean {u.mean.max():.4f}, largest standard deviation {u.std.max():.4f}")
u.save("heat_source_in_dumbbell.vtu")
u.plot("std").figure.savefig("heat_source_in_dumbbell.png", bbox_inches="tight")
