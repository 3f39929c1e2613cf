"""The unit sphere as a blown-up cube, for tests and benchmarks."""

import numpy as np

from skfem_moments import Surface


def cubed_sphere(level: int, *, triangles: bool = False) -> Surface:
    """Return 6·4^level quadrilaterals, or twice as many triangles, closed and oriented outward."""
    n = 2**level
    i, j = np.divmod(np.arange(n * n), n)
    u, v = np.array([i, i + 1, i + 1, i]), np.array([j, j, j + 1, j + 1])
    top, bottom = np.array([u, v, np.full_like(u, n)]), np.array([v, u, np.zeros_like(u)])
    corners = np.concatenate([np.roll(face, axis, axis=0) for axis in range(3) for face in (top, bottom)], 2)
    shape = (n + 1,) * 3
    lattice_points, t = np.unique(np.ravel_multi_index(tuple(corners), shape), return_inverse=True)
    t = t.reshape(4, -1)
    # Equal steps in angle, not along the cube's edges, keep the cells of nearly one size.
    p = np.tan((np.array(np.unravel_index(lattice_points, shape)) / n - 0.5) * np.pi / 2)
    return Surface(p / np.linalg.norm(p, axis=0), np.hstack([t[:3], t[[0, 2, 3]]]) if triangles else t)
