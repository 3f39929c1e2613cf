"""Accuracy control of the H-matrix method: how far blocks may be truncated, and how far off the result is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..hmatrix import Admissibility, Format, HMatrix, Truncation
from .hierarchical_lu import HierarchicalLU
from .probes import SAFETY, Probes, unit_vectors
from .problem import Problem

# What a large block drops is rough, so a smooth `g` sees little of it; it sees more of what small ones
# drop. With these multiples of the bound, about a third of `tol` shows in the variance.
_LOAD_SLACK, _SOLVE_SLACK = 2.5, 1.5
_LARGE_BLOCK = 1 / 8  # of the unknowns
_SUSPECTS = 8


@dataclass(frozen=True)
class Thresholds:
    """The singular values that may be dropped from `C_f`, from `L⁻¹ C_f L⁻ᵀ` and from `C_u`.

    At each of these stages a variance is `gᵀ C g` for some `g`, so an error `E` in `C` moves it by at
    most `‖E‖ ‖g‖²`. That bound is set against `tol` times the largest variance.
    """

    load: float
    middle: float
    solution: float
    unknowns: int

    @classmethod
    def from_pilot(cls, problem: Problem, inverse: HierarchicalLU) -> "Thresholds":
        """Take the sizes from a few probes where the load is likely to act most."""
        system, factors = problem.system, inverse.factors
        signs = np.sign(np.random.default_rng(0).standard_normal((system.size, 3)))
        loads = problem.load_deviations[:, None] * np.column_stack([np.ones(system.size), signs])
        responses = inverse.solve(loads, accuracy=1e-3) ** 2
        coherent = [members[responses[members, 0].argmax()] for members in problem.field_members]
        probes = Probes.choose(problem, inverse, responses[:, 1:].sum(axis=1), coherent)
        scales = probes.scales(np.zeros(system.size), _rough_variances(probes))

        def smallest_ratio(G: np.ndarray) -> float:
            return problem.tol * float((scales[probes.indices] / np.einsum("ij,ij->j", G, G)).min())

        units = unit_vectors(system.size, probes.indices) * system.column_scale[:, None]
        solution = problem.tol * float((scales / system.column_scale**2).min())
        middle = min(smallest_ratio(factors.U.T.solve(units[factors.tree.order])), solution)
        load = smallest_ratio(probes.G / system.row_scale[:, None])
        return cls(_LOAD_SLACK * load, _SOLVE_SLACK * middle, _SOLVE_SLACK * solution, system.size)

    def times(self, factor: float) -> "Thresholds":
        return Thresholds(factor * self.load, factor * self.middle, factor * self.solution, self.unknowns)

    def formats(self, admissible: Admissibility, max_rank: int | None) -> list[Format]:
        thresholds = (self.load, self.middle, self.solution)
        truncation = Truncation(max_rank=max_rank, full_size=_LARGE_BLOCK * self.unknowns)
        return [Format(admissible, replace(truncation, absolute=value)) for value in thresholds]


def _rough_variances(probes: Probes) -> np.ndarray:
    """Variances at the probes, of which the largest in each field is right to a quarter."""
    while True:
        values, noise = probes.variances.values, probes.variances.noise
        members = (np.isin(probes.indices, field) for field in probes.problem.field_members)
        if all(noise[probed].max() <= np.abs(values[probed]).max() / 8 for probed in members):
            return values - noise
        probes.variances.refine()


def estimate_error(
    problem: Problem, inverse: HierarchicalLU, C_f: LinearOperator, C_u: HMatrix
) -> tuple[float, float]:
    """The error of `C_u` against the true load, and the part of it that `C_f` is to blame for."""
    variance = C_u.diagonal()

    accuracy = problem.tol / 300

    def defect(X: np.ndarray, loads: np.ndarray) -> np.ndarray:
        """`(C_u - A⁻¹ C_f A⁻ᵀ) X`, given `loads = C_f A⁻ᵀ X`."""
        return C_u @ X - inverse.solve(loads, accuracy=accuracy)

    # Products with random vectors show which rows of C_u are furthest off.
    sizes = np.empty(len(variance))
    for members in problem.field_members:
        sizes[members] = np.sqrt(np.abs(variance[members]).max()) or 1.0
    noise = np.random.default_rng(1).standard_normal((len(variance), _SUSPECTS)) / sizes[:, None]
    rows = np.abs(defect(noise, C_f @ inverse.solve(noise, True, accuracy))) / sizes[:, None]
    probes = Probes.choose(
        problem, inverse, variance, np.append(rows.argmax(axis=0), (rows**2).sum(axis=1).argmax())
    )
    estimate = probes.judge(variance)
    roots = np.sqrt(estimate.scales)
    loads = C_f @ probes.G
    of_load = (
        np.abs(np.einsum("ij,ij->j", probes.G, loads) - probes.variances.values) / roots[probes.indices] ** 2
    )

    # The other entries of the probes' columns may be ten times as far off as the variance.
    columns = defect(unit_vectors(len(variance), probes.indices), loads) / np.outer(
        roots, roots[probes.indices]
    )
    return max(estimate.total, SAFETY * float(np.abs(columns).max()) / 10), SAFETY * float(of_load.max())
