"""`method="auto"` against the best fixed method, on the dumbbell at tol = 1e-3.

    python -m benchmarks.auto_choice [--unknowns 500 2000 13000 98000] [--fractions 1 4 8 32]

The correlation length is the diameter over each of `--fractions`. A fixed method that takes longer than
another one did has lost, and is cut off ("-"); so is one that does not fit in memory.
"""

import argparse
import signal
import time
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from skfem import Basis, ElementTetP1
from skfem.models.poisson import laplace

import skfem_moments as sm
from meshes.generate import dumbbell

from .measure import print_table, time_unit

DIAMETER = 3.0
KERNELS = {"exponential": sm.Exponential, "gaussian": sm.Gaussian, "matern": partial(sm.Matern, 2.5)}


def cut_off(*_: Any) -> None:
    raise TimeoutError


def run(A: Any, load: sm.RandomLoad, D: Any, method: str, limit: float) -> tuple[float, str]:
    """The seconds of a method (the least of three, if it is quick), and the name of the one that ran."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 1:
        start = time.perf_counter()
        try:
            signal.setitimer(signal.ITIMER_REAL, limit)
            method_run = sm.solve_moments(A, load, D=D, method=method).method
        except (TimeoutError, MemoryError):
            return min(seconds, default=np.inf), method
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        seconds.append(time.perf_counter() - start)
    return min(seconds), method_run


def measure(unknowns: int, kernels: list[str], fractions: list[int]) -> Iterator[dict[str, Any]]:
    basis = Basis(dumbbell(unknowns), ElementTetP1())
    A, D = laplace.assemble(basis), basis.get_dofs()
    for kernel in kernels:
        for fraction in fractions:
            field = sm.RandomField(KERNELS[kernel](DIAMETER / fraction), sampling="nodes")
            load = sm.RandomLinearForm(lambda v, w: w.f * v).assemble(basis, f=field)
            auto, chosen = run(A, load, D, "auto", limit=0)
            fixed = dict.fromkeys(("dense", "lowrank", "hmatrix"), np.inf)
            for method in sorted(fixed, key=lambda method: method != chosen):
                fixed[method] = run(A, load, D, method, limit=min(1.5 * auto + 1, *fixed.values()))[0]
            yield {
                "unknowns": int(basis.N) - len(D.flatten()),
                "kernel": kernel,
                "ℓ": f"diam/{fraction}",
                **{f"{name} / T": s / time_unit() if s < np.inf else "-" for name, s in fixed.items()},
                "auto / T": auto / time_unit(),
                "chosen": chosen,
                "auto / best": auto / min(fixed.values()),
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, nargs="+", default=[500, 2000, 13_000, 98_000])
    parser.add_argument("--kernels", choices=KERNELS, nargs="+", default=["exponential"])
    parser.add_argument("--fractions", type=int, nargs="+", default=[1, 4, 8, 32])
    arguments = parser.parse_args()
    signal.signal(signal.SIGALRM, cut_off)
    warnings.simplefilter("ignore", sm.ResolutionWarning)
    print_table(row for n in arguments.unknowns for row in measure(n, arguments.kernels, arguments.fractions))
