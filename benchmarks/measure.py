"""The unit of time T, repeated and isolated measurements, and Markdown tables."""

import gc
import multiprocessing
import resource
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Row = dict[str, Any]


class Seconds(float):
    """A time that `in_time_units` turns into a multiple of T."""


@dataclass
class Run:
    result: Any
    seconds: Seconds
    gigabytes: float
    """The peak memory of the process up to the end of the first run."""


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[Any, float]:
    """Return the function's result and the seconds it took."""
    start = time.perf_counter()
    return function(*args, **kwargs), time.perf_counter() - start


def median_run(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Run:
    """Call the function three times, or once if that takes over a minute."""
    result, first = timed(function, *args, **kwargs)
    times, gigabytes = [first], peak_gigabytes()
    while first < 60 and len(times) < 3:
        del result  # It holds the factors, which the next run would get for nothing.
        gc.collect()
        result, seconds = timed(function, *args, **kwargs)
        times.append(seconds)
    return Run(result, Seconds(np.median(times)), gigabytes)


def time_unit() -> float:
    """T: the median seconds of a 4096 × 4096 float64 matrix product on all cores."""
    matrix = np.random.default_rng(0).standard_normal((4096, 4096))
    return median_run(np.matmul, matrix, matrix).seconds


def in_time_units(rows: Iterable[Row]) -> Iterator[Row]:
    """Divide each row's `Seconds` by the mean of T just before and after it, since a shared host drifts."""
    units = [time_unit()]
    for row in rows:
        units.append(time_unit())
        unit = (units[-2] + units[-1]) / 2
        yield {key: value / unit if isinstance(value, Seconds) else value for key, value in row.items()}
    print(f"\nT was {min(units):.2f} to {max(units):.2f} s.")


def peak_gigabytes() -> float:
    """The peak memory of this process so far."""
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would include the parent's peak.
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_new_process(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Call a module-level function in a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *args, **kwargs).result()


def print_table(rows: Iterable[Row]) -> list[Row]:
    """Print a Markdown table, each row as soon as it is measured, and return the rows."""
    printed = []
    for row in rows:
        if not printed:
            print("| " + " | ".join(row) + " |\n|" + "---|" * len(row))
        print("| " + " | ".join(map(_cell, row.values())) + " |", flush=True)
        printed.append(row)
    return printed


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
