"""The model of the solvers' benchmarks: `-Δu = f` with P1 elements and the whole boundary held."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyamg
import skfem
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist
from skfem.models.poisson import laplace

import skfem_moments as sm
from benchmarks.measure import in_new_process, peak_gigabytes, timed, with_time_unit
from meshes.generate import cached_mesh

CHECKED = 40
KERNELS = {
    "exponential": sm.Exponential,
    "Gaussian": sm.Gaussian,
    "Matérn 5/2": lambda length: sm.Matern(2.5, length),
}


class Model:
    """Everything up to the assembled `A`, which is where the clock starts."""

    def __init__(self, mesh: skfem.MeshTet) -> None:
        self.basis = skfem.Basis(mesh, skfem.ElementTetP1())
        self.A, self.held, self.free = (
            laplace.assemble(self.basis),
            mesh.boundary_nodes(),
            mesh.interior_nodes(),
        )
        corners = mesh.p[:, ConvexHull(mesh.p.T).vertices]
        self.diameter = pdist(corners[:, :: max(corners.shape[1] // 4000, 1)].T).max()

    def load(self, kernel: str, divisor: float, sampling: str = "nodes", mean: float = 0.0) -> Any:
        """The load whose correlation length is the diameter over `divisor`."""
        field = sm.RandomField(KERNELS[kernel](self.diameter / divisor), mean, sampling=sampling)
        return sm.RandomLinearForm(lambda v, w: w.f * v).assemble(self.basis, f=field)

    def exact_variances(self, load: Any, unknowns: np.ndarray) -> np.ndarray:
        """By PyAMG's own solver and the kernel at all pairs of points; nothing is compressed or sampled."""
        multigrid = pyamg.smoothed_aggregation_solver(self.A[self.free][:, self.free].tocsr())
        G = np.zeros((self.basis.N, len(unknowns)))
        for column, unknown in enumerate(unknowns):
            G[self.free, column] = multigrid.solve((self.free == unknown) * 1.0, tol=1e-8, accel="cg")
        return np.einsum("ij,ij->j", G, load.covariance @ G)


@dataclass(frozen=True)
class Case:
    shape: str
    unknowns: int
    kernel: str
    divisor: float


@dataclass
class Run:
    seconds: float
    gigabytes: float
    variance: np.ndarray
    estimate: float
    method: str
    stages: dict[str, float]
    statistics: dict[str, float]
    error: float = np.nan
    unit: float = np.nan

    def longest_stages(self) -> str:
        longest = sorted(self.stages.items(), key=lambda item: -item[1])[:4]
        return ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in longest)

    def columns(self) -> dict[str, Any]:
        return {
            "seconds": self.seconds,
            "T": self.seconds / self.unit,
            "GB": self.gigabytes,
            "estimate": f"{self.estimate:.1e}",
            "error": f"{self.error:.1e}",
        }


_exact: dict[tuple[Case, str], tuple[np.ndarray, np.ndarray]] = {}


def measure(case: Case, method: Any, sampling: str = "nodes") -> Run:
    """Solve with `tol=1e-3` in a new process, then check the largest variance and 39 drawn ones."""
    run, unit = with_time_unit(in_new_process, _solve, case, method, sampling)
    run.unit = unit
    model = Model(cached_mesh(case.shape, case.unknowns))
    load = model.load(case.kernel, case.divisor, sampling)
    points = ",".join(str(term.points.shape[1]) for term in load.covariance.terms)  # "auto" may be "nodes"
    if (case, points) not in _exact:
        drawn = np.random.default_rng(0).choice(model.free, min(CHECKED - 1, len(model.free)), replace=False)
        unknowns = np.append(drawn, run.variance.argmax())
        _exact[case, points] = unknowns, model.exact_variances(load, unknowns)
    unknowns, exact = _exact[case, points]
    run.error = np.abs(run.variance[unknowns] - exact).max() / exact.max()
    return run


def count_unknowns(case: Case) -> int:
    return len(cached_mesh(case.shape, case.unknowns).interior_nodes())


def _solve(case: Case, method: Any, sampling: str) -> Run:
    model = Model(cached_mesh(case.shape, case.unknowns))
    u, seconds = timed(
        lambda: sm.solve_moments(
            model.A, model.load(case.kernel, case.divisor, sampling), D=model.held, method=method
        )
    )
    return Run(seconds, peak_gigabytes(), u.variance, u.error_estimate, u.method, u.seconds, u.statistics)
