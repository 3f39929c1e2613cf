"""Time against unknowns for each method, beside sparse LU on all columns and Monte Carlo with GSTools.

    python -m benchmarks.alternatives [--unknowns 1700 5000 13000 35000 98000] [--picture FILE]

The dumbbell with an exponential kernel of ℓ = diam/8, at tol = 1e-3.
"""

import argparse

import gstools
import numpy as np
from matplotlib.figure import Figure
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import SuperLU, splu
from skfem.models.poisson import mass

from benchmarks.diffusion import Model
from benchmarks.measure import Row, Seconds, in_time_units, median_run, print_table, timed
from meshes.generate import dumbbell
from skfem_moments.runtime.threads import parallel_map

TOL, DIVISOR, BATCH = 1e-3, 8, 8
LU, MONTE_CARLO = "sparse LU on all columns", "Monte Carlo (extrapolated)"
LARGEST = {"lanczos": np.inf, "hmatrix": np.inf, "lowrank": np.inf, "dense": 6_000, LU: 15_000}
"""The most unknowns that each approach is given."""


def factorize(model: Model) -> tuple[SuperLU, np.ndarray]:
    """SuperLU at its best for this matrix: a banded numbering, then its symmetric ordering."""
    free = model.free[reverse_cuthill_mckee(model.A[model.free][:, model.free])]
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    return splu(model.A[free][:, free].tocsc(), **options), free


def all_columns(model: Model) -> np.ndarray:
    """The diagonal of `A⁻¹ (A⁻¹ C_f)ᵀ`, in blocks of columns on all cores."""
    lu, free = factorize(model)
    C = model.load("exponential", DIVISOR).covariance.block(free, free)
    blocks = [slice(start, start + 64) for start in range(0, len(free), 64)]

    def solve_in_place(block: slice) -> None:
        C[:, block] = lu.solve(C[:, block])

    parallel_map(solve_in_place, blocks)
    variance = np.zeros(model.basis.N)
    variance[free] = np.concatenate(
        parallel_map(lambda block: lu.solve(C[block].T)[block].diagonal(), blocks)
    )
    return variance


def monte_carlo_seconds(model: Model) -> Seconds:
    """Extrapolated from one batch: `n` samples leave a standard error of `√(2/n)` in a variance."""
    lu, free = factorize(model)
    M = mass.assemble(model.basis)[free]
    field = gstools.SRF(gstools.Exponential(dim=3, len_scale=model.diameter / DIVISOR))

    def batch() -> np.ndarray:
        return lu.solve(M @ np.column_stack([field(model.basis.mesh.p, seed=seed) for seed in range(BATCH)]))

    return Seconds(timed(batch)[1] / BATCH * 2 / TOL**2)


def variance_by(approach: str, model: Model) -> np.ndarray:
    return all_columns(model) if approach == LU else model.solve("exponential", DIVISOR, approach).variance


def row(unknowns: int) -> Row:
    """The times, and the largest difference between any two approaches at any unknown."""
    model = Model(dumbbell(unknowns))
    runs = {name: median_run(variance_by, name, model) for name in LARGEST if unknowns <= LARGEST[name]}
    variances = [run.result for run in runs.values()]
    return {
        "unknowns": len(model.free),
        **{name: runs[name].seconds if name in runs else "" for name in LARGEST},
        MONTE_CARLO: monte_carlo_seconds(model) if LU in runs else "",
        "largest difference": f"{np.ptp(variances, axis=0).max() / np.max(variances):.1e}",
    }


def draw(rows: list[Row], path: str) -> None:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.add_subplot(xscale="log", yscale="log", xlabel="unknowns", ylabel="time in T")
    for name in LARGEST:
        points = [(row["unknowns"], row[name]) for row in rows if row[name]]
        axes.plot(*zip(*points, strict=True), "k--s" if name == LU else "-o", label=name)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, nargs="+", default=[1_700, 5_000, 13_000, 35_000, 98_000])
    parser.add_argument("--picture", default="docs/time_against_unknowns.png")
    options = parser.parse_args()
    draw(print_table(in_time_units(map(row, options.unknowns))), options.picture)
