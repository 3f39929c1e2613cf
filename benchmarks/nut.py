"""The H-matrix method on the nut, over correlation lengths (the paper's 5.3)."""

import argparse
from collections.abc import Iterator
from typing import Any

from benchmarks.diffusion import KERNELS, Case, count_unknowns, measure
from benchmarks.measure import print_table


def rows(unknowns: int, kernels: list[str], divisors: list[int]) -> Iterator[dict[str, Any]]:
    for kernel in kernels:
        for divisor in divisors:
            case = Case("nut", unknowns, kernel, divisor)
            run = measure(case, "hmatrix")
            yield {"unknowns": count_unknowns(case), "kernel": kernel, "diam/ℓ": divisor, **run.columns()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--unknowns", type=int, default=25_000)
    parser.add_argument("--kernels", nargs="+", choices=KERNELS, default=["exponential", "Gaussian"])
    parser.add_argument("--divisors", type=int, nargs="+", default=[1, 2, 4, 8, 16, 32])
    options = parser.parse_args()
    print_table(rows(options.unknowns, options.kernels, options.divisors))
