"""A ring electrode in free space, whose surface potential of 1 V has random patches of 50 mV.

Boundary elements need only the surface, and reach the unbounded space around it.
"""

import numpy as np
from skfem import MeshQuad

import skfem_moments as sm

# A torus with the radii 1 and 0.4, of 40 × 16 quadrilaterals.
i, j = np.indices((40, 16)).reshape(2, -1)
around, across = 2 * np.pi * i / 40, 2 * np.pi * j / 16
radius = 1 + 0.4 * np.cos(across)
vertices = [radius * np.cos(around), 0.4 * np.sin(across), radius * np.sin(around)]
cells = [(i + di) % 40 * 16 + (j + dj) % 16 for di, dj in ((0, 0), (1, 0), (1, 1), (0, 1))]

patches = sm.RandomField(sm.Exponential(length=0.5, variance=0.05**2), mean=1.0)
u = sm.solve_boundary_moments(sm.Surface(vertices, cells), patches)

# From far away the ring looks like a point charge.
capacitance = 1000 * u.at([1000.0, 0.0, 0.0]).mean
centre_std = u.at([0.0, 0.0, 0.0]).std
print(f"capacitance: {capacitance:.3f} × 4πε, standard deviation in the hole: {1000 * centre_std:.1f} mV")

# A cut along the axis; its points may lie inside, outside or on the surface.
cut = MeshQuad.init_tensor(np.linspace(-2, 2, 81), np.linspace(-1, 1, 41))
std = u.at([*cut.p, 0 * cut.p[0]]).std
picture = sm.plot_field(cut, 1000 * std, label="std in mV").figure
picture.savefig("patchy_ring_electrode.png", dpi=110, bbox_inches="tight")
