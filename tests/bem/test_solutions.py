"""`solve_boundary_moments` against exact solutions, finite elements and a dense twin."""

import runpy
from functools import cache
from pathlib import Path

import mpmath
import numpy as np
import pytest
from skfem import MeshHex

import skfem_moments as sm
from benchmarks.boundary_elements import (
    CASES,
    difference_from_finite_elements,
    graded_cube,
    point_source,
    shell,
    variance_error,
)
from meshes.sphere import cubed_sphere
from skfem_moments.bem import result, single_layer
from skfem_moments.bem.galerkin import GalerkinEntries
from skfem_moments.bem.green import FundamentalSolution
from skfem_moments.bem.potential import CellPotentials
from skfem_moments.hmatrix import LowRank

LAPLACE = FundamentalSolution.of()


def mean_order(errors):
    return np.log2(errors[0] / errors[-1]) / (len(errors) - 1)


def test_spherical_harmonic_converges_at_third_order_and_beats_the_paper():
    surface, solution, points = CASES["Y₂⁰ in the sphere"]
    errors = [variance_error(surface(level), solution, points[:, :100], 1e-4) for level in (3, 4)]
    assert mean_order(errors) > 3
    assert errors[-1] < 1.87e-4  # Dölz, Harbrecht and Peters, Table 2, at 1,536 cells


def test_harmonic_polynomial_on_a_shape_with_edges():
    surface, solution, points = CASES["the same, graded cells"]
    errors = [variance_error(surface(level), solution, points[:, :100], 1e-4) for level in (1, 2, 3)]
    assert mean_order(errors) > 3
    assert errors[-1] < 0.005 * (solution(points) ** 2).max()


def test_point_source_outside_a_sphere_of_triangles():
    points = shell(1.5, 20, 100)
    errors = [variance_error(cubed_sphere(j, triangles=True), point_source, points, 1e-4) for j in (1, 2, 3)]
    assert mean_order(errors) == pytest.approx(3, abs=0.2)
    assert errors[-1] < 1e-3 * point_source(points).max() ** 2


def test_diffusion_and_reaction_inside_and_outside():
    D, c = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 0.8]]), 3.0
    wave = np.array([0.6, -1.0, 0.4])
    wave *= np.sqrt(c / (wave @ D @ wave))

    def source(x):
        r = np.sqrt((x * np.linalg.solve(D, x)).sum(axis=0))
        return np.exp(-np.sqrt(c) * r) / r

    constant = sm.CustomKernel(lambda x, y: 1.0 + 0 * x[0] * y[0])
    field = sm.RandomField(constant, mean=lambda x: np.exp(wave @ x), scale=source)
    inside, outside = shell(0, 0.3, 20), shell(1.2, 4, 20)
    errors = []
    for level in (2, 3):
        moments = sm.solve_boundary_moments(graded_cube(level), field, diffusion=D, reaction=c).at(
            np.hstack([inside, outside])
        )
        ratios = moments.mean[:20] / np.exp(wave @ inside), moments.std[20:] / source(outside)
        errors.append(abs(np.array(ratios) - 1).max(axis=1))
    assert all(mean_order(errors) > 2.5)
    assert all(errors[-1] < 2e-3)


def test_finite_elements_approach_the_same_variance():
    differences = [difference_from_finite_elements(level) for level in (2, 3)]
    assert mean_order(differences) > 1.8
    assert differences[-1] < 0.015


def test_an_open_surface_is_a_screen():
    """A square plate of side one has the capacitance 0.3667874 × 4π, which Galerkin nears from below."""
    capacitances = []
    for n in (4, 8, 16):
        mesh = MeshHex.init_tensor(*[np.sin(np.linspace(-np.pi / 2, np.pi / 2, n + 1)) / 2] * 2, [0.0, 1.0])
        box = sm.Surface.from_boundary(mesh)
        plate = sm.Surface(box.p, box.t[:, box.centers[2] == 0])
        u = sm.solve_boundary_moments(plate, sm.RandomField(sm.Exponential(1.0), mean=1.0))
        above, below = u.at([[0, 0], [0, 0], [1e4, -1e4]]).mean
        assert above == pytest.approx(below)
        capacitances.append(1e4 * above)
    errors = 0.3667874 - np.array(capacitances)
    assert mean_order(errors) > 1.8
    assert 0 < errors[-1] < 1e-3


@pytest.fixture
def small_leaves(monkeypatch):
    monkeypatch.setattr(single_layer, "_LEAF_SIZE", 40)


@cache
def rod():
    """A rod with unequal cells, long enough for compressed blocks, and the inverse of its dense matrix."""
    mesh = MeshHex.init_tensor(6 * np.linspace(0, 1, 37) ** 1.3, [0, 0.15, 0.4], [0, 0.2, 0.3])
    surface = sm.Surface.from_boundary(mesh)
    corners, cells = surface.p[:, surface.t.T], np.arange(surface.N)
    return surface, corners, np.linalg.inv(GalerkinEntries(corners, LAPLACE, 1e-8)(cells, cells))


def dense_twin(field, points):
    """The variance at the points, and the mean and the covariance of the density."""
    surface, corners, inverse = rod()
    x, weights = surface.quadrature(2)
    x, N = x.reshape(3, -1), surface.N
    C_f = np.einsum("ip,ipjq,jq->ij", weights, field.kernel(x, x).reshape(N, 4, N, 4), weights, optimize=True)
    C, P = inverse @ C_f @ inverse, CellPotentials(corners, LAPLACE, 1e-8)(points)
    return (P @ C * P).sum(axis=1), field.mean * inverse @ surface.areas, C


def around_the_rod():
    """Points inside, outside, very close to the surface and on it."""
    points = np.random.default_rng(0).uniform([-1, -0.1, -0.1], [7, 0.5, 0.4], (60, 3)).T
    points[2, :10] = [0, 1e-12, -1e-9, 1e-6, -1e-4, 1e-3, -1e-2, 0.3, 0.3 + 1e-7, 0.299]
    return np.hstack([points, rod()[0].p[:, ::100]])


@pytest.mark.parametrize(("kernel", "tol"), [(sm.Exponential(0.3), 1e-3), (sm.Matern(2.5, 5.0), 1e-5)])
def test_tol_holds_against_the_dense_solution(kernel, tol, small_leaves):
    field, points = sm.RandomField(kernel, mean=2.0), around_the_rod()
    variance, mean, C = dense_twin(field, points)
    u = sm.solve_boundary_moments(rod()[0], field, tol=tol)
    assert any(isinstance(leaf, LowRank) for leaf in u._approximations[1.0].matrix.leaves())
    moments = u.at(points)
    error = abs(moments.variance - variance).max() / variance.max()
    assert error / 3 <= moments.error_estimate <= tol
    assert error <= tol
    assert u.density.mean == pytest.approx(mean, abs=tol * mean.max())
    assert u.density.variance == pytest.approx(C.diagonal(), abs=tol * C.max())
    assert abs(u.density.covariance.toarray() - C).max() <= 10 * tol * C.max()


@pytest.mark.parametrize(
    ("method", "kernel"), [("hmatrix", sm.Exponential(1.0)), ("lowrank", sm.Gaussian(2.0))]
)
def test_the_density_by_each_method(method, kernel, small_leaves):
    field = sm.RandomField(kernel)
    exact = dense_twin(field, np.zeros((3, 1)))[2].diagonal()
    matrices = sm.solve_boundary_moments(rod()[0], field)._approximations[1.0]
    C = sm.solve_correlation(matrices.matrix, matrices.load, method=method, tol=5e-4)
    assert C.diagonal() == pytest.approx(exact, abs=1e-3 * exact.max())


def test_crude_matrices_are_noticed_and_replaced(monkeypatch, small_leaves):
    field, points = sm.RandomField(sm.Exponential(0.3)), around_the_rod()
    variance = dense_twin(field, points)[0]
    monkeypatch.setattr(result, "_TIGHTENINGS", (3e4,))
    u = sm.solve_boundary_moments(rod()[0], field, tol=1e-5)
    with pytest.warns(sm.AccuracyWarning, match="at these points"):
        crude = u.at(points)
    assert 1e-5 < abs(crude.variance - variance).max() / variance.max() < 3 * crude.error_estimate
    monkeypatch.setattr(result, "_TIGHTENINGS", (3e4, 1.0))
    assert u.at(points).variance == pytest.approx(variance, abs=1e-5 * variance.max())


def test_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "patchy_ring_electrode.py"))
    ratios = [
        mpmath.legenq(n - 0.5, 0, 2.5, type=3) / mpmath.legenp(n - 0.5, 0, 2.5, type=3) for n in range(4)
    ]
    torus = 2 / np.pi * np.sqrt(1 - 0.4**2) * float(mpmath.re(2 * sum(ratios) - ratios[0]))
    assert example["capacitance"] == pytest.approx(torus, rel=0.01)
    assert 0 < example["centre_std"] < example["std"].max() <= 0.05
    assert (tmp_path / "patchy_ring_electrode.png").exists()
