"""The Lanczos and the low-rank method on one and on two Dask workers of one thread each.

    python -m benchmarks.dask_workers [--unknowns 98000] [--method lanczos] [--linear-solvers auto amg]

The dumbbell with an exponential kernel of ℓ = diam/32, or diam/8 for the low-rank method.
The caller has one thread as well.
"""

import argparse
from collections.abc import Iterator
from itertools import chain

from distributed import Client, LocalCluster

import skfem_moments as sm
from meshes.generate import dumbbell

from .diffusion import Model
from .measure import Row, in_time_units, median_run, peak_gigabytes, print_table


def measure(unknowns: int, method: str, linear_solver: str) -> Iterator[Row]:
    model = Model(dumbbell(unknowns))
    load = model.load("exponential", 32 if method == "lanczos" else 8)
    kind = sm.LanczosSolver if method == "lanczos" else sm.LowRankSolver
    first = None

    def solve(client: Client) -> sm.Moments:
        solver = kind(linear_solver=linear_solver, client=client, threads=1)
        return sm.solve_moments(model.A, load, D=model.held, method=solver)

    for count in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
        options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
            client.run(kind)  # Imports do not count.
            run = median_run(solve, client)
            worker_peak = max(client.run(peak_gigabytes).values())
        u, first = run.result, first or run.seconds
        yield {
            "linear solver": f'`"{linear_solver}"`',
            "workers": count,
            "rank": u.statistics["rank"],
            "samples": u.statistics.get("samples", 0),
            "T": run.seconds,
            "GB per worker": worker_peak,
            "speed-up": first / run.seconds,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unknowns", type=int, default=98_000)
    parser.add_argument("--linear-solvers", nargs="+", default=["auto", "amg"])
    parser.add_argument("--method", choices=["lanczos", "lowrank"], default="lanczos")
    arguments = parser.parse_args()
    tables = (measure(arguments.unknowns, arguments.method, name) for name in arguments.linear_solvers)
    print_table(in_time_units(chain.from_iterable(tables)))
