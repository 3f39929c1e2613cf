from math import factorial

import numpy as np
import pytest
from skfem import MeshHex, MeshTet, MeshTet2, MeshTri

from meshes.sphere import cubed_sphere
from skfem_moments import MeshError, Surface

SQUARE = np.array([[0.0, 1, 1, 0], [0, 0, 1, 1], [0, 0, 0, 0]])


def enclosed_volume(surface):
    """By the divergence theorem; it comes out right only if every cell faces outward."""
    corners = surface.p[:, surface.t]
    vector_areas = np.cross(corners, np.roll(corners, -1, axis=1), axis=0).sum(axis=1) / 2
    return (vector_areas * surface.centers).sum() / 3


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_quadrature_is_exact_to_its_degree(order):
    a, b = order, order - 1
    (x, y, _), weights = Surface(SQUARE, [[0], [1], [3]]).quadrature(order)
    assert weights.shape == (1, order**2)
    assert (x**a * y**b * weights).sum() == pytest.approx(factorial(a) * factorial(b) / factorial(a + b + 2))
    (x, y, _), weights = Surface(SQUARE, [[0], [1], [2], [3]]).quadrature(order)
    assert (x ** (a + b) * y**b * weights).sum() == pytest.approx(1 / (a + b + 1) / (b + 1))


@pytest.mark.parametrize("scale, shift", [(1.0, 0.0), (1e-9, 0.0), (1e9, 0.0), (1.0, 1e7)])
def test_area_of_a_tilted_trapezoid(scale, shift):
    p = np.array([[0.0, 4, 3, 1], [0, 0, 1, 1], [0, 0, 1, 1]])
    surface = Surface(scale * p + shift, [[0], [1], [2], [3]])
    assert surface.areas[0] / scale**2 == pytest.approx(3 * np.sqrt(2), rel=1e-12)


@pytest.mark.parametrize("triangles", [False, True])
def test_cubed_sphere_converges_at_second_order(triangles):
    spheres = [cubed_sphere(level, triangles=triangles) for level in (3, 4)]
    assert 384 * (1 + triangles) == spheres[0].N
    assert spheres[0].p.shape == (3, 386)
    coarse, fine = (4 * np.pi - sphere.areas.sum() for sphere in spheres)
    assert coarse / fine == pytest.approx(4, rel=0.02)
    assert enclosed_volume(spheres[1]) == pytest.approx(4 * np.pi / 3, rel=0.01)


@pytest.mark.parametrize("mesh", [MeshTet().refined(1), MeshHex().refined(1), MeshTet2.from_mesh(MeshTet())])
def test_boundary_of_a_cube_faces_outward(mesh):
    surface = Surface.from_boundary(mesh)
    assert surface.areas.sum() == pytest.approx(6)
    assert enclosed_volume(surface) == pytest.approx(1)
    assert np.allclose(surface.centers, mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1))


def test_boundary_of_a_plane_mesh_is_refused():
    with pytest.raises(ValueError, match="tetrahedral or hexahedral"):
        Surface.from_boundary(MeshTri())


def test_surface_keeps_its_own_copy():
    p = SQUARE.copy()
    surface = Surface(p, [[0], [1], [2]])
    p *= 2
    assert surface.areas[0] == pytest.approx(0.5)


@pytest.mark.parametrize(
    "p, t, error, message",
    [
        (SQUARE.T, [[0], [1], [2]], ValueError, r"p must have shape \(3, n\)"),
        (SQUARE * np.nan, [[0], [1], [2]], ValueError, "p contains NaN"),
        (SQUARE, [[0, 1, 2]], ValueError, "t must have shape"),
        (SQUARE, np.zeros((3, 0), int), ValueError, "t must have shape"),
        (SQUARE, [[0.0], [1.0], [2.0]], ValueError, "t must hold integers"),
        (SQUARE, [[0], [1], [4]], MeshError, "outside 0 … 3"),
        (SQUARE, [[0], [1], [-1]], MeshError, "outside 0 … 3"),
        (SQUARE, [[0, 0], [1, 1], [2, 1]], MeshError, "cell 1 .* degenerate"),
        (SQUARE, [[0], [0], [0]], MeshError, "degenerate"),
        ([[0, 1, 2], [0, 1, 2], [0, 1, 2]], [[0], [1], [2]], MeshError, "degenerate"),
        (SQUARE, [[0], [1], [3], [2]], MeshError, "degenerate"),
        (SQUARE, [[0], [1], [2], [2]], MeshError, "degenerate"),
        ([[0, 1, 0.2, 0], [0, 0, 0.2, 1], [0, 0, 0, 0]], [[0], [1], [2], [3]], MeshError, "not convex"),
        (SQUARE, [[0, 2], [1, 1], [2, 0]], MeshError, "cell 1 .* repeats"),
    ],
)
def test_faulty_surfaces_are_refused(p, t, error, message):
    with pytest.raises(error, match=message):
        Surface(p, t)
