"""`method="auto"` against the best fixed method, on the dumbbell at tol = 1e-3.

    python -m benchmarks.auto_choice [--unknowns 500 2000 13000 98000] [--fractions 1 2 4 8 16 32]

The correlation length is the diameter over each of `--fractions`. A fixed method that takes longer than
another one did, or a tenth longer than "auto", is cut off ("-"); so is one that does not fit in memory.
"""

import argparse
import signal
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import skfem_moments as sm
from meshes.generate import dumbbell

from .diffusion import KERNELS, Model
from .measure import print_table, time_unit


def cut_off(*_: Any) -> None:
    raise TimeoutError


def run(model: Model, load: sm.RandomLoad, method: str, limit: float) -> tuple[float, str]:
    """The seconds of a method (the least of three, if it is quick), and the name of the one that ran."""
    seconds: list[float] = []
    while len(seconds) < 3 and sum(seconds) < 8:
        start = time.perf_counter()
        try:
            signal.setitimer(signal.ITIMER_REAL, limit)
            method_run = sm.solve_moments(model.A, load, D=model.held, method=method).method
        except (TimeoutError, MemoryError):
            return min(seconds, default=np.inf), method
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
        seconds.append(time.perf_counter() - start)
    return min(seconds), method_run


def measure(unknowns: int, kernels: list[str], fractions: list[int]) -> Iterator[dict[str, Any]]:
    model = Model(dumbbell(unknowns))
    for kernel in kernels:
        for fraction in fractions:
            load = model.load(kernel, fraction)
            auto, chosen = run(model, load, "auto", limit=0)
            fixed = dict.fromkeys(("dense", "lowrank", "hmatrix"), np.inf)
            for method in sorted(fixed, key=lambda method: method != chosen):
                fixed[method] = run(model, load, method, limit=min(1.1 * auto + 1, *fixed.values()))[0]
            yield {
                "unknowns": len(model.free),
                "kernel": kernel,
                "ℓ": f"diam/{fraction}",
                **{f"{name} / T": s / time_unit() if s < np.inf else "-" for name, s in fixed.items()},
                "auto / T": auto / time_unit(),
                "chosen": chosen,
                "auto / best": auto / best if (best := min(fixed.values())) < np.inf else "under 1",
            }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, nargs="+", default=[500, 2000, 13_000, 98_000])
    parser.add_argument("--kernels", choices=KERNELS, nargs="+", default=["exponential"])
    parser.add_argument("--fractions", type=int, nargs="+", default=[1, 2, 4, 8, 16, 32])
    arguments = parser.parse_args()
    signal.signal(signal.SIGALRM, cut_off)
    warnings.simplefilter("ignore", sm.ResolutionWarning)
    print_table(row for n in arguments.unknowns for row in measure(n, arguments.kernels, arguments.fractions))
