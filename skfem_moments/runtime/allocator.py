"""When glibc keeps freed memory for reuse, and when it hands it back. Other C libraries are left alone."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import psutil

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # malloc.h
_REUSING = {_M_TRIM_THRESHOLD: 2**26, _M_MMAP_THRESHOLD: 2**25}  # where glibc ends up when left alone


@contextmanager
def reusing_freed_memory() -> Iterator[None]:
    """Reuse it even in a process that was started to hand it back at once, and restore that afterwards.

    Dask starts its workers with `MALLOC_TRIM_THRESHOLD_`. Then glibc maps and unmaps every temporary array
    above 128 kB, and the page faults take almost as long as the arithmetic.
    """
    before = _thresholds_at_start()
    _set({option: max(value, _REUSING[option]) for option, value in before.items()})
    try:
        yield
    finally:
        _set(before)


def release_freed_memory() -> None:
    """Hand back the gaps that small arrays have left. Large arrays never fill them, but come on top."""
    if _is_glibc():
        ctypes.CDLL(None).malloc_trim(0)


def _is_glibc() -> bool:
    return platform.libc_ver()[0] == "glibc"


@cache
def _thresholds_at_start() -> dict[int, int]:
    """Empty where glibc adapts them by itself, which it would never do again once they are set."""
    if not _is_glibc():
        return {}
    try:
        environment = psutil.Process().environ()  # Later changes to `os.environ` do not reach malloc.
        trim, mmap = environment["MALLOC_TRIM_THRESHOLD_"], environment.get("MALLOC_MMAP_THRESHOLD_", 2**17)
        thresholds = {_M_TRIM_THRESHOLD: int(trim), _M_MMAP_THRESHOLD: int(mmap)}
    except (KeyError, ValueError, psutil.Error):
        return {}
    return thresholds if all(0 <= value < 2**31 for value in thresholds.values()) else {}


def _set(thresholds: dict[int, int]) -> None:
    for option, value in thresholds.items():
        ctypes.CDLL(None).mallopt(option, value)
