"""Expansions on the unit sphere: the experiments of Harbrecht, Peters and Siebenmorgen.

python -m benchmarks.sphere_expansion modes [--levels 3 4 5 6]
python -m benchmarks.sphere_expansion methods [--level 5]
"""

from argparse import ArgumentParser, RawTextHelpFormatter
from collections.abc import Iterator

import skfem_moments as sm
from meshes.sphere import cubed_sphere

from .measure import Row, in_time_units, median_run, print_table

# For the levels from 3: the optimum on the sphere itself (Table I), and the recompressed rank (Table II).
PAPER = {
    1.5: [(48, 49), (120, 137), (305, 359), (768, 935), (1928, 2415)],
    2.5: [(25, 29), (45, 53), (79, 97), (139, 167), (243, 295), (423, 513)],
    3.5: [(20, 23), (33, 38), (49, 58), (76, 89), (113, 132), (166, 197)],
    4.5: [(17, 21), (26, 32), (40, 46), (57, 64), (78, 90), (107, 122)],
}
METHODS = ("cholesky", "aca", "multipole")


def count_modes(level: int, nu: float, method: str) -> int:
    tol = 4.0**-level
    expansion = sm.karhunen_loeve(sm.Matern(nu, 1.0), cubed_sphere(level), tol=tol, method=method)
    if expansion.trace_error > tol:
        raise RuntimeError(f"{expansion} misses tol={tol:.2e}")
    return len(expansion.eigenvalues)


def mode_rows(levels: list[int]) -> Iterator[Row]:
    for level in levels:
        row: Row = {"j": level, "cells": 6 * 4**level}
        for nu, ranks in PAPER.items():
            row[f"ν = {2 * nu:.0f}/2"] = ""
            if level - 3 < len(ranks):
                counts = count_modes(level, nu, "cholesky"), *ranks[level - 3]
                row[f"ν = {2 * nu:.0f}/2"] = "{:,} ({:,}; {:,})".format(*counts)
        yield row


def method_rows(level: int) -> Iterator[Row]:
    for nu in (1.5, 4.5):
        runs = {f'`"{method}"`': median_run(count_modes, level, nu, method) for method in METHODS}
        times = {f"T by {method}": run.seconds for method, run in runs.items()}
        yield {"ν": f"{2 * nu:.0f}/2", **times, "modes": ", ".join(str(run.result) for run in runs.values())}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__, formatter_class=RawTextHelpFormatter)
    parser.add_argument("table", choices=["modes", "methods"])
    parser.add_argument("--levels", type=int, nargs="+", choices=range(3, 9), default=[3, 4, 5, 6])
    parser.add_argument("--level", type=int, default=5)
    options = parser.parse_args()
    print_table(
        mode_rows(options.levels) if options.table == "modes" else in_time_units(method_rows(options.level))
    )
