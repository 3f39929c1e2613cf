import pickle
from functools import partial

import numpy as np
import pytest
import skfem as fem
from scipy import sparse
from skfem.helpers import div, sym_grad
from skfem.models.elasticity import linear_stress

import skfem_moments as sm
from skfem_moments.moments import variance_fields
from skfem_moments.solvers.lanczos import covariance
from skfem_moments.solvers.lanczos.variance import variance_of_map
from tests.moments.models import MODELS, STEEL
from tests.moments.reference import dense_cell_variance


def test_each_functional_is_right_on_its_own_scale(solved, method):
    model, u = solved("triangle_p1", method, 1e-2)
    probes = model.basis.probes(np.array([[0.5, 0.5 + 1e-5, 0.01], [0.5, 0.5, 0.01]])).toarray()
    average = fem.LinearForm(lambda v, w: v).assemble(model.basis)
    reaction = model.A[model.D.flatten()[:5]].sum(axis=0).A1
    rough = (-1.0) ** np.arange(model.basis.N)
    R = np.array([*probes, probes[1] - probes[0], average, reaction, rough])
    exact = np.diag(R @ model.exact[1] @ R.T)
    assert exact[3] < 1e-8 * exact[0]
    np.testing.assert_allclose(u.variance_of(R), exact, rtol=1e-2)
    np.testing.assert_allclose(u.variance_of(sparse.coo_matrix(R)), exact, rtol=1e-2)
    assert u.variance_of(average) == pytest.approx(exact[4], rel=1e-2, abs=0)


def test_functionals_without_variance(solved, method):
    model, u = solved("triangle_p1", method)
    assert u.variance_of(np.eye(model.basis.N)[model.D.flatten()[:2]]).tolist() == [0, 0]
    assert u.variance_of(np.zeros((0, model.basis.N))).shape == (0,)


def test_operators(solved, method):
    model, u = solved("triangle_p1", method)
    mean, covariance = model.exact
    point = model.basis.point_source(np.array([0.3, 0.6]))
    allowed = 1e-2 * covariance.max()
    np.testing.assert_allclose(u.covariance @ point, covariance @ point, atol=allowed, rtol=0)
    np.testing.assert_allclose(point @ u.covariance, covariance @ point, atol=allowed, rtol=0)
    second = covariance + np.outer(mean, mean)
    np.testing.assert_allclose(u.second_moment.toarray(), second, atol=allowed, rtol=0)
    np.testing.assert_allclose(u.second_moment.diagonal(), second.diagonal(), atol=allowed, rtol=0)
    np.testing.assert_array_equal(u.covariance.toarray(), u.covariance.toarray().T)


def conductivity(w):
    return np.where(abs(w.x - 0.5).max(axis=0) < 0.25, 1e6, 1.0)


@pytest.mark.parametrize(
    ("name", "expression"),
    [
        ("line_p1", lambda u, w: u.grad[0]),
        ("triangle_p2", lambda u, w: 3.0 + w.x[0] * u),
        ("stiff_inclusion", lambda u, w: -conductivity(w) * u.grad),
        ("correlated_body_force", lambda u, w: linear_stress(*STEEL)(sym_grad(u))),
        ("traction", lambda u, w: linear_stress(*STEEL)(sym_grad(u))[0, 1]),
        ("morley_plate", lambda u, w: u.hess),
        ("stokes", lambda u, p, w: 2 * u.grad[0, 0] - p),
    ],
)
def test_cell_variance_has_its_own_control(solved, method, name, expression):
    model, u = solved(name, method, 1e-2)
    exact = dense_cell_variance(model.basis, expression, model.exact[1])
    variance = u.cell_variance(expression)
    assert variance.shape == exact.shape
    assert abs(variance - exact).max() <= 0.02 * exact.max()
    assert variance.min() >= 0


def test_cell_variance_takes_parameters_and_tuples(solved):
    model, u = solved("stokes", "dense")
    exact = dense_cell_variance(model.basis, lambda u, p, w: p, model.exact[1])
    variance = u.cell_variance(lambda u, w: w.k * w.one[1] * u[1], k=2.0, one=model.basis.ones())
    np.testing.assert_allclose(variance, 4 * exact, rtol=1e-3)


def test_an_expression_that_vanishes(method):
    """A support that moves rigidly strains nothing."""
    beam = MODELS["traction"]()
    x = sm.RandomField(sm.CustomKernel(lambda x, y: 1 + 0 * x[0] * y[0]), components=np.eye(2))
    u = sm.solve_moments(beam.A, None, x, D=beam.D, method=method)
    np.testing.assert_allclose(u.variance, 1.0, rtol=1e-3)
    assert not u.cell_variance(lambda u, w: sym_grad(u)).any()


def test_cell_variance_warns_if_its_accuracy_is_out_of_reach(solved, monkeypatch):
    monkeypatch.setattr(variance_fields, "variance_of_map", partial(variance_of_map, max_rank=1))
    with pytest.warns(sm.AccuracyWarning, match="may be off"):
        solved("triangle_p1", "lowrank")[1].cell_variance(lambda u, w: u.grad[0])


def test_variances_of_a_covariance_that_is_not_stored_are_right_or_warn(solved, monkeypatch):
    model, u = solved("triangle_p1", "lanczos")
    R, exact = sparse.eye_array(model.basis.N, format="csr"), np.diag(model.exact[1])
    assert abs(u.covariance.stored_variances(R) - exact).max() <= 1e-3 * exact.max()
    monkeypatch.setattr(covariance, "variance_of_map", partial(variance_of_map, max_rank=1))
    with pytest.warns(sm.AccuracyWarning, match="These variances may be off"):
        u.covariance.stored_variances(R)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (lambda u, w: u[0] ** 2, "linear"),
        (lambda u, w: abs(div(u)), "linear"),
        (lambda u, w: np.sqrt(u[0]), "linear"),
        (lambda u, w: u[0] * u[1], "linear"),
        (lambda u, w: 1j * u, "complex"),
        (lambda u, w: 1.0, "each cell"),
        (lambda u: u, "lambda u, w"),
        ("stress", "lambda u, w"),
    ],
)
def test_bad_expressions(solved, expression, message):
    with pytest.raises(ValueError, match=message):
        solved("traction", "dense")[1].cell_variance(expression)


@pytest.mark.parametrize(
    "R", [np.ones(3), np.ones((1, 2, 289)), np.full(289, np.nan), 1j * np.ones(289), None]
)
def test_bad_functionals(solved, R):
    with pytest.raises(ValueError, match="^R "):
        solved("triangle_p1", "dense")[1].variance_of(R)


def test_moments_answer_after_pickling(solved, method):
    model, u = solved("curved_disk", method)
    copy = pickle.loads(pickle.dumps(u))
    R = np.eye(model.basis.N)[:3]
    np.testing.assert_array_equal(copy.variance, u.variance)
    np.testing.assert_allclose(copy.variance_of(R), u.variance_of(R))
    np.testing.assert_allclose(copy.sample(2, 0), u.sample(2, 0))
    np.testing.assert_allclose(copy.cell_variance(lambda u, w: u), u.cell_variance(lambda u, w: u))


def test_summary(solved, method):
    text = str(solved("triangle_p1", method)[1])
    for word in (method, "289 (225 unknown)", "rank", " MB", "time", "error estimate"):
        assert word in text
