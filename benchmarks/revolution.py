"""The moments of `-Δu = f` in a body of revolution, without tetrahedra and without the package's solvers.

For an isotropic kernel, the Fourier modes around the axis are uncorrelated. Each one is a problem on the
meridian, the section in the (r, z) half plane, where graded P2 triangles are cheap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from scipy.spatial import Delaunay
from skfem.helpers import dot

from benchmarks.point_norms import PointMoments, evaluation

Kernel = Callable[[np.ndarray, np.ndarray], np.ndarray]
BALL, BAR = 0.5, 0.2
MODES, ANGLES, LANDMARKS = 4, 8, 80  # enough for a smooth kernel as long as the body


@dataclass(frozen=True)
class Body:
    """Balls on the z axis; if there are two, the bar joins them."""

    centers: tuple[float, ...]

    @property
    def top(self) -> float:
        return self.centers[-1] + BALL

    @property
    def necks(self) -> list[float]:
        """The heights of the re-entrant edges."""
        return [z - np.sign(z) * np.sqrt(BALL**2 - BAR**2) for z in self.centers if z]

    def depth(self, r: np.ndarray, z: np.ndarray) -> np.ndarray:
        """Positive inside, and at most the distance to the surface."""
        in_bar = np.minimum(BAR - r, self.centers[-1] - np.abs(z))
        return np.max([in_bar, *(BALL - np.hypot(r, z - center) for center in self.centers)], axis=0)

    def outline(self, spacing: float) -> np.ndarray:
        """Points of the surface's section, from pole to pole."""
        end = np.pi - np.arcsin(BAR / BALL) if self.necks else np.pi / 2
        angles = np.linspace(0, end, round(end * BALL / spacing) + 1)
        lower = np.array([BALL * np.sin(angles), self.centers[0] - BALL * np.cos(angles)])
        if self.necks:
            z = np.linspace(self.necks[0], 0, round(-self.necks[0] / spacing) + 1)[1:]
            lower = np.hstack([lower, [np.full_like(z, BAR), z]])
        return np.hstack([lower, lower[:, -2::-1] * [[1], [-1]]])

    def meridian(self, spacing: float, surface_spacing: float) -> skfem.MeshTri:
        r, z = np.meshgrid(np.arange(0, BALL, spacing), np.arange(-self.top, self.top, spacing))
        inner = self.depth(r, z) > spacing / 2
        p = np.hstack([self.outline(surface_spacing), [r[inner], z[inner]]])
        t = Delaunay(p.T).simplices.T
        return skfem.MeshTri(p, np.ascontiguousarray(t[:, self.depth(*p[:, t].mean(axis=1)) > 1e-12]))

    def graded_meridian(self, spacing: float) -> skfem.MeshTri:
        mesh = self.meridian(spacing, spacing / 8)
        for neck in self.necks:
            for reach in 4 * spacing / 2.0 ** np.arange(8):
                r, z = mesh.p[:, mesh.t].mean(axis=1)
                mesh = mesh.refined(np.flatnonzero(np.hypot(r - BAR, z - neck) < reach))
        return mesh


def kernel_modes(kernel: Kernel, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The `k_m` in `k = Σ k_m(a, b) cos m(φ - φ')`, for points of the meridian."""
    x, modes = np.array([a[0], 0 * a[0], a[1]]), np.zeros((MODES, a.shape[1], b.shape[1]))
    for angle in np.pi * (np.arange(ANGLES) + 0.5) / ANGLES:
        values = kernel(x, np.array([b[0] * np.cos(angle), b[0] * np.sin(angle), b[1]]))
        for m in range(MODES):
            modes[m] += (2 if m else 1) * np.cos(m * angle) / ANGLES * values
    return modes


def mode_factors(basis: skfem.Basis, kernel: Kernel) -> list[np.ndarray]:
    """For each mode, the `U` whose `U Uᵀ` is its covariance."""
    nodes = basis.doflocs
    chosen, distances = [], np.full(basis.N, np.inf)
    for _ in range(LANDMARKS):
        chosen.append(distances.argmax())
        distances = np.minimum(distances, np.linalg.norm(nodes - nodes[:, chosen[-1:]], axis=0))
    mass = skfem.BilinearForm(lambda u, v, w: u * v * w.x[0]).assemble(basis)
    stiffness = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad) * w.x[0]).assemble(basis)
    turning = skfem.BilinearForm(lambda u, v, w: u * v / w.x[0]).assemble(basis)
    surface = basis.mesh.facets_satisfying(lambda x: x[0] > 0, boundaries_only=True)
    factors = []
    for m, columns in enumerate(kernel_modes(kernel, nodes, nodes[:, chosen])):
        values, vectors = np.linalg.eigh(columns[chosen])
        kept = values > 1e-6
        loads = mass @ (columns @ (vectors[:, kept] / np.sqrt(values[kept])))  # Nyström's factor
        free = basis.complement_dofs(basis.get_dofs() if m else basis.get_dofs(surface))
        U = np.zeros_like(loads)
        U[free] = splu((stiffness + m**2 * turning)[free][:, free].tocsc()).solve(loads[free])
        factors.append(U)
    return factors


def exact_moments(body: Body, kernel: Kernel, points: np.ndarray, spacing: float = 0.02) -> PointMoments:
    basis = skfem.Basis(body.graded_meridian(spacing), skfem.ElementTriP2(), intorder=5)
    r, angle = np.hypot(*points[:2]), np.arctan2(points[1], points[0])
    E, d_r, d_z = evaluation(basis, np.array([r, points[2]]))
    factors = mode_factors(basis, kernel)
    variance = sum((U**2).sum(axis=1) for U in factors)
    radial = d_r @ variance
    waves = [(U, wave(m * angle)[:, None]) for m, U in enumerate(factors) for wave in (np.cos, np.sin)]
    L = np.hstack([(E @ U) * wave for U, wave in waves if wave.any()])
    return PointMoments(
        lambda X: L @ (L.T @ X),
        np.array([E @ variance, radial * np.cos(angle), radial * np.sin(angle), d_z @ variance]),
    )
