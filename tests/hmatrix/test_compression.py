import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from skfem_moments.hmatrix import ClusterTree, EtaAdmissibility, HMatrix, Truncation, weak_admissibility
from skfem_moments.hmatrix.cross import cross_approximation
from tests.hmatrix.matrices import cloud, entries_of, exponential, neighbour_laplacian, relative_error


def with_singular_values(values, m, n):
    rng = np.random.default_rng(0)
    U, V = (np.linalg.qr(rng.standard_normal((size, len(values))))[0] for size in (m, n))
    mixing = np.linalg.qr(rng.standard_normal((len(values), len(values))))[0]
    return U * values @ mixing, V @ mixing


@pytest.mark.parametrize("digits", [2, 6, 11])
@pytest.mark.parametrize("scale", [1.0, 1e-40, 1e40])
def test_recompression_is_the_truncated_svd(digits, scale):
    U, V = with_singular_values(scale * 10.0 ** -np.arange(14), 90, 60)
    for truncation in (Truncation(0.5 * 10.0**-digits), Truncation(absolute=0.5 * scale * 10.0**-digits)):
        left, right = truncation.recompress(np.hstack([U, U]), np.hstack([V, V]) / 2)
        assert left.shape[1] == digits + 1
        assert relative_error(left @ right.T, U @ V.T) == pytest.approx(10.0 ** -(digits + 1), rel=0.2)


def test_recompression_sees_what_is_left_when_terms_cancel():
    U, V = with_singular_values(np.array([1.0, 1e-9]), 30, 20)
    large = np.linalg.svd(U @ V.T)
    left, right = Truncation(1e-3).recompress(np.hstack([U, -large.U[:, :1]]), np.hstack([V, large.Vh[:1].T]))
    assert np.linalg.svd(left @ right.T, compute_uv=False)[0] == pytest.approx(1e-9, rel=1e-3)


def test_max_rank_caps_the_rank():
    assert Truncation(max_rank=3).recompress(*with_singular_values(np.ones(9), 20, 20))[0].shape == (20, 3)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-10])
def test_sampling_finds_the_range(tol):
    U, V = with_singular_values(0.8 ** np.arange(150), 200, 300)
    matrix = U @ V.T
    basis = Truncation(tol).sample(lambda X: matrix @ X, matrix.shape, 4)
    assert np.abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-12
    assert relative_error(basis @ (basis.T @ matrix), matrix) < 2 * tol
    assert basis.shape[1] < np.log(tol) / np.log(0.8) + 20


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("gap", [0.0, 1.0])
def test_cross_approximation_does_not_stall_when_clusters_touch(tol, gap):
    x, y = cloud(700), cloud(800, seed=1) + np.array([[1 + gap], [0], [0]])
    matrix = np.exp(-cdist(x.T, y.T) / 0.2)
    U, V = cross_approximation(entries_of(matrix), (x, y), Truncation(tol), 700)
    assert relative_error(U @ V.T, matrix) < 2 * tol
    assert U.shape[1] < (200 if gap else 650)


def test_cross_approximation_finds_a_few_nonzero_rows_at_a_corner():
    x, y = cloud(900, 2), cloud(900, 2, seed=1) + 1
    matrix = np.maximum(0.12 - cdist(x.T, y.T), 0)
    assert 0 < np.count_nonzero(matrix.any(axis=1)) < 15
    U, V = cross_approximation(entries_of(matrix), (x, y), Truncation(1e-8), 700)
    assert relative_error(U @ V.T, matrix) < 1e-8
    U, V = cross_approximation(entries_of(0 * matrix), (x, y), Truncation(1e-8), 700)
    assert U.shape == (900, 0)


@pytest.mark.parametrize("admissible", [EtaAdmissibility(4.0), weak_admissibility])
def test_a_kernel_matrix_is_compressed(admissible):
    points = cloud(1200, 2)
    matrix = exponential(points)
    tree = ClusterTree.geometric(points, 64)
    H = HMatrix.from_entries(entries_of(matrix), tree, admissible, Truncation(1e-4), symmetric=True)
    stored = H.toarray()
    assert relative_error(stored, matrix) < 1e-4
    assert H.nbytes < 0.25 * matrix.nbytes
    assert "1200 × 1200" in repr(H)
    vectors, scale = cloud(1200, 5).T, 1 + points[0]
    R = sparse.random_array((40, 1200), density=0.005, rng=0)
    assert np.allclose(H @ vectors, stored @ vectors, rtol=1e-12)
    assert np.allclose(H.diagonal(), 1.0)
    assert np.allclose(H.variance_of(R), np.diag(R @ stored @ R.T), rtol=1e-12)
    assert np.allclose(H.scaled(scale, scale).toarray(), stored * np.outer(scale, scale), rtol=1e-12)


@pytest.mark.parametrize("admissible", [EtaAdmissibility(4.0), weak_admissibility])
def test_a_sparse_matrix_is_converted_exactly(admissible):
    points = cloud(300)
    A = neighbour_laplacian(points, skew=0.5)
    H = HMatrix.from_sparse(A, ClusterTree.geometric(points, 16), admissible)
    assert np.abs(H.toarray() - A).max() < 1e-13
    assert np.allclose(H.T @ points.T, A.T @ points.T)
