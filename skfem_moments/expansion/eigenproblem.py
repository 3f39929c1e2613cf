"""The Galerkin eigenproblem `C φ = λ M φ`, and the sum of its eigenvalues."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..covariance.operator import CovarianceOperator
from ..covariance.terms import KernelTerm
from ..hmatrix import ClusterTree
from ..runtime.progress import advance, stage
from ..runtime.slicing import chunks, count_in_cache
from .mass import Mass

_MOST_FOR_EXACT_TRACE = {"unknowns": 6000, "points": 25_000}
"""Up to these sizes, all columns of the covariance take a few seconds."""
_TRACE_SAMPLES = 256
"""Where the trace is sampled, so many columns are drawn, which gives a sixteenth of the error of one."""
_SIGN_VECTORS = 64
"""So many vectors of random signs measure what some dozens of modes leave out to a few per cent."""
_MOST_COLUMNS = 512
"""Up to this size, an operator is applied to all unit vectors instead."""


class Eigenproblem:
    """`C φ = λ M φ`, where `C` is the covariance of a field's integrals against the basis functions.

    The field's coefficients have the covariance `M⁻¹ C M⁻¹`. Where that is again a sum of `B K Bᵀ` with
    sparse `B`, it is kept as `covariance` in place of `C`, and no method needs to solve with `M`.
    """

    def __init__(self, C: CovarianceOperator, mass: Mass) -> None:
        self.mass, self.size = mass, mass.size
        terms = [_of_coefficients(term, mass) for term in C.terms]
        self._holds_coefficients = None not in terms
        if self._holds_coefficients:
            self.covariance = CovarianceOperator(filter(None, terms), C.points)
            self.trace = Trace(sum(_trace_with(term, mass) for term in self.kernel_terms), self.size)
        else:
            self.covariance = C
            self.trace = SampledTrace(C, mass)

    @property
    def kernel_terms(self) -> list[KernelTerm]:
        return [term for term in self.covariance.terms if isinstance(term, KernelTerm)]

    def kernel_values(self, columns: np.ndarray) -> np.ndarray:
        """About how often the kernel is evaluated for so many columns of `covariance`."""
        points = sum(term.points.shape[1] for term in self.kernel_terms)
        per_column = sum(B.nnz for term in self.kernel_terms for B in term.load_matrices) / self.size
        return points * per_column * columns

    @property
    def weights(self) -> np.ndarray:
        """About what each diagonal entry of `covariance` adds to the trace, per unit."""
        return self.mass.diagonal if self._holds_coefficients else 1 / self.mass.diagonal

    @property
    def measures(self) -> np.ndarray:
        """For each row of `covariance`, a factor that turns its entries of `B` into quadrature weights."""
        return self.mass.diagonal if self._holds_coefficients else np.ones(self.size)

    def coefficients(self, Y: np.ndarray) -> np.ndarray:
        """The fields that columns from the range of `covariance` stand for."""
        return Y if self._holds_coefficients else self.mass.solve(Y)

    def functionals(self, X: np.ndarray) -> np.ndarray:
        """The columns `U` with `Uᵀ covariance U = Xᵀ C X`."""
        return self.mass @ X if self._holds_coefficients else X

    def apply(self, covariance: LinearOperator, X: np.ndarray) -> np.ndarray:
        """Return `M⁻¹ C X`, by way of an approximation of `self.covariance`."""
        return self.coefficients(covariance @ self.functionals(X))


class Trace:
    """The sum of all eigenvalues, where it is known exactly."""

    def __init__(self, value: float, size: int) -> None:
        self._value = value
        self.probes: sparse.csr_array | np.ndarray = sparse.csr_array((0, size))

    def given(self, captured: float, probed: np.ndarray) -> float:
        """The trace, given fields `F` with `C ≈ M F Fᵀ M`: their squared norms' sum, and `probes @ F`."""
        return self._value


class SampledTrace(Trace):
    """The trace of `M⁻¹ C` where every diagonal entry costs a column of `C` and a solve.

    Small problems take all columns. Large ones sample what an approximation leaves out, and add two
    standard errors, so that a trace error is rather too large than too small.
    """

    def __init__(self, C: CovarianceOperator, mass: Mass) -> None:
        points = sum(term.points.shape[1] for term in C.terms if isinstance(term, KernelTerm))
        if mass.size <= _MOST_FOR_EXACT_TRACE["unknowns"] and points <= _MOST_FOR_EXACT_TRACE["points"]:
            super().__init__(float(_diagonal_entries(C, mass, np.arange(mass.size)).sum()), mass.size)
            return
        super().__init__(0.0, mass.size)
        shares = np.maximum(C.diagonal(), 0.0) / mass.diagonal
        if shares.any():
            rows = np.random.default_rng(0).choice(mass.size, _TRACE_SAMPLES, p=shares / shares.sum())
            self._entries = _diagonal_entries(C, mass, rows)
            self._scales = shares.sum() / shares[rows]
            self.probes = sparse.vstack([sparse.eye_array(mass.size, format="csr")[rows], mass.matrix[rows]])

    def given(self, captured: float, probed: np.ndarray) -> float:
        if len(probed) == 0:
            return self._value
        return captured + _cautious_mean(self._scales * _left_out(self._entries, probed))


class OperatorTrace(Trace):
    """The trace of an operator that has only products, by Hutchinson's estimate of what the modes leave out.

    The error is thus a share of the trace error, however small that is.
    """

    def __init__(self, operator: Callable[[np.ndarray], np.ndarray], mass: Mass) -> None:
        if mass.size <= _MOST_COLUMNS:
            units = (np.eye(mass.size)[:, some] for some in chunks(mass.size, _SIGN_VECTORS))
            super().__init__(float(sum(np.vdot(X, operator(X)) for X in units)), mass.size)
            return
        super().__init__(0.0, mass.size)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (mass.size, _SIGN_VECTORS))
        roots = np.sqrt(mass.diagonal)[:, None]
        left, right = signs * roots, signs / roots
        self._entries = np.einsum("ij,ij->j", left, operator(right))
        self.probes = np.vstack([left.T, (mass @ right).T])

    def given(self, captured: float, probed: np.ndarray) -> float:
        return captured + _cautious_mean(_left_out(self._entries, probed)) if len(probed) else self._value


def _left_out(entries: np.ndarray, probed: np.ndarray) -> np.ndarray:
    return entries - np.einsum("ij,ij->i", *np.split(probed, 2))


def _cautious_mean(samples: np.ndarray) -> float:
    return max(samples.mean() + 2 * samples.std() / np.sqrt(len(samples)), 0.0)


def _diagonal_entries(C: CovarianceOperator, mass: Mass, rows: np.ndarray) -> np.ndarray:
    entries = np.empty(len(rows))
    # Neighbours share their points, so a batch of them takes fewer kernel values.
    assert C.points is not None
    order = ClusterTree.geometric(C.points[:, rows], leaf_size=64).order
    with stage("trace", len(rows)):
        for batch in np.array_split(order, -(-len(rows) * mass.size // 2**22)):
            entries[batch] = mass.solve(C.block(None, rows[batch]))[rows[batch], np.arange(len(batch))]
            advance(len(batch))
    return entries


def _of_coefficients(term: object, mass: Mass) -> KernelTerm | None:
    if not isinstance(term, KernelTerm):
        return None
    load_matrices = [Z for B in term.load_matrices if (Z := mass.solve_sparsely(B)) is not None]
    return (
        KernelTerm(tuple(load_matrices), term.points, term.kernel)
        if len(load_matrices) == len(term.load_matrices)
        else None
    )


def _trace_with(term: KernelTerm, mass: Mass) -> float:
    """The trace of `Z K Zᵀ M`, which needs the kernel only where `Zᵀ M Z` has entries."""
    trace = 0.0
    for Z in term.load_matrices:
        by_point, MZ = sparse.csr_array(Z.T), mass.matrix @ Z
        step = count_in_cache(int(np.diff(MZ.indptr).max()))
        for some in chunks(Z.shape[1], step):
            pairs = sparse.coo_array(by_point[some] @ MZ)
            x, y = term.points[:, some.start + pairs.row], term.points[:, pairs.col]
            trace += pairs.data @ term.kernel.paired(x, y)
    return float(trace)
