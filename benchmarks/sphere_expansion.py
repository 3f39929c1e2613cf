"""The three methods on the unit sphere, against the ranks of Harbrecht, Peters and Siebenmorgen.

python -m benchmarks.sphere_expansion [--levels 3 4 5] [--nu 1.5] [--methods cholesky] [--limit 600]
"""

import signal
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import Any

import skfem_moments as sm
from meshes.sphere import cubed_sphere

from .measure import in_new_process, peak_gigabytes, print_table, timed

# For levels 3 to 8: the optimum on the sphere itself (Table I), and the recompressed rank (Table II).
PAPER = {
    1.5: [(48, 49), (120, 137), (305, 359), (768, 935), (1928, 2415)],
    2.5: [(25, 29), (45, 53), (79, 97), (139, 167), (243, 295), (423, 513)],
    3.5: [(20, 23), (33, 38), (49, 58), (76, 89), (113, 132), (166, 197)],
    4.5: [(17, 21), (26, 32), (40, 46), (57, 64), (78, 90), (107, 122)],
}
METHODS = ("cholesky", "aca", "multipole")


def expand(level: int, nu: float, method: str, limit: int) -> tuple[bool, str]:
    """Whether the method finished, and its cell of the table."""

    def give_up(*_: object) -> None:
        raise TimeoutError

    sphere, tol = cubed_sphere(level), 4.0**-level
    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(limit)
    try:
        expansion, seconds = timed(sm.karhunen_loeve, sm.Matern(nu, 1.0), sphere, tol=tol, method=method)
    except TimeoutError:
        return False, f"over {limit} s"
    except MemoryError:
        return False, "out of memory"
    finally:
        signal.alarm(0)
    if expansion.trace_error > tol:
        raise RuntimeError(f"{expansion} misses tol={tol:.2e}")
    return True, f"{len(expansion.eigenvalues):,} in {seconds:.3g} s, {peak_gigabytes():.2g} GB"


def rows(arguments: Namespace) -> Iterator[dict[str, Any]]:
    for nu in arguments.nu:
        hopeless = set()
        for level in (level for level in arguments.levels if level - 3 < len(PAPER[nu])):
            optimum, recompressed = PAPER[nu][level - 3]
            row = {"ν": nu, "j": level, "cells": 6 * 4**level, "Table I": optimum, "Table II": recompressed}
            for method in arguments.methods:
                row[method] = "not run"
                if method not in hopeless:
                    finished, row[method] = in_new_process(expand, level, nu, method, arguments.limit)
                    if not finished:
                        hopeless.add(method)
            yield row


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--levels", type=int, nargs="+", choices=range(3, 9), default=range(3, 9))
    parser.add_argument("--nu", type=float, nargs="+", choices=PAPER, default=list(PAPER))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--limit", type=int, default=300, help="seconds after which a method is given up")
    print_table(rows(parser.parse_args()))
