"""Convergence of the H-matrix solution on TetGen's levels of the dumbbell (5.2), and of one of its balls.

Errors are relative. They are taken against the low-rank solution on a finer mesh, as in the paper, and
against the exact moments of the body of revolution, which show how much that reference biases the orders.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import skfem
from scipy.stats import qmc
from skfem.models.poisson import laplace

import skfem_moments as sm
from benchmarks.measure import print_table
from benchmarks.point_norms import PointMoments
from benchmarks.revolution import BALL, Body, exact_moments
from meshes.generate import SHAPES, Outline, Shape, dumbbell, tetrahedralize

KERNEL = sm.Matern(2.5, 3.0)  # The length is the dumbbell's diameter.
TOL = 1e-4  # well below the error of the finest level
BODIES = {"dumbbell": Body((-1.0, 1.0)), "ball": Body((0.0,))}
BOX_POINTS = 2**18


def ball_outline(spacing: float) -> Outline:
    outline = Outline(spacing)
    angles = [0.0, *outline.steps(0, np.pi, BALL)]
    parallels = [outline.ring(BALL * np.sin(angle), BALL * np.cos(angle)) for angle in angles]
    outline.join([*parallels, outline.ring(0.0, -BALL)], marker=1)
    outline.region_seeds = [(0, 0, 0)]
    return outline


def ball(level: int) -> skfem.MeshTet:
    """One ball, with cells about as large as those of `dumbbell(level)`."""
    like = SHAPES["dumbbell"]
    tables = tetrahedralize(
        Shape(ball_outline, like.spacing, like.growth), (like.growth[0] / level) ** (1 / 3)
    )
    return skfem.MeshTet(tables["points"].T.copy(), tables["cells"].T.copy())


def quadrature_points(body: Body, count: int = BOX_POINTS) -> np.ndarray:
    """Those of `count` Halton points in the bounding box that lie in the body."""
    points = ((2 * qmc.Halton(3, scramble=False).random(count) - 1) * [BALL, BALL, body.top]).T
    return points[:, body.depth(np.hypot(*points[:2]), points[2]) > 0]


def solve(mesh: skfem.MeshTet, method: str, points: np.ndarray) -> tuple[int, PointMoments]:
    """The number of unknowns, and the moments at the points."""
    basis, held = skfem.Basis(mesh, skfem.ElementTetP1()), mesh.boundary_nodes()
    field = sm.RandomField(KERNEL, sampling="nodes")
    load = sm.RandomLinearForm(lambda v, w: w.f * v).assemble(basis, f=field)
    u = sm.solve_moments(laplace.assemble(basis), load, D=held, method=method, tol=TOL)
    return int(basis.N) - len(held), PointMoments.of(u, points)


def rows(name: str, levels: Sequence[int], reference: int | None) -> Iterator[dict[str, Any]]:
    """One row for each level and one for the reference. Orders are from the row above, with h ~ N^(-1/3)."""
    mesh_of, points = {"dumbbell": dumbbell, "ball": ball}[name], quadrature_points(BODIES[name])
    exact = exact_moments(BODIES[name], KERNEL, points)
    sizes = exact.norms()
    finer = solve(mesh_of(reference), "lowrank", points) if reference else None

    def solutions() -> Iterator[tuple[int, PointMoments]]:
        yield from (solve(mesh_of(level), "hmatrix", points) for level in levels)
        if finer:
            yield finer

    last_unknowns, last_errors = np.nan, np.nan
    for unknowns, u in solutions():
        to_finer = (u - finer[1]).norms() if finer and u is not finer[1] else np.full(2, np.nan)
        errors = np.concatenate([to_finer / sizes, (u - exact).norms() / sizes])
        orders = 3 * np.log(last_errors / errors) / np.log(unknowns / last_unknowns)
        last_unknowns, last_errors = unknowns, errors
        row: dict[str, Any] = {"body": name, "unknowns": unknowns}
        titles = ["L² to finer", "W¹¹ to finer", "L² to exact", "W¹¹ to exact"]
        for title, error, order in zip(titles, errors, orders, strict=True):
            row[f"{title} (order)"] = _cell(error, order)
        yield row


def _cell(error: float, order: float) -> str:
    if np.isnan(error):
        return ""
    return f"{error:#.3g}" if np.isnan(order) else f"{error:#.3g} ({order:.2f})"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bodies", choices=BODIES, nargs="+", default=list(BODIES))
    parser.add_argument(
        "--levels",
        type=int,
        nargs="+",
        default=[4, 200, 1700, 13_000, 98_000],
        help="the dumbbell's unknowns",
    )
    parser.add_argument("--reference", type=int, default=750_000, help="the finer dumbbell; 0 for none")
    options = parser.parse_args()
    print_table(
        row
        for name in options.bodies
        for row in rows(name, options.levels, options.reference if name == "dumbbell" else None)
    )
