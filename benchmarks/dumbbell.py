"""Time, memory and true error on the dumbbell, for a rough, a middling and a smooth load."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.diffusion import Case, count_unknowns, measure
from benchmarks.measure import print_table

LOADS = {
    "rough": ("exponential", 32, "hmatrix"),
    "middling": ("exponential", 8, "auto"),
    "smooth": ("Matérn 5/2", 1, "auto"),
}


def rows(sizes: list[int], loads: list[str], samplings: list[str]) -> Iterator[dict[str, Any]]:
    for unknowns in sizes:
        for kernel, divisor, method in map(LOADS.get, loads):
            case = Case("dumbbell", unknowns, kernel, divisor)
            for sampling in samplings:
                run = measure(case, method, sampling)
                yield {
                    "unknowns": count_unknowns(case),
                    "kernel": kernel,
                    "diam/ℓ": divisor,
                    "sampling": sampling,
                    "method": method if method == run.method else f"{method} → {run.method}",
                    **run.columns(),
                    "longest stages, s": run.longest_stages(),
                }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, nargs="+", default=[13_000, 98_000])
    parser.add_argument("--loads", nargs="+", choices=LOADS, default=list(LOADS))
    parser.add_argument("--sampling", nargs="+", default=["nodes", "auto"])
    options = parser.parse_args()
    print_table(rows(options.unknowns, options.loads, options.sampling))
