"""Closed forms, and the tables of Harbrecht, Peters and Siebenmorgen."""

import numpy as np
import pytest
import skfem as fem

import skfem_moments as sm
from meshes.sphere import cubed_sphere
from tests.expansion.reference import METHODS, funk_hecke, mass_form

# (level, ν): the optimum on the sphere itself (Table I), and the recompressed rank (Table II).
RANKS = {
    (3, 1.5): (48, 49),
    (3, 2.5): (25, 29),
    (3, 3.5): (20, 23),
    (3, 4.5): (17, 21),
    (4, 1.5): (120, 137),
    (4, 2.5): (45, 53),
    (4, 3.5): (33, 38),
    (4, 4.5): (26, 32),
}


@pytest.mark.parametrize("method", METHODS)
def test_exponential_kernel_on_a_graded_interval(method):
    basis = fem.Basis(fem.MeshLine(np.linspace(0, 1, 4000) ** 1.5), fem.ElementLineP1())
    four = sm.karhunen_loeve(sm.Exponential(1.0), basis, n_modes=4, method=method)
    assert four.eigenvalues == pytest.approx([0.738811, 0.138004, 0.045088, 0.021329], rel=3e-3)
    assert four.modes.T @ (mass_form.assemble(basis) @ four.modes) == pytest.approx(np.eye(4), abs=1e-10)
    two = sm.karhunen_loeve(sm.Exponential(1.0), basis, n_modes=2, method=method)
    assert two.trace_error == pytest.approx(0.1232, abs=1e-4)


def test_funk_hecke_values():
    assert funk_hecke(sm.Matern(1.5, 1.0), range(4)) == pytest.approx(
        [4.618545, 1.420862, 0.397765, 0.120916], abs=1e-6
    )


@pytest.mark.parametrize("nu", [1.5, 2.5, 3.5, 4.5])
def test_sphere_eigenvalues_converge_at_second_order(nu):
    kernel = sm.Matern(nu, 1.0)
    exact = np.repeat(funk_hecke(kernel, range(4)), [1, 3, 5, 7])
    found = [sm.karhunen_loeve(kernel, cubed_sphere(level), n_modes=16).eigenvalues for level in (2, 3, 4)]
    errors = abs(np.array(found) / exact - 1).max(axis=1)
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx([2, 2], abs=0.15)
    assert (4 * found[2] - found[1]) / 3 == pytest.approx(exact, rel=4e-3)  # extrapolated to width zero


@pytest.mark.parametrize("method", ["aca", "multipole"])
def test_krylov_methods_resolve_the_multiplicities(method):
    """The cube's symmetry keeps the triple eigenvalue, and splits 5 into 2 + 3 and 7 into 1 + 3 + 3."""
    values = sm.karhunen_loeve(sm.Matern(1.5, 1.0), cubed_sphere(3), n_modes=16, method=method).eigenvalues
    assert values == pytest.approx(
        np.repeat([4.618545, 1.420862, 0.397765, 0.120916], [1, 3, 5, 7]), rel=0.06
    )
    assert np.ptp(values[1:4]) < 1e-4 * values[1]


@pytest.mark.parametrize(
    "level, nu, method",
    [(*key, method) for key in RANKS for method in METHODS if key[0] == 3 or method == "cholesky"]
    + [(4, 1.5, "aca"), (4, 4.5, "multipole")],
)
def test_sphere_needs_no_more_modes_than_the_paper(level, nu, method):
    expansion = sm.karhunen_loeve(sm.Matern(nu, 1.0), cubed_sphere(level), tol=4.0**-level, method=method)
    optimum, recompressed = RANKS[level, nu]
    assert len(expansion.eigenvalues) <= optimum < recompressed
    assert expansion.trace_error <= 4.0**-level


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("goal", [{"n_modes": 1}, {"tol": 0.5}, {"tol": 1e-6}])
@pytest.mark.parametrize("length", [None, 1.0])
def test_function_that_is_no_covariance_is_refused(method, goal, length):
    def matern_of_manhattan_distance(x, y):
        r = np.sqrt(3) * abs(x - y).sum(axis=0)
        return (1 + r) * np.exp(-r)

    kernel = sm.CustomKernel(matern_of_manhattan_distance, length=length)
    basis = fem.Basis(fem.MeshTri.init_tensor(*[np.linspace(0, 1, 12)] * 2), fem.ElementTriP1())
    with pytest.raises(ValueError, match="not positive semidefinite"):
        sm.karhunen_loeve(kernel, basis, method=method, **goal)


def test_very_smooth_kernel_is_sampled_without_a_diagonal_shift():
    mesh = fem.MeshTri.init_tensor(np.linspace(0, 1, 40), np.linspace(0, 1, 50))
    kernel = sm.Gaussian(1.0)
    expansion = sm.karhunen_loeve(kernel, fem.Basis(mesh, fem.ElementTriP1()), tol=1e-12)
    covariance = (expansion.modes * expansion.eigenvalues) @ expansion.modes[::7].T
    assert abs(covariance - kernel(mesh.p, mesh.p[:, ::7])).max() < 1e-9
    # A shift of ε would add noise of 30 √ε to the sixth differences, whose true deviation is 7e-9.
    field = expansion.sample(1, rng=0).reshape(40, 50)
    assert abs(np.diff(field, 6, axis=1)).max() < 1e-7
