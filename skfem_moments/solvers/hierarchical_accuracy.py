"""Accuracy control of the H-matrix method: how far blocks may be truncated, and how far off the result is."""

from dataclasses import dataclass, replace

import numpy as np

from ..hmatrix import Admissibility, Format, HMatrix, Truncation
from .hierarchical_lu import HierarchicalLU
from .probes import SAFETY, ErrorEstimate, Probes, unit_vectors
from .problem import Problem

# Errors of many blocks add up, but they are rough, and the solves smooth them. These multiples of
# `tol` leave about a quarter of it in the variance.
_LOAD_SLACK, _SOLVE_SLACK = 1.0, 1.0
_SUSPECTS = 8


@dataclass(frozen=True)
class Thresholds:
    """The singular values that may be dropped from `C_f`, from `L⁻¹ C_f L⁻ᵀ` and from `C_u`.

    At each of these stages a variance is `gᵀ C g` for some `g`, so an error `E` in `C` moves it by at
    most `‖E‖ ‖g‖²`. The thresholds are `tol` times the largest variance over the largest `‖g‖²`.
    """

    load: float
    middle: float
    solution: float

    @classmethod
    def from_pilot(cls, problem: Problem, inverse: HierarchicalLU) -> "Thresholds":
        """Take the sizes from a few probes where the load is likely to act most."""
        system, factors = problem.system, inverse.factors
        signs = np.sign(np.random.default_rng(0).standard_normal((system.size, 3)))
        loads = problem.load_deviations[:, None] * np.column_stack([np.ones(system.size), signs])
        responses = inverse.solve(loads, accuracy=1e-3) ** 2
        coherent = [members[responses[members, 0].argmax()] for members in problem.field_members]
        probes = Probes.choose(problem, inverse, responses[:, 1:].sum(axis=1), coherent)
        scales = probes.scales(np.zeros(system.size), _rough_variances(problem, probes))

        def smallest_ratio(G: np.ndarray) -> float:
            return problem.tol * float((scales[probes.indices] / np.einsum("ij,ij->j", G, G)).min())

        units = unit_vectors(system.size, probes.indices) * system.column_scale[:, None]
        solution = problem.tol * float((scales / system.column_scale**2).min())
        middle = min(smallest_ratio(factors.U.T.solve(units[factors.tree.order])), solution)
        load = smallest_ratio(probes.G / system.row_scale[:, None])
        return cls(_LOAD_SLACK * load, _SOLVE_SLACK * middle, _SOLVE_SLACK * solution)

    def times(self, factor: float) -> "Thresholds":
        return Thresholds(factor * self.load, factor * self.middle, factor * self.solution)

    def formats(self, admissible: Admissibility, max_rank: int | None) -> list[Format]:
        thresholds = (self.load, self.middle, self.solution)
        return [Format(admissible, Truncation(absolute=value, max_rank=max_rank)) for value in thresholds]


def _rough_variances(problem: Problem, probes: Probes) -> np.ndarray:
    """Variances at the probes, of which the largest in each field is right to a factor of two."""
    while True:
        values, noise = probes.variances.estimate(np.zeros(probes.G.shape))
        scales = probes.scales(np.zeros(problem.system.size), values - noise)
        if (noise <= scales[probes.indices] / 2).all():
            return values - noise
        probes.variances.sample_more()


def estimate_error(problem: Problem, inverse: HierarchicalLU, C_f: HMatrix, C_u: HMatrix) -> ErrorEstimate:
    """Judge `C_u` against the true load. Both H-matrices are in the user's units."""
    variance = C_u.diagonal()

    def defect(X: np.ndarray, G: np.ndarray) -> np.ndarray:
        """`(C_u - A⁻¹ C_f A⁻ᵀ) X`, given `G = A⁻ᵀ X`."""
        return C_u @ X - inverse.solve(C_f @ G, accuracy=problem.tol / 1000)

    # Products with random vectors show which rows of C_u are furthest off.
    sizes = np.empty(len(variance))
    for members in problem.field_members:
        sizes[members] = np.sqrt(np.abs(variance[members]).max()) or 1.0
    noise = np.random.default_rng(1).standard_normal((len(variance), _SUSPECTS)) / sizes[:, None]
    rows = (
        np.abs(defect(noise, inverse.solve(noise, transposed=True, accuracy=problem.tol / 1000)))
        / sizes[:, None]
    )
    probes = Probes.choose(
        problem, inverse, variance, np.append(rows.argmax(axis=0), (rows**2).sum(axis=1).argmax())
    )
    estimate = probes.judge(variance, C_f)

    # The other entries of the probes' columns may be ten times as far off as the variance.
    roots = np.sqrt(estimate.scales)
    columns = defect(unit_vectors(len(variance), probes.indices), probes.G) / np.outer(
        roots, roots[probes.indices]
    )
    return replace(estimate, total=max(estimate.total, SAFETY * float(np.abs(columns).max()) / 10))
