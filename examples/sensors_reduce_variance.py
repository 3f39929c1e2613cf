"""Where should five thermometers go? Each is put where the temperature is least certain so far."""

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models.poisson import laplace

import skfem_moments as sm

basis = Basis(MeshTri.init_lshaped().refined(4), ElementTriP1())
f = sm.RandomField(sm.Matern(1.5, length=0.4, variance=100.0), mean=10.0)
load = sm.RandomLinearForm(lambda v, w: w.f * v).assemble(basis, f=f)
prior = sm.solve_moments(laplace.assemble(basis), load, D=basis.get_dofs())

# One realisation plays the true temperature, which the thermometers read with an error of 0.02.
rng = np.random.default_rng(0)
truth = prior.sample(1, rng)[0]
u, places = prior, []
for _ in range(5):
    places.append(basis.doflocs[:, u.std.argmax()])
    sensor = basis.point_source(places[-1])
    u = u.condition(sensor, sensor @ truth + rng.normal(scale=0.02), noise=0.02)

print(f"the largest standard deviation falls from {prior.std.max():.3f} to {u.std.max():.3f}")
figure, (before, after) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
prior.plot("std", ax=before).set_title("before")
u.plot("std", ax=after).set_title("with five thermometers")
after.plot(*np.transpose(places), "w+")
figure.savefig("sensors_reduce_variance.png", dpi=80)
