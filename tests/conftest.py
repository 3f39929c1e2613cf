import runpy
from pathlib import Path

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

from skfem_moments.runtime import threads

EXAMPLES = Path(__file__).parents[1] / "examples"
matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def two_threads_of_our_own_and_one_of_blas():
    """The package runs on two threads on any machine. BLAS's would spin and slow the other test process."""
    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "default_thread_count", lambda: 2)
        yield


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """Run an example by name, check that it drew its picture, and return its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        names = runpy.run_path(str(EXAMPLES / f"{name}.py"))
        matplotlib.pyplot.close("all")
        assert Path(f"{name}.png").stat().st_size > 5000
        return names

    return run
