"""The low-rank method with default options on large meshes of the dumbbell, at tol = 1e-3.

    python -m benchmarks.large_low_rank [--unknowns 75000 750000] [--kernel "Matérn 5/2"] [--divisor 1]

The time runs from the assembled `A` to the variance, with the load's assembly and the error estimate. The
memory is the peak of the whole process, scikit-fem's mesh and basis included.
"""

import argparse
from typing import Any

import skfem_moments as sm
from meshes.generate import dumbbell

from .diffusion import KERNELS, Model
from .measure import in_new_process, peak_gigabytes, print_table, time_unit, timed


def measure(unknowns: int, kernel: str, divisor: float, unit: float) -> dict[str, Any]:
    model = Model(dumbbell(unknowns))
    before = peak_gigabytes()
    load, assembly = timed(model.load, kernel, divisor, sampling="auto", mean=1.0)
    u, solution = timed(sm.solve_moments, model.A, load, D=model.held)
    stages = ("linear solver", "pivoted Cholesky of C_f", "sketch of C_f", "solve for L_u", "error estimate")
    return {
        "unknowns": len(model.free),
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
    parser.add_argument("--kernel", choices=KERNELS, default="Matérn 5/2")
    parser.add_argument("--divisor", type=float, default=1, help="the diameter over the correlation length")
    arguments = parser.parse_args()
    for unknowns in arguments.unknowns:
        in_new_process(dumbbell, unknowns)  # TetGen's memory does not count.
    print_table(
        in_new_process(measure, unknowns, arguments.kernel, arguments.divisor, time_unit())
        for unknowns in arguments.unknowns
    )
