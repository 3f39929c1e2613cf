"""Mesh the dumbbell or the hexagonal nut with TetGen, at any size.

    python meshes/generate.py dumbbell 98000 big

writes big.node, big.ele and big.face with about 98,000 interior vertices.
"""

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import tetgen
from skfem import MeshTet

CACHE = Path(__file__).with_name("generated")
SIZE_TOLERANCE = 0.03
Tables = dict[str, np.ndarray]


class Outline:
    """A triangulated boundary, built from rings of points around the z axis."""

    def __init__(self, spacing: float) -> None:
        self.spacing = spacing
        self.points: list[np.ndarray] = []
        self.triangles: list[tuple[int, int, int, int]] = []  # three corners and a marker
        self.region_seeds: list[tuple[float, float, float]] = []
        self.holes: list[tuple[float, float, float]] = []

    def steps(self, start: float, stop: float, scale: float = 1.0) -> np.ndarray:
        """The parameters of the rings strictly between two others, `scale` being the length per unit."""
        count = max(1, round(abs(stop - start) * scale / (self.spacing * np.sqrt(3) / 2)))
        return np.linspace(start, stop, count + 1)[1:-1]

    def ring(self, radius: float, z: float, hexagonal: float = 0.0) -> range:
        """Add a circle, a hexagon of that circumradius, or a blend of both; return its point numbers."""
        if hexagonal:
            count = 6 * max(1, round(radius / self.spacing))
        else:
            count = max(6, round(2 * np.pi * radius / self.spacing)) if radius else 1
        turns = np.arange(count) / count
        hexagon = np.interp(6 * turns, range(7), np.exp(1j * np.pi / 3 * np.arange(7)))
        xy = radius * (hexagonal * hexagon + (1 - hexagonal) * np.exp(2j * np.pi * turns))
        self.points.extend(np.column_stack([xy.real, xy.imag, np.full(count, z)]))
        return range(len(self.points) - count, len(self.points))

    def join(self, rings: list[range], marker: int) -> None:
        """Fill the band between each ring and the next, always closing the shorter diagonal."""
        for a, b in pairwise(rings):
            i, j = int(len(a) == 1), int(len(b) == 1)  # A pole has no edge to advance along.
            while i < len(a) or j < len(b):
                a0, a1, b0, b1 = a[i % len(a)], a[(i + 1) % len(a)], b[j % len(b)], b[(j + 1) % len(b)]
                along_a = j == len(b) or (i < len(a) and self._distance(a1, b0) <= self._distance(a0, b1))
                self.triangles.append((a0, b0, a1 if along_a else b1, marker))
                i, j = i + along_a, j + (not along_a)

    def _distance(self, first: int, second: int) -> float:
        return round(float(np.linalg.norm(self.points[first] - self.points[second])), 12)


def dumbbell_outline(spacing: float) -> Outline:
    """Two balls of radius 0.5 at z = ±1 and a bar of radius 0.2: regions and markers 1, 2, 3 along z."""
    ball, bar = 0.5, 0.2
    neck_angle = np.pi - np.arcsin(bar / ball)
    neck_z = 1 + ball * np.cos(neck_angle)
    outline = Outline(spacing)
    necks = []
    for side, marker in ((-1, 1), (+1, 3)):
        neck = outline.ring(bar, side * neck_z)
        angles = [0.0, *outline.steps(0, neck_angle, ball)]
        parallels = [
            outline.ring(ball * np.sin(angle), side * (1 + ball * np.cos(angle))) for angle in angles
        ]
        outline.join([*parallels, neck], marker)
        interface = [outline.ring(radius, side * neck_z) for radius in [0.0, *outline.steps(0, bar)]]
        outline.join([*interface, neck], marker=0)
        necks.append(neck)
    outline.join([necks[0], *(outline.ring(bar, z) for z in outline.steps(-neck_z, neck_z)), necks[1]], 2)
    outline.region_seeds = [(0, 0, -1), (0, 0, 0), (0, 0, 1)]
    return outline


def nut_outline(spacing: float) -> Outline:
    """A hexagon of circumradius 1, height 0.7 and bore 0.5: markers 1 bore, 2 flats, 3 bottom, 4 top."""
    bore, height = 0.5, 0.7
    outline = Outline(spacing)
    levels = [0.0, *outline.steps(0, height), height]
    inner = [outline.ring(bore, z) for z in levels]
    outer = [outline.ring(1.0, z, hexagonal=1.0) for z in levels]
    outline.join(inner, 1)
    outline.join(outer, 2)
    for end, marker in ((0, 3), (-1, 4)):
        between = [
            outline.ring(bore + s * (1 - bore), levels[end], s) for s in outline.steps(0, 1, 0.9 - bore)
        ]
        outline.join([inner[end], *between, outer[end]], marker)
    outline.region_seeds = [(0.75, 0, height / 2)]
    outline.holes = [(0, 0, height / 2)]
    return outline


@dataclass(frozen=True)
class Shape:
    """An outline, and how its mesh grows."""

    outline: Callable[[float], Outline]
    spacing: float
    """The boundary's spacing over the cell size; it sets the share of vertices on the boundary."""
    growth: tuple[float, float]
    """A fit `a / size³ + b / size²` of the number of interior vertices, as a first guess."""


SHAPES = {
    "dumbbell": Shape(dumbbell_outline, spacing=0.62, growth=(1.11, -0.75)),
    "nut": Shape(nut_outline, spacing=0.66, growth=(1.16, -1.5)),
}


def tetrahedralize(shape: Shape, size: float) -> Tables:
    """Let TetGen fill the shape with cells of volume up to `size³ / 3`."""
    outline = shape.outline(shape.spacing * size)
    triangles = np.array(outline.triangles, dtype=np.int32)
    mesher = tetgen.TetGen(np.array(outline.points), triangles[:, :3].copy())
    for number, seed in enumerate(outline.region_seeds, start=1):
        mesher.add_region(number, seed)
    for hole in outline.holes:
        mesher.add_hole(hole)
    points, cells, regions, _ = mesher.tetrahedralize(
        minratio=1.6,
        mindihedral=10.0,
        fixedvolume=True,
        maxvolume=size**3 / 3,
        steinerleft=-1,
        regionattrib=True,
        nobisect=True,  # This and the next keep the outline's triangles and point numbers.
        nojettison=True,
    )
    used = np.unique(cells)  # TetGen leaves behind points that it inserted and removed again.
    points, cells = points[used], np.searchsorted(used, cells).astype(np.int32)
    faces = triangles[triangles[:, 3] > 0]
    faces[:, :3] = np.searchsorted(used, faces[:, :3])
    return {"points": points, "cells": cells, "regions": regions.ravel().astype(np.int8), "faces": faces}


def mesh_tables(name: str, unknowns: int) -> Tables:
    """The mesh whose number of interior vertices comes closest to `unknowns` in a few attempts."""
    shape = SHAPES[name]
    roots = np.roots([*shape.growth, 0, -unknowns])
    size = 1 / roots[np.isreal(roots)].real.max()
    attempts = []
    for _ in range(12):
        tables = tetrahedralize(shape, size)
        ratio = (len(tables["points"]) - len(np.unique(tables["faces"][:, :3]))) / unknowns
        if abs(ratio - 1) <= SIZE_TOLERANCE:
            return tables
        attempts.append((abs(ratio - 1), tables))
        size *= max(ratio, 0.2) ** (1 / 3)
    return min(attempts, key=lambda attempt: attempt[0])[1]


def cached_mesh(name: str, unknowns: int) -> MeshTet:
    """The mesh without its tags, from `CACHE` if it was made before."""
    path = CACHE / f"{name}-{unknowns}.npz"
    if not path.exists():
        tables = mesh_tables(name, unknowns)
        CACHE.mkdir(exist_ok=True)
        draft = CACHE / f"draft-{os.getpid()}.npz"
        np.savez(draft, p=tables["points"].T.copy(), t=tables["cells"].T.copy())
        draft.replace(path)
    with np.load(path) as stored:
        return MeshTet(stored["p"], stored["t"])


def dumbbell(unknowns: int) -> MeshTet:
    """The dumbbell with about that many interior vertices. Its diameter is 3."""
    return cached_mesh("dumbbell", unknowns)


def nut(unknowns: int) -> MeshTet:
    """The nut with about that many interior vertices. Its diameter is 2.12."""
    return cached_mesh("nut", unknowns)


def write_tetgen(stem: str, tables: Tables) -> None:
    """Write the .node, .ele and .face files, numbered from one."""
    faces = tables["faces"]
    for suffix, header, rows, formats in (
        ("node", "3 0 0", tables["points"], "%.6f %.6f %.6f"),
        ("ele", "4 1", np.column_stack([tables["cells"] + 1, tables["regions"]]), "%d %d %d %d %d"),
        ("face", "1", np.column_stack([faces[:, :3] + 1, faces[:, 3]]), "%d %d %d %d"),
    ):
        numbered = np.column_stack([np.arange(1, len(rows) + 1), rows])
        np.savetxt(f"{stem}.{suffix}", numbered, f"%d {formats}", header=f"{len(rows)} {header}", comments="")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shape", choices=SHAPES)
    parser.add_argument(
        "unknowns", type=int, help="the number of interior vertices, met within 3 %% unless small"
    )
    parser.add_argument("stem", help="the path of the files, without their suffix")
    arguments = parser.parse_args()
    if arguments.unknowns < 1:
        parser.error("unknowns must be positive")
    write_tetgen(arguments.stem, mesh_tables(arguments.shape, arguments.unknowns))
