"""The low-rank method with default options on large meshes of the dumbbell, at tol = 1e-3.

    python -m benchmarks.large_low_rank [--unknowns 75000 750000] [--kernel matern] [--method auto]

The time runs from the assembled `A` to the variance, with the load's assembly and the error estimate. The
memory is the peak of the whole process, scikit-fem's mesh and basis included.
"""

import argparse
from typing import Any

from skfem import Basis, ElementTetP1
from skfem.models.poisson import laplace

import skfem_moments as sm
from meshes.generate import dumbbell

from .measure import in_new_process, peak_gigabytes, print_table, time_unit, timed

DIAMETER = 3.0
KERNELS = {"matern": sm.Matern(2.5, DIAMETER), "exponential": sm.Exponential(DIAMETER / 8)}


def measure(unknowns: int, kernel: str, method: str, unit: float) -> dict[str, Any]:
    basis = Basis(dumbbell(unknowns), ElementTetP1())
    A, D = laplace.assemble(basis), basis.get_dofs()
    before = peak_gigabytes()
    source = sm.RandomLinearForm(lambda v, w: w.f * v)
    load, assembly = timed(source.assemble, basis, f=sm.RandomField(KERNELS[kernel], mean=1.0))
    u, solution = timed(sm.solve_moments, A, load, D=D, method=method)
    stages = ("linear solver", "pivoted Cholesky of C_f", "solve for L_u", "error estimate")
    return {
        "unknowns": int(basis.N) - len(D.flatten()),
        "method": u.method,
        "rank": u.statistics.get("rank", "-"),
        "error estimate": u.error_estimate,
        "time / T": (assembly + solution) / unit,
        "load / T": assembly / unit,
        **{f"{name} / T": u.seconds.get(name, 0.0) / unit for name in stages},
        "peak GB": peak_gigabytes(),
        "scikit-fem alone GB": before,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, nargs="+", default=[75_000, 750_000])
    parser.add_argument("--kernel", choices=KERNELS, nargs="+", default=["matern"])
    parser.add_argument("--method", default="auto")
    arguments = parser.parse_args()
    for unknowns in arguments.unknowns:
        in_new_process(dumbbell, unknowns)  # TetGen's memory does not count.
    print_table(
        in_new_process(measure, unknowns, kernel, arguments.method, time_unit())
        for kernel in arguments.kernel
        for unknowns in arguments.unknowns
    )
