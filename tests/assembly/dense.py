"""Slow twins of the assemblers, from plain scikit-fem assembly alone."""

import numpy as np
from skfem import BilinearForm, LinearForm


def quadrature_loading(form, basis, name="f", components=None, **params):
    """`B[i, c, point]`, from one assembly for each component and local quadrature point."""
    cells, per_cell = basis.dx.shape
    shape = (cells, per_cell) if components is None else (components, cells, per_cell)

    def elemental(values):
        return LinearForm(form).elemental(basis, **{name: values.reshape(shape)}, **params).data

    B = np.zeros((basis.N, components or 1, cells, per_cell))
    base = elemental(np.zeros(shape))
    for c, q in np.ndindex(components or 1, per_cell):
        unit = np.zeros(B.shape[1:])
        unit[c, :, q] = 1.0
        np.add.at(
            B, (basis.element_dofs, c, np.arange(cells), q), (elemental(unit) - base).reshape(-1, cells)
        )
    return B.reshape(basis.N, components or 1, -1)


def quadrature_points(basis):
    x = np.asarray(basis.default_parameters()["x"])
    return x.reshape(len(x), -1)


def exponential(x, y, length):
    return np.exp(-np.linalg.norm(x[:, :, None] - y[:, None, :], axis=0) / length)


def quadrature_covariance(form, basis, length, components=None, **params):
    matrix = np.eye(1) if components is None else np.asarray(components)
    B = quadrature_loading(form, basis, components=None if components is None else len(matrix), **params)
    x = quadrature_points(basis)
    return np.einsum("icp,cd,jdp->ij", B @ exponential(x, x, length), matrix, B, optimize=True)


def mass(*bases):
    return BilinearForm(lambda u, v, w: u * v).assemble(*bases).toarray()


def assert_close(actual, expected, tol=1e-12):
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(expected).max() > 0
    assert np.abs(actual - expected).max() <= tol * np.abs(expected).max()
