"""How the scatter of a temperature grows with the correlation length of the heat source.

Loads and results pickle, so each length is one task of a Dask cluster; here it has two local processes.
"""

import matplotlib.pyplot as plt
import numpy as np
from distributed import Client, LocalCluster
from skfem import Basis, ElementTriP1, MeshTri
from skfem.models.poisson import laplace

import skfem_moments as sm

basis = Basis(MeshTri().refined(5), ElementTriP1())
source = sm.RandomLinearForm(lambda v, w: w.f * v)


def solve(length):
    load = source.assemble(basis, f=sm.RandomField(sm.Exponential(length)))
    return sm.solve_moments(laplace.assemble(basis), load, D=basis.get_dofs(), method="hmatrix")


if __name__ == "__main__":  # The worker processes import this file too.
    lengths = np.geomspace(0.05, 50, 7)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        results = client.gather(client.map(solve, lengths))

    largest = [u.std.max() for u in results]
    print(f"largest standard deviation: {largest[0]:.4f} at ℓ = 0.05, {largest[-1]:.4f} at ℓ = 50")
    plt.figure(figsize=(5, 3.2))
    plt.semilogx(lengths, largest, "o-")
    plt.axhline(0.07367, linestyle=":", color="grey", label="a source that is the same everywhere")
    plt.xlabel("correlation length")
    plt.ylabel("largest standard deviation")
    plt.legend(loc="lower right")
    plt.savefig("parameter_sweep.png", bbox_inches="tight")
