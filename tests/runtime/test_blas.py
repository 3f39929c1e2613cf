import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
from threadpoolctl import threadpool_limits

from skfem_moments.runtime import blas, threads
from skfem_moments.runtime.threads import parallel_map, thread_count, worker_threads


class PerThreadLibrary(threading.local):
    """As threadpoolctl shows MKL, or OpenBLAS on OpenMP."""

    num_threads = 2

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture(autouse=True)
def the_real_default_thread_count(monkeypatch):
    monkeypatch.setattr(threads, "default_thread_count", blas.default_thread_count)


def counts():
    return {library.num_threads for library in blas._libraries()}


@pytest.fixture(params=["installed", "per thread"])
def two_blas_threads(request, monkeypatch):
    if request.param == "per thread":
        libraries = [PerThreadLibrary()]
        monkeypatch.setattr(blas, "_libraries", lambda: libraries)
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        if counts() != {2} or other.submit(counts).result() != {2}:
            pytest.skip("the installed BLAS cannot be set to two threads")
        yield other


@pytest.mark.parametrize("first_in_leaves_first", [True, False])
def test_overlapping_calls_leave_blas_as_it_was(two_blas_threads, first_in_leaves_first):
    def elsewhere(function, *arguments):
        return two_blas_threads.submit(function, *arguments).result()

    here, there = ExitStack(), ExitStack()
    here.enter_context(worker_threads())
    elsewhere(there.enter_context, worker_threads())
    assert thread_count() == elsewhere(thread_count) == 2
    assert counts() == elsewhere(counts) == {1}
    if first_in_leaves_first:
        here.close()
        assert elsewhere(counts) == {1}
    elsewhere(there.close)
    if not first_in_leaves_first:
        assert counts() == {1}
    here.close()
    assert counts() == elsewhere(counts) == {2}


def test_helpers_have_one_blas_thread_and_a_failure_restores_the_rest(two_blas_threads):
    meeting = threading.Barrier(2, timeout=30)
    assert parallel_map(lambda _: (meeting.wait(), counts())[1], range(2)) == [{1}, {1}]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda n: 1 / n, range(4))
    assert counts() == {2}


def test_a_helper_that_starts_after_its_call_has_ended_changes_nothing(two_blas_threads):
    two_blas_threads.submit(blas.limit_new_thread).result()
    assert counts() == {2}


@pytest.mark.parametrize("limit", [1, 2])
def test_the_users_limit_sets_the_number_of_threads(limit):
    if not blas._libraries():
        pytest.skip("threadpoolctl cannot see the installed BLAS")
    with threadpool_limits(limit):
        assert thread_count() == limit


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 6),
        ({"OMP_NUM_THREADS": "3"}, 3),
        ({"VECLIB_MAXIMUM_THREADS": "2"}, 2),
        ({"OMP_NUM_THREADS": ""}, 6),
    ],
)
def test_an_invisible_blas_leaves_us_all_usable_cores(monkeypatch, variables, expected):
    monkeypatch.setattr(blas, "_libraries", list)
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    with worker_threads():
        assert thread_count() == expected
