"""Boundary elements: convergence and speed.

python -m benchmarks.boundary_elements convergence --levels 3 4 5
python -m benchmarks.boundary_elements volume --levels 2 3 4
python -m benchmarks.boundary_elements speed --levels 5 6

At level j a sphere or cube has 6·4^j quadrilaterals.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from skfem import Basis, ElementTetP1, MeshHex, MeshTet
from skfem.models.poisson import laplace

import skfem_moments as sm
from meshes.sphere import cubed_sphere

from .measure import Row, in_new_process, in_time_units, median_run, print_table

Function = Callable[[np.ndarray], np.ndarray]
ROUGH = sm.RandomField(sm.Exponential(1.0), mean=1.0)


def spherical_harmonic(x: np.ndarray) -> np.ndarray:
    """Y₂⁰ as a harmonic polynomial: flat cells leave the sphere, and there `3z² - 1` is something else."""
    return np.sqrt(5 / (16 * np.pi)) * (2 * x[2] ** 2 - x[0] ** 2 - x[1] ** 2)


def saddle(x: np.ndarray) -> np.ndarray:
    return 4 * x[0] ** 2 - 3 * x[1] ** 2 - x[2] ** 2


def point_source(x: np.ndarray) -> np.ndarray:
    return 1 / (4 * np.pi * np.sqrt((x[0] - 0.2) ** 2 + (x[1] + 0.1) ** 2 + (x[2] - 0.3) ** 2))


def cube(level: int) -> sm.Surface:
    """The surface of [-1/2, 1/2]³."""
    return sm.Surface.from_boundary(MeshHex.init_tensor(*[np.linspace(-0.5, 0.5, 2**level + 1)] * 3))


def graded_cube(level: int) -> sm.Surface:
    """The same with cells that shrink toward the edges, where the density is singular."""
    uniform = cube(level)
    return sm.Surface(0.3 * uniform.p + 0.35 * np.sin(np.pi * uniform.p), uniform.t)


def shell(inner: float, outer: float, count: int, norm: float = 2) -> np.ndarray:
    """Points between two spheres (or cubes, in the maximum norm); a quarter of them lie on each."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, count))
    radii = np.cbrt(inner**3 + (outer**3 - inner**3) * rng.uniform(-0.5, 1.5, count).clip(0, 1))
    return x * radii / np.linalg.norm(x, norm, axis=0)


CASES = {
    "Y₂⁰ in the sphere": (cubed_sphere, spherical_harmonic, shell(0, 0.9, 2000)),
    "4x² - 3y² - z² in the cube": (cube, saddle, shell(0, 0.4, 2000, np.inf)),
    "the same, graded cells": (graded_cube, saddle, shell(0, 0.4, 2000, np.inf)),
    "point source outside the sphere": (cubed_sphere, point_source, shell(1.1, 3, 2000)),
}


def variance_error(
    surface: sm.Surface, solution: Function, points: np.ndarray, tol: float = 1e-5, **equation: Any
) -> float:
    """The largest error of the variance for data with the correlation `solution ⊗ solution`."""
    kernel = sm.CustomKernel(lambda x, y: solution(x) * solution(y))
    u = sm.solve_boundary_moments(surface, sm.RandomField(kernel), tol=tol, **equation)
    return float(abs(u.at(points).variance - solution(points) ** 2).max())


def convergence_rows(levels: list[int]) -> Iterator[Row]:
    for name, (surface, solution, points) in CASES.items():
        errors = {f"{6 * 4**j:,} cells": variance_error(surface(j), solution, points) for j in levels}
        first, *_, last = errors.values()
        largest = float((solution(points) ** 2).max())
        order = float(np.log2(first / last) / (levels[-1] - levels[0]))
        yield {"solution": name, "largest variance": largest, **errors, "mean order": order}


def difference_from_finite_elements(level: int) -> float:
    """The largest relative difference of the variance at 27 vertices inside a cube of tetrahedra."""
    mesh = MeshTet.init_tensor(*[np.linspace(0, 1, 2**level + 1)] * 3)
    basis, points = Basis(mesh, ElementTetP1()), 0.25 + 0.25 * np.indices((3, 3, 3)).reshape(3, -1)
    by_volume = sm.solve_moments(laplace.assemble(basis), None, x=ROUGH, D=basis.get_dofs())
    by_surface = sm.solve_boundary_moments(sm.Surface.from_boundary(mesh), ROUGH).at(points)
    return float(abs(basis.probes(points) @ by_volume.variance / by_surface.variance - 1).max())


def speed_row(level: int) -> Row:
    surface, points = cubed_sphere(level), shell(0.1, 0.99, 1000)
    run = median_run(lambda: sm.solve_boundary_moments(surface, ROUGH).at(points))
    estimate = f"{run.result.error_estimate:.0e}"
    return {"cells": surface.N, "T": run.seconds, "GB": run.gigabytes, "estimate": estimate}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("table", choices=["convergence", "volume", "speed"])
    parser.add_argument("--levels", type=int, nargs="+", default=[3, 4, 5])
    options = parser.parse_args()
    tables = {
        "convergence": convergence_rows(options.levels),
        "volume": (
            {"cells per side": 2**j, "difference": difference_from_finite_elements(j)} for j in options.levels
        ),
        "speed": in_time_units(in_new_process(speed_row, level) for level in options.levels),
    }
    print_table(tables[options.table])
