"""The yardsticks of the convergence benchmark, against closed forms."""

import numpy as np
import pytest
import skfem

from benchmarks.convergence import BODIES, quadrature_points, rows
from benchmarks.point_norms import PointMoments, evaluation
from benchmarks.revolution import BALL, exact_moments


def test_evaluation_is_exact_for_a_quadratic_and_zero_outside():
    basis = skfem.Basis(skfem.MeshTet().refined(2), skfem.ElementTetP2())
    x, y, z = points = np.random.default_rng(0).uniform(-0.2, 1.2, (3, 500))
    dofs = basis.doflocs[0] * basis.doflocs[1] + 3 * basis.doflocs[2]
    expected = np.array([x * y + 3 * z, y, x, np.full_like(x, 3)]) * (np.abs(points - 0.5).max(axis=0) < 0.5)
    np.testing.assert_allclose([D @ dofs for D in evaluation(basis, points)], expected, atol=1e-12)


def test_norms_of_a_difference_on_the_unit_interval():
    x = (np.arange(1000) + 0.5) / 1000
    linear = PointMoments(lambda X: np.outer(x, x @ X), np.array([x**2, 2 * x]))
    constant = PointMoments(lambda X: np.outer(np.ones_like(x), X.sum(axis=0)), np.array([x**0, 0 * x]))
    np.testing.assert_allclose(
        (linear - constant).norms(), [np.sqrt(1 / 9 - 1 / 2 + 1), 2 / 3 + 1], rtol=1e-5
    )


def test_exact_moments_of_a_random_affine_load_in_the_ball():
    points = quadrature_points(BODIES["ball"], 1000)
    moments = exact_moments(BODIES["ball"], lambda x, y: 1 + 9 * x.T @ y, points)
    squares = (points**2).sum(axis=0)
    bubble, amplitude = BALL**2 - squares, 1 / 36 + 0.09 * squares
    responses = bubble * np.vstack([np.full_like(bubble, 1 / 6), 0.3 * points])  # to the loads 1 and 3 x
    covariance = responses.T @ responses
    gradient = (0.18 * bubble**2 - 4 * bubble * amplitude) * points
    assert np.abs(moments.covariance(np.eye(len(bubble))) - covariance).max() < 1e-3 * covariance.max()
    assert np.abs(moments.variance[0] - covariance.diagonal()).max() < 1e-3 * covariance.max()
    assert np.abs(moments.variance[1:] - gradient).max() < 2e-2 * gradient.max()


def test_the_covariance_in_the_ball_has_order_two():
    *_, last = rows("ball", [200, 1700], reference=None)
    assert float(last["L² to exact (order)"].split()[1].strip("()")) == pytest.approx(2, abs=0.15)
