"""Time `load_mesh` on TetGen files of growing size: python -m benchmarks.mesh_reading [CELLS ...]"""

import sys
import tempfile
from typing import Any

import numpy as np
import skfem

import skfem_moments as sm
from meshes.generate import write_tetgen

from .measure import print_table, time_unit, timed


def write_cube(stem: str, cells: int) -> None:
    """A cube of two regions with one marked side, its nodes and cells in random order."""
    side = np.linspace(0, 1, round((cells / 6) ** (1 / 3)) + 1)
    mesh, rng = skfem.MeshTet.init_tensor(side, side, side), np.random.default_rng(0)
    order = rng.permutation(mesh.nvertices)
    points, t = mesh.p.T[order], rng.permutation(np.argsort(order)[mesh.t.T])
    on_side = points[t, 0] == 0
    faces = t[on_side & (on_side.sum(axis=1, keepdims=True) == 3)].reshape(-1, 3)
    tables = {"points": points, "cells": t, "regions": 1 + (points[t[:, 0], 0] > 0.5)}
    write_tetgen(stem, tables | {"faces": np.column_stack([faces, np.ones(len(faces))])})


def measure(cells: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        write_cube(f"{folder}/cube", cells)
        mesh, seconds = timed(sm.load_mesh, f"{folder}/cube.node")
    _, tables = timed(lambda: skfem.MeshTet(mesh.p, mesh.t).f2t)
    return {
        "tetrahedra": mesh.nelements,
        "load_mesh (s)": seconds,
        "of which scikit-fem's facet tables (s)": tables,
        "the rest (T)": (seconds - tables) / time_unit(),
    }


if __name__ == "__main__":
    print_table(map(measure, map(int, sys.argv[1:] or (100_000, 1_000_000))))
