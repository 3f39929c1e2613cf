"""Dense moments from scikit-fem and NumPy alone, and the comparison of a result with them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.spatial.distance import cdist

import skfem_moments as sm


def exponential(length):
    """A kernel of ours with its formula."""
    return sm.Exponential(length), lambda x, y: np.exp(-cdist(x.T, y.T) / length)


def gaussian(length):
    return sm.Gaussian(length), lambda x, y: np.exp(-cdist(x.T, y.T, "sqeuclidean") / (2 * length**2))


def loadings(form, basis, name, shape=(), **params):
    """The maps from each component of a field at the quadrature points to the load, and the points."""
    cells, per_cell = basis.dx.shape
    form = skfem.LinearForm(form)
    zero = form.elemental(basis, **params, **{name: np.zeros((*shape, cells, per_cell))})
    B = np.zeros((*shape, basis.N, cells, per_cell))
    for *component, q in np.ndindex(*shape, per_cell):
        unit = np.zeros((*shape, cells, per_cell))
        unit[*component, :, q] = 1.0
        local = form.elemental(basis, **params, **{name: unit})
        np.add.at(
            B[*component, ..., q],
            (local.indices[0], np.tile(np.arange(cells), basis.Nbfun)),
            local.data - zero.data,
        )
    points = np.asarray(basis.default_parameters()["x"]).reshape(-1, cells * per_cell)
    return B.reshape(*shape, basis.N, -1), points


@dataclass
class Load:
    """A random load of ours beside its dense twin."""

    ours: object
    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, form, basis, kernel, mean=1.0, components=None, scale=None, **params):
        """The load of a form in `w.f`."""
        kernel, formula = kernel
        f = sm.RandomField(kernel, mean, components=components, scale=scale, sampling="quadrature")
        shape = () if components is None else (len(components),)
        B, points = loadings(form, basis, "f", shape, **params)
        B = B.reshape(-1, *B.shape[-2:]) * (1.0 if scale is None else scale(points))
        BK = B @ formula(points, points)
        mixing = np.atleast_2d(1.0 if components is None else components)
        covariance = sum(c * BK[i] @ B[j].T for (i, j), c in np.ndenumerate(mixing))
        plain = skfem.LinearForm(form).assemble(basis, f=np.full((*shape, *basis.dx.shape), mean), **params)
        return cls(sm.RandomLinearForm(form).assemble(basis, f=f, **params), plain, covariance)

    def __add__(self, other):
        return Load(self.ours + other.ours, self.mean + other.mean, self.covariance + other.covariance)


@dataclass
class Model:
    """`A u = load` with `u[D] = x[D]`. For a random `x`, the twin's rows `D` of the load describe it."""

    basis: object
    A: object
    load: Load
    D: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    x: object = None
    fields: list = field(default_factory=lambda: [slice(None)])

    def solve(self, method, tol=1e-3):
        return sm.solve_moments(self.A, self.load.ours, self.x, D=self.D, method=method, tol=tol)

    @cached_property
    def exact(self):
        """The mean and the covariance."""
        D = self.D.flatten()
        A, b, C = sparse.csr_array(self.A).toarray(), self.load.mean.copy(), self.load.covariance.copy()
        pivots = abs(A.diagonal())
        A[D] = np.diag(pivots)[D]
        if not isinstance(self.x, sm.RandomField):
            b[D] = 0.0 if self.x is None else self.x[D]
            C[D] = C[:, D] = 0.0
        # Odd units would cost digits, so the diagonal, or that of the Schur complement, is scaled to one.
        schur = abs(A * A.T) @ np.divide(1, pivots, out=np.zeros_like(b), where=pivots > 0)
        scale = np.where(pivots > 0, pivots, schur) ** -0.5
        inverse = scale[:, None] * np.linalg.inv(scale[:, None] * A * scale) * scale
        inverse[:, D] *= pivots[D]
        return inverse @ b, inverse @ C @ inverse.T


def assert_matches(u, mean, covariance, tol, fields=(slice(None),), mean_tol=1e-7):
    """Check all that `tol` promises, and that the estimate is no less than a third of the error."""
    variance = covariance.diagonal()
    scale = np.zeros_like(variance)
    for dofs in fields:
        scale[dofs] = variance[dofs].max()
        size = abs(mean[dofs]).max() + np.sqrt(scale[dofs].max())
        assert abs(u.mean - mean)[dofs].max() <= mean_tol * size
    error = np.max(abs(u.variance - variance) / scale)
    assert error <= tol
    assert error / 3 - 1e-9 <= u.error_estimate <= tol
    assert np.max(abs(u.covariance.toarray() - covariance) / np.sqrt(np.outer(scale, scale))) <= 10 * tol
    assert u.variance.min() >= 0


def solver(name):
    """Small leaves, so that small meshes have compressed blocks."""
    return sm.HMatrixSolver(leaf_size=16) if name == "hmatrix" else name


def dense_cell_variance(basis, expression, covariance):
    """One DOF after the other through scikit-fem's own interpolation and integration."""
    shape_functions = (
        map(basis.interpolate, np.eye(basis.N)) if len(basis.basis[0]) == 1 else _composite(basis)
    )
    w = skfem.assembly.form.form.FormExtraParams(basis.default_parameters())

    def averages(u):
        values = expression(*u, w) if isinstance(u, tuple) else expression(u, w)
        return np.sum(values * basis.dx, axis=-1) / basis.dx.sum(axis=1)

    R = (
        np.stack([averages(u) for u in shape_functions], axis=-1)
        - averages(basis.interpolate(basis.zeros()))[..., None]
    )
    return np.sum(R @ covariance * R, axis=-1)


def _composite(basis):
    parts = list(zip(basis.split_bases(), basis.split_indices(), strict=True))
    return (tuple(part.interpolate(unit[dofs]) for part, dofs in parts) for unit in np.eye(basis.N))


def conditioned(mean, covariance, R, values, noise):
    gain = np.linalg.solve(
        R @ covariance @ R.T + np.diag(np.broadcast_to(noise, len(R)) ** 2), R @ covariance
    ).T
    return mean + gain @ (values - R @ mean), covariance - gain @ R @ covariance
