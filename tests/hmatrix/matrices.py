"""Matrices with known structure for the tests of the H-matrix library."""

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist


def cloud(n, dim=3, seed=0):
    return np.random.default_rng(seed).random((dim, n))


def exponential(points, length=0.3):
    return np.exp(-cdist(points.T, points.T) / length)


def entries_of(matrix):
    return lambda rows, columns: matrix[np.ix_(rows, columns)]


def neighbour_laplacian(points, skew=0.0, shift=0.05, neighbours=5):
    """Positive definite without `skew`; with it, nonsymmetric in values and in pattern."""
    n = points.shape[1]
    nearest = cKDTree(points.T).query(points.T, k=list(range(1, min(neighbours, n) + 1)))[1]
    arcs = sparse.csr_array(
        (np.ones(nearest.size), (np.repeat(np.arange(n), nearest.shape[1]), nearest.ravel()))
    )
    arcs.resize((n, n))
    weights = (1 + skew) * arcs + (1 - skew) * arcs.T
    return sparse.csr_array(sparse.diags_array(weights.sum(axis=1) + shift) - weights)


def relative_error(found, exact):
    return np.linalg.norm(found - exact, 2) / np.linalg.norm(exact, 2)
