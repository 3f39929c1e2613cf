"""Dense twins and closed forms for the expansions."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh
from scipy.special import eval_legendre
from skfem import BilinearForm

import skfem_moments as sm

METHODS = ("cholesky", "aca", "multipole")


@BilinearForm
def mass_form(*arguments):
    *fields, _ = (np.asarray(field) for field in arguments)
    products = (u * v for u, v in zip(fields[: len(fields) // 2], fields[len(fields) // 2 :], strict=True))
    return sum(product.sum(axis=tuple(range(product.ndim - 2))) for product in products)


def dense_problem(kernel, space, sampling="auto"):
    """The matrices C and M."""
    if isinstance(space, sm.Surface):
        points, weights = space.quadrature(2)
        K = kernel(points.reshape(3, -1), points.reshape(3, -1)).reshape(*weights.shape, *weights.shape)
        return np.einsum("iq,iqjr,jr->ij", weights, K, weights), np.diag(weights.sum(axis=1))
    C = sm.CovarianceForm(kernel, sampling=sampling).assemble(space).toarray()
    return C, mass_form.assemble(space).toarray()


def dense_eigenvalues(C, M):
    used = M.diagonal() > 1e-25 * M.max()
    return eigvalsh(C[np.ix_(used, used)], M[np.ix_(used, used)])[::-1]


def assert_sound(expansion, C, M):
    """Orthonormal sorted modes, and a trace error that holds for the eigenvalues and for the modes."""
    values, modes = expansion.eigenvalues, expansion.modes
    assert abs(modes.T @ M @ modes - np.eye(len(values))).max() < 1e-8
    assert (np.diff(values) <= 0).all()
    assert (values >= 0).all()
    trace = dense_eigenvalues(C, M).sum()
    assert expansion.trace_error == pytest.approx(1 - values.sum() / trace, abs=1e-10)
    assert 1 - np.sum(modes * (C @ modes)) / trace <= 1.01 * expansion.trace_error + 1e-10


def funk_hecke(kernel, degrees):
    """The eigenvalue of each degree on the unit sphere, by Gauss quadrature over the chord length."""
    nodes, weights = np.polynomial.legendre.leggauss(200)
    chords = nodes + 1
    values = kernel(np.zeros((1, 1)), chords[None])[0] * chords * weights
    return 2 * np.pi * eval_legendre(np.asarray(degrees)[:, None], 1 - chords**2 / 2) @ values
