"""The moments against the continuous problem and against plain Monte Carlo."""

import numpy as np
import skfem as fem
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace

import skfem_moments as sm
from tests.moments.models import grid, source
from tests.moments.reference import exponential


def test_centre_variance_of_the_unit_cube_converges_at_second_order():
    cells, errors = np.array([8, 12, 16]), []
    for n in cells:
        basis = fem.Basis(fem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3), fem.ElementTetP1())
        f = sm.RandomField(sm.Exponential(np.sqrt(3) / 8), sampling="nodes")
        load = sm.RandomLinearForm(source).assemble(basis, f=f)
        u = sm.solve_moments(laplace.assemble(basis), load, D=basis.get_dofs(), tol=2e-3)
        errors.append(u.variance[np.argmin(abs(basis.doflocs - 0.5).sum(axis=0))] / 6.1031e-4 - 1)
    assert 1.7 < -np.polyfit(np.log(cells), np.log(np.abs(errors)), 1)[0] < 2.3
    assert abs(errors[-1]) < 0.03
    extrapolated = (16**2 * errors[2] - 12**2 * errors[1]) / (16**2 - 12**2)
    assert abs(extrapolated) < 0.005


def fields_at_quadrature_points(basis, formula, count):
    points = basis.global_coordinates().reshape(2, -1)
    root = np.linalg.cholesky(formula(points, points))
    return (np.random.default_rng(0).normal(size=(count, len(root))) @ root.T).reshape(count, *basis.dx.shape)


def assert_within_statistical_error(u, samples):
    count, inner = len(samples), u.variance > 0
    assert np.all(abs(samples.mean(axis=0) - u.mean)[inner] < 4 * u.std[inner] / np.sqrt(count))
    np.testing.assert_allclose(samples.var(axis=0)[inner], u.variance[inner], rtol=4 * np.sqrt(2 / count))


def test_monte_carlo_through_plain_assembly(method):
    basis, (kernel, formula) = fem.Basis(grid(fem.MeshTri, 6, 6), fem.ElementTriP1()), exponential(0.3)
    A, D, form = laplace.assemble(basis), basis.get_dofs(), fem.LinearForm(source)
    I = basis.complement_dofs(D)
    loads = np.array(
        [form.assemble(basis, f=1 + f) for f in fields_at_quadrature_points(basis, formula, 2500)]
    )
    samples = np.zeros_like(loads)
    samples[:, I] = np.linalg.solve(A[I][:, I].toarray(), loads[:, I].T).T
    load = sm.RandomLinearForm(form).assemble(basis, f=sm.RandomField(kernel, 1.0, sampling="quadrature"))
    assert_within_statistical_error(sm.solve_moments(A, load, D=D, method=method), samples)


def test_monte_carlo_for_a_slightly_random_coefficient():
    basis, (kernel, formula) = fem.Basis(grid(fem.MeshTri, 6, 6), fem.ElementTriP1()), exponential(0.3)
    stiffness = fem.BilinearForm(lambda u, v, w: (1 + w.a) * dot(grad(u), grad(v)))
    b, D = fem.LinearForm(source).assemble(basis, f=1.0), basis.get_dofs()
    I = basis.complement_dofs(D)
    samples = np.zeros((1500, basis.N))
    for sample, a in zip(samples, 0.02 * fields_at_quadrature_points(basis, formula, 1500), strict=True):
        sample[I] = np.linalg.solve(stiffness.assemble(basis, a=a).toarray()[np.ix_(I, I)], b[I])

    A = laplace.assemble(basis)
    u0 = fem.solve(*fem.condense(A, b, D=D))
    a = sm.RandomField(0.02**2 * kernel, sampling="quadrature")
    load = sm.RandomLinearForm(lambda v, w: -w.a * dot(grad(w.u0), grad(v))).assemble(basis, a=a, u0=u0)
    assert_within_statistical_error(sm.solve_moments(A, load + b, D=D), samples)
