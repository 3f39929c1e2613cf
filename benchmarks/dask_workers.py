"""The low-rank method on one and on two Dask workers of one thread each.

    python -m benchmarks.dask_workers [--unknowns 98000] [--tol 1e-3] [--workers 1 2]

The dumbbell with an exponential kernel of ℓ = diam/8. The caller has one thread as well.
"""

import argparse
from collections.abc import Iterator
from typing import Any

from distributed import Client, LocalCluster

import skfem_moments as sm
from meshes.generate import dumbbell

from .diffusion import Model
from .measure import print_table, time_unit, timed


def measure(unknowns: int, worker_counts: list[int], tol: float) -> Iterator[dict[str, Any]]:
    model = Model(dumbbell(unknowns))
    load = model.load("exponential", 8)
    first = None
    for count in worker_counts:
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
            client.run(sm.LowRankSolver)  # Imports do not count.
            solver = sm.LowRankSolver(client=client, threads=1)
            u, seconds = timed(sm.solve_moments, model.A, load, D=model.held, method=solver, tol=tol)
        first = first or seconds
        stages = ("linear solver", "pivoted Cholesky of C_f", "solve for L_u", "error estimate")
        yield {
            "workers": count,
            "rank": u.statistics["rank"],
            "time / T": seconds / time_unit(),
            **{f"{name} / T": u.seconds[name] / time_unit() for name in stages},
            "speed-up": first / seconds,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, default=98_000)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--tol", type=float, default=1e-3)
    arguments = parser.parse_args()
    print_table(measure(arguments.unknowns, arguments.workers, arguments.tol))
