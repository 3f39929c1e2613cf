"""Random point clouds, patterns, leaf sizes and tolerances against dense NumPy."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist

import skfem_moments as sm


@st.composite
def equations(draw):
    """A diagonally dominant `A` on a graph of neighbours, which may fall apart, and a kernel matrix."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, dim = draw(st.integers(1, 120)), draw(st.integers(1, 3))
    points = rng.random((dim, size)).round(draw(st.sampled_from([1, 8])))  # Rounding makes points coincide.
    distances = cdist(points.T, points.T)
    couplings = rng.random((size, size)) * (distances < draw(st.floats(0.0, 2.0)) * size ** (-1 / dim))
    if draw(st.booleans()):
        couplings += couplings.T
    A = np.diag(couplings.sum(axis=1) + draw(st.sampled_from([1e-2, 1.0]))) - couplings
    loaded = rng.random(size) < draw(st.sampled_from([0.3, 1.0]))
    exponent, length = draw(st.sampled_from([1, 2])), draw(st.floats(0.02, 2.0))
    C_f = np.exp(-((distances / length) ** exponent)) * np.outer(loaded, loaded)
    return A, C_f, points if draw(st.booleans()) else None


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(equations(), st.integers(4, 40), st.sampled_from([1e-2, 1e-3, 1e-6]))
def test_both_methods_meet_tol(equation, leaf_size, tol):
    A, C_f, points = equation
    exact = np.linalg.solve(A, np.linalg.solve(A, C_f).T)
    for method in (sm.HMatrixSolver(leaf_size=leaf_size), "lowrank"):
        C_u = sm.solve_correlation(sparse.csr_array(A), C_f, points=points, method=method, tol=tol)
        assert abs(C_u.diagonal() - exact.diagonal()).max() <= tol * exact.max()
        assert abs(C_u.toarray() - exact).max() <= 10 * tol * exact.max()
