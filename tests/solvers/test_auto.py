from dataclasses import replace

import pytest

import skfem_moments as sm
from skfem_moments.solvers.dense import DenseSolver
from skfem_moments.solvers.hierarchical_lu import HierarchicalLU
from skfem_moments.solvers.low_rank.iteration import LowRankIteration
from tests.solvers.low_rank.problems import cube

pytestmark = pytest.mark.filterwarnings("ignore::skfem_moments.ResolutionWarning")


def refuse(*_):
    raise MemoryError("It needs 99 GB.")


@pytest.mark.parametrize(
    ("cells", "kernel", "method"),
    [(5, "rough", "dense"), (13, "smooth", "lowrank"), (13, "rough", "hmatrix")],
)
def test_chooses_by_size_and_decay(cells, kernel, method):
    u = cube(cells).solve(kernel, "auto")
    assert u.method == method
    assert cube(cells).error(kernel, u) <= 1e-3


def test_the_name_of_a_kernel_plays_no_part():
    assert cube(13).solve(sm.Exponential(100.0), "auto").method == "lowrank"
    assert cube(13).solve(sm.Gaussian(0.04), "auto").method == "hmatrix"


@pytest.mark.parametrize(("kernel", "method"), [("smooth", "hmatrix"), ("rough", "lowrank")])
def test_a_method_that_does_not_fit_gives_way(monkeypatch, kernel, method):
    monkeypatch.setattr(DenseSolver, "solve", refuse)
    monkeypatch.setattr(
        *((LowRankIteration, "step") if method == "hmatrix" else (sm.HMatrixSolver, "solve")), refuse
    )
    u = cube(10).solve(kernel, "auto")
    assert u.method == method
    assert cube(10).error(kernel, u) <= 1e-3


def test_if_nothing_fits_all_reasons_are_given(monkeypatch):
    for owner, name in [(DenseSolver, "solve"), (sm.HMatrixSolver, "solve"), (LowRankIteration, "step")]:
        monkeypatch.setattr(owner, name, refuse)
    with pytest.raises(MemoryError, match=r"No method fits in memory.(\nIt needs 99 GB.){3}"):
        cube(5).solve("rough", "auto")


def test_a_method_that_misses_tol_gives_way(monkeypatch):
    solve = DenseSolver.solve
    monkeypatch.setattr(
        DenseSolver, "solve", lambda *arguments: replace(solve(*arguments), error_estimate=0.1)
    )
    u = cube(5).solve("rough", "auto")
    assert u.method != "dense"
    assert cube(5).error("rough", u) <= 1e-3


def test_an_unreachable_tol_gives_the_best_result():
    with pytest.warns(sm.AccuracyWarning):
        u = cube(5).solve("medium", "auto", tol=1e-17)
    assert cube(5).error("medium", u) <= 1e-12


def test_the_change_of_method_shares_the_hierarchical_lu(monkeypatch, caplog):
    problem, calls, factorize = cube(13), [], HierarchicalLU._factorize
    A, C_f = problem.A[problem.I][:, problem.I], problem.load("rough").covariance.block(problem.I, problem.I)
    monkeypatch.setattr(HierarchicalLU, "_factorize", lambda self: calls.append(1) or factorize(self))
    solver = sm.solvers.auto.AutoSolver()
    solver._low_rank._linear_solver = "hlu"
    with caplog.at_level("INFO", "skfem_moments"):
        C_u = sm.solve_correlation(A, C_f, points=problem.basis.doflocs[:, problem.I], method=solver)
    exact = problem.exact("rough").diagonal()[problem.I]
    assert abs(C_u.diagonal() - exact).max() <= 1e-3 * exact.max()
    assert "changing over" in caplog.text
    assert len(calls) == 1
