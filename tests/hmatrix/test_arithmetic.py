"""The algebra against dense NumPy, on drawn point clouds, patterns, leaf sizes and tolerances."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from skfem_moments import hmatrix as hm
from skfem_moments.hmatrix.accumulator import Accumulator
from tests.hmatrix.matrices import cloud, entries_of, exponential, neighbour_laplacian, relative_error

quick = settings(max_examples=25, deadline=None, derandomize=True, database=None)
conditions = st.sampled_from(
    [
        hm.EtaAdmissibility(2.0),
        hm.DissectionAdmissibility(8.0),
        hm.EdgeAdmissibility(2.0),
        hm.weak_admissibility,
    ]
)


@st.composite
def cases(draw):
    """A tree, a sparse matrix that fits it, and a format."""
    leaf_size = draw(st.sampled_from([1, 3, 10, 30]))
    n = draw(st.integers(1, 12)) * leaf_size + draw(st.integers(0, 5))
    points = cloud(n, draw(st.integers(1, 3)), draw(st.integers(0, 99)))
    A = neighbour_laplacian(points, draw(st.sampled_from([0.0, 1.0])), 0.5, draw(st.integers(1, 7)))
    if draw(st.booleans()):
        tree = hm.ClusterTree.nested_dissection(points, A, leaf_size)
    else:
        tree = hm.ClusterTree.geometric(points, leaf_size)
    tol = draw(st.sampled_from([1e-4, 1e-6, 1e-10]))
    return tree, A, hm.Format(draw(conditions), hm.Truncation(tol)), tol


def kernel_matrix(tree, admissible, length=0.3):
    dense = exponential(tree.points, length)
    return hm.HMatrix.from_entries(entries_of(dense), tree, admissible, hm.Truncation(1e-12), symmetric=True)


@quick
@given(cases(), conditions)
def test_sum_and_product(case, other_condition):
    tree, A, format, tol = case
    H, K = hm.HMatrix.from_sparse(A, tree, format.admissible), kernel_matrix(tree, other_condition)
    dense = exponential(tree.points)
    assert relative_error(H.add(K, format).toarray(), A + dense) < 5 * tol
    assert relative_error(K.add(K, format).toarray(), 2 * dense) < 5 * tol
    assert relative_error(H.multiply(K, format).toarray(), A @ dense) < 5 * tol
    assert relative_error(K.multiply(K, format).toarray(), dense @ dense) < 5 * tol


@quick
@given(cases(), conditions, st.booleans())
def test_factorizations_solve_for_vectors_and_for_matrices(case, other_condition, as_hmatrix):
    tree, A, format, tol = case
    factor = hm.lu if (A != A.T).nnz else hm.cholesky
    factors = factor(hm.HMatrix.from_sparse(A, tree, format.admissible) if as_hmatrix else A, tree, format)
    exact, identity = np.linalg.inv(A.toarray()), np.eye(A.shape[0])
    assert relative_error(factors.solve(identity), exact) < 50 * tol
    assert relative_error(factors.solve(identity, transposed=True), exact.T) < 50 * tol

    C, formats = (
        kernel_matrix(factors.tree, other_condition),
        [hm.Format(other_condition, format.truncation)] * 2,
    )
    lower = factors.L.solve_block(Accumulator.of(C.root), formats[0])
    one_sided = hm.HMatrix(factors.tree, factors.U.solve_block(Accumulator.of(lower), formats[0]))
    assert relative_error(one_sided.toarray(), exact @ C.toarray()) < 50 * tol
    assert (
        relative_error(factors.solve_both_sides(C, *formats).toarray(), exact @ C.toarray() @ exact.T)
        < 50 * tol
    )


@quick
@given(cases())
def test_inverse(case):
    tree, A, format, tol = case
    general = hm.HMatrix.from_sparse(A, tree, format.admissible)
    for H in (general, kernel_matrix(tree, format.admissible, length=0.002)):
        dense = H.toarray()
        assert relative_error(hm.inverse(H, format).toarray(), np.linalg.inv(dense)) < tol * (
            5 + np.linalg.cond(dense)
        )


def test_dissection_keeps_the_factor_small():
    points = cloud(2000, 2)
    A = neighbour_laplacian(points)
    format = hm.Format(hm.DissectionAdmissibility(4.0), hm.Truncation(1e-6))
    factors = hm.cholesky(A, hm.ClusterTree.nested_dissection(points, A, 32), format)
    assert factors.statistics()["bytes"] < 0.05 * 8 * 2000**2
    assert relative_error(A @ factors.solve(points.T), points.T) < 1e-4


def test_lu_postpones_unknowns_whose_leaf_is_singular():
    # Mixed Poisson on a line: a leaf of pressures and inner fluxes leaves a constant pressure free.
    cells = 60
    divergence = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(cells, cells + 1))
    A = sparse.block_array([[sparse.eye_array(cells + 1), divergence.T], [divergence, None]]).tocsr()
    points = np.concatenate([np.arange(cells + 1), np.arange(cells) + 0.5])[None]
    for leaf_size in (1, 2, 7):
        tree = hm.ClusterTree.nested_dissection(points, A, leaf_size)
        factors = hm.lu(A, tree, hm.Format(hm.DissectionAdmissibility(2.0), hm.Truncation(1e-12)))
        assert relative_error(factors.solve(np.eye(A.shape[0])), np.linalg.inv(A.toarray())) < 1e-10


def test_what_cannot_be_factored_raises():
    points, format = cloud(40), hm.Format(hm.weak_admissibility, hm.Truncation())
    tree = hm.ClusterTree.geometric(points, 8)
    with pytest.raises(np.linalg.LinAlgError):
        hm.cholesky(neighbour_laplacian(points, shift=-1.0), tree, format)
    with pytest.raises(np.linalg.LinAlgError):
        hm.lu(sparse.diags_array(np.arange(40.0)), tree, format)
    with pytest.raises(ValueError, match="same cluster tree"):
        kernel_matrix(tree, format.admissible).add(
            kernel_matrix(hm.ClusterTree.geometric(points, 8), format.admissible), format
        )
