import runpy
from pathlib import Path

import matplotlib
import numpy as np
import pytest

matplotlib.use("Agg")


def nystrom_eigenvalues(correlation, squares, order):
    """By a Gauss rule on unit squares with these lower left corners."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    unit = np.add.outer(nodes + 1, 1j * (nodes + 1)).ravel() / 2
    x, roots = (
        np.add.outer(squares, unit).ravel(),
        np.tile(np.outer(weights, weights).ravel(), len(squares)) ** 0.5,
    )
    return np.linalg.eigvalsh(roots[:, None] * correlation(abs(x[:, None] - x)) * roots / 4)[::-1]


def test_karhunen_loeve_modes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "karhunen_loeve_modes.py"))
    matplotlib.pyplot.close("all")
    assert (tmp_path / "karhunen_loeve_modes.png").stat().st_size > 5000
    assert names["square"].nelements == 32_768
    smooth = nystrom_eigenvalues(lambda r: np.exp(-4 * r**2), [-1 - 1j, -1, 0], 10)
    assert names["smooth"].eigenvalues == pytest.approx(smooth[:16], rel=6e-3)  # the mesh's error
    rough = nystrom_eigenvalues(lambda r: np.exp(-r), [0], 28)
    assert names["rough"].eigenvalues[:6] == pytest.approx(rough[:6], rel=3e-3)
