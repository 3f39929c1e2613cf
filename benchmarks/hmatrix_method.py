"""`method="hmatrix"` at `tol=1e-3`: large models, and the experiments of the paper's sections 5.2 and 5.3.

    python -m benchmarks.hmatrix_method large [rough smooth nut density]
    python -m benchmarks.hmatrix_method five-cases [--unknowns 1700 13000 98000] [--cases nd-weak ...]
    python -m benchmarks.hmatrix_method nut [--unknowns 25000]

Each row runs in a new process. The clock runs from the assembled `A`, or from the surface, to the result.
The error is that at the largest variance and at a draw of others, against the kernel at all pairs of points.
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import skfem_moments as sm
from benchmarks.diffusion import Model
from benchmarks.measure import Row, Run, in_new_process, in_time_units, median_run, print_table
from meshes.generate import cached_mesh
from meshes.sphere import cubed_sphere
from skfem_moments.assembly.surface_field import integrated_field
from skfem_moments.bem.approximation import Approximation
from skfem_moments.bem.green import FundamentalSolution
from skfem_moments.inverse.partitions import CASES
from skfem_moments.solvers.probes import unit_vectors

CHECKED = 24
STEPS = {"C_f": "compression of C_f", "LU": "H-LU of A", "C_u": "solve for C_u"}
DATA = sm.RandomField(sm.Exponential(1.0), mean=1.0)


@dataclass(frozen=True)
class Diffusion:
    """A body from TetGen under a load whose correlation length is the diameter over `divisor`."""

    shape: str
    unknowns: int
    kernel: str
    divisor: float

    def model(self) -> Model:
        return Model(cached_mesh(self.shape, self.unknowns))

    def job(self, case: str) -> Callable[[], sm.Moments]:
        model = self.model()
        return lambda: model.solve(self.kernel, self.divisor, sm.HMatrixSolver(case=case))

    def load_and_green_functions(self, dofs: np.ndarray) -> tuple[Any, np.ndarray]:
        model = self.model()
        return model.load(self.kernel, self.divisor).covariance, model.green_functions(dofs)


@dataclass(frozen=True)
class Density:
    """The density of the single-layer potential on a sphere with `6·4^level` cells."""

    level: int

    def job(self, case: str) -> Callable[[], sm.Moments]:
        return partial(self._solve_and_save, cubed_sphere(self.level))

    def _solve_and_save(self, surface: sm.Surface) -> sm.Moments:
        u = sm.solve_boundary_moments(surface, DATA)
        with tempfile.TemporaryDirectory() as folder:
            u.save(Path(folder) / "density.vtu")
        return u.density

    def load_and_green_functions(self, cells: np.ndarray) -> tuple[Any, np.ndarray]:
        """The solves take a single-layer matrix that is ten times as accurate."""
        surface = cubed_sphere(self.level)
        load = integrated_field(surface, DATA)[1]
        finer = Approximation(surface.p[:, surface.t.T], FundamentalSolution.of(), load, 1e-4)
        return load, finer.solve(unit_vectors(surface.N, cells))


Problem = Diffusion | Density
LARGE: dict[str, tuple[str, Problem]] = {
    "smooth": ("dumbbell, Matérn 5/2, diam", Diffusion("dumbbell", 98_000, "Matérn 5/2", 1)),
    "rough": ("dumbbell, exponential, diam/32", Diffusion("dumbbell", 98_000, "exponential", 32)),
    "nut": ("nut, Gaussian, diam/32", Diffusion("nut", 197_000, "Gaussian", 32)),
    "density": ("boundary elements, `.density` and `.save`", Density(6)),
}
_exact: dict[Problem, tuple[np.ndarray, np.ndarray]] = {}


def measure(problem: Problem, case: str = "nd-weak") -> tuple[Row, dict[str, float], dict[str, float]]:
    """The columns that all tables share, the method's statistics, and each stage's share of the time."""
    if isinstance(problem, Diffusion):
        cached_mesh(problem.shape, problem.unknowns)  # TetGen would set the peak of the new process.
    run = in_new_process(_solve, problem, case)
    variance, estimate, statistics, shares = run.result
    if problem not in _exact:
        _exact[problem] = _exact_variances(problem, variance)
    dofs, exact = _exact[problem]
    row = {
        "unknowns": int(np.count_nonzero(variance)),
        "T": run.seconds,
        "GB": run.gigabytes,
        "estimate": f"{estimate:.1e}",
        "error": f"{abs(variance[dofs] - exact).max() / exact.max():.1e}",
    }
    return row, statistics, shares


def _solve(problem: Problem, case: str) -> Run:
    job, results = problem.job(case), []

    def first_figures() -> tuple[Any, ...]:
        """The expected peak belongs to the first run, as the measured one does."""
        u = job()
        shares = {name: u.seconds.get(stage, 0.0) / sum(u.seconds.values()) for name, stage in STEPS.items()}
        results.append((u.variance, u.error_estimate, u.statistics, shares))
        return results[0]

    return median_run(first_figures)


def _exact_variances(problem: Problem, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    drawn = np.random.default_rng(5).choice(len(variance), CHECKED - 1, p=variance / variance.sum())
    dofs = np.append(drawn, variance.argmax())
    load, G = problem.load_and_green_functions(dofs)
    return dofs, np.einsum("ij,ij->j", G, load @ G)


def large_rows(names: list[str]) -> Iterator[Row]:
    for title, problem in (LARGE[name] for name in names):
        row, statistics, _ = measure(problem)
        yield {"case": title, **row, "expected GB": statistics["expected peak bytes"] / 1e9}


def five_case_rows(sizes: list[int], cases: list[str]) -> Iterator[Row]:
    for unknowns in sizes:
        for case in cases:
            row, statistics, shares = measure(Diffusion("dumbbell", unknowns, "Matérn 5/2", 1), case)
            ranks = [f"{statistics[f'{M} mean rank']:.0f} ({statistics[f'{M} largest rank']})" for M in STEPS]
            storage = [f"{statistics[f'{M} bytes'] / row['unknowns'] / 1e3:.1f}" for M in STEPS]
            yield {
                "case": case,
                **row,
                "% of the time": " / ".join(f"{100 * share:.0f}" for share in shares.values()),
                "mean (largest) rank": " / ".join(ranks),
                "kB per unknown": " / ".join(storage),
            }


def nut_rows(sizes: list[int]) -> Iterator[Row]:
    for unknowns in sizes:
        for kernel in ("exponential", "Gaussian"):
            for divisor in (1, 2, 4, 8, 16, 32):
                row = measure(Diffusion("nut", unknowns, kernel, divisor))[0]
                yield {"kernel": kernel, "diam/ℓ": divisor, **row}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=["large", "five-cases", "nut"])
    parser.add_argument("names", nargs="*", metavar="ROW", help=", ".join(LARGE))
    parser.add_argument("--unknowns", type=int, nargs="+")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    if unknown := set(options.names) - set(LARGE):
        parser.error(f"unknown rows {sorted(unknown)}; choose from {', '.join(LARGE)}")
    tables = {
        "large": large_rows(options.names or list(LARGE)),
        "five-cases": five_case_rows(options.unknowns or [1_700, 13_000, 98_000], options.cases),
        "nut": nut_rows(options.unknowns or [25_000]),
    }
    print_table(in_time_units(tables[options.table]))
