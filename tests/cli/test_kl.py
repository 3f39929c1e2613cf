import json

import matplotlib
import meshio
import pytest
from skfem import MeshLine, MeshTet

from meshes.sphere import cubed_sphere
from skfem_moments.cli import main

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sphere, line = cubed_sphere(3, triangles=True), MeshLine().refined(7)
    for name in ("sphere.stl", "shell.vtu"):
        meshio.write_points_cells(name, sphere.p.T, [("triangle", sphere.t.T)])
    meshio.write_points_cells("line.vtu", line.p.T * [1, 0, 0], [("line", line.t.T)])
    MeshTet().refined(1).save("cube.vtu")


def facts(capsys, command):
    capsys.readouterr()
    assert main(["kl", *command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_modes_of_a_mesh_are_written(capsys, tmp_path):
    found = facts(capsys, "line.vtu --length 1 --std 2 --modes 2 --order 2 --method aca -o modes.vtu --png")
    assert found["eigenvalues"] == pytest.approx([4 * 0.738811, 4 * 0.138004], rel=1e-3)
    assert (found["unknowns"], found["method"]) == (257, "aca")
    assert set(meshio.read("modes.vtu").point_data) == {"mode_1", "mode_2", "variance", "std"}
    assert (tmp_path / "modes.png").stat().st_size > 5000


@pytest.mark.parametrize("name", ["sphere.stl", "shell.vtu"])
def test_surfaces_are_recognised(capsys, name):
    found = facts(capsys, f"{name} --kernel matern --nu 1.5 --length 1 --tol 0.05 -o modes.vtu")
    assert found["eigenvalues"][:2] == pytest.approx([4.618545, 1.420862], rel=0.02)
    assert found["trace_error"] <= 0.05
    assert len(meshio.read("modes.vtu").cell_data) == found["modes"] + 2


def test_boundary_of_a_volume(capsys):
    found = facts(capsys, "cube.vtu --surface --kernel gaussian --length 1e4")
    assert found["eigenvalues"] == pytest.approx([6.0])


@pytest.mark.parametrize(
    "command, message",
    [
        ("line.vtu --length 1 --modes 130", "at most 129"),
        ("line.vtu --length 1 --tol 2", "below 1"),
        ("sphere.stl --length 1 --order 2", "neither --refine nor --order"),
        ("missing.obj --length 1", "missing.obj"),
    ],
)
def test_mistakes_get_one_line(capsys, command, message):
    capsys.readouterr()
    assert main(["kl", *command.split(), "-o", "modes.vtu"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
