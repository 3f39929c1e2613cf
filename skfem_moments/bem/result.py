"""The moments of a single-layer potential and of its density."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arguments import real_array
from ..assembly.covariance import CovarianceOperator
from ..assembly.surface import Surface
from ..errors import AccuracyWarning, warn
from ..hmatrix import ClusterTree
from ..io.export import check_writable, save_cells
from ..moments.result import Moments
from ..moments.solve import solve_problem
from ..solvers.problem import Problem
from ..threads import worker_threads
from .approximation import Approximation
from .green import FundamentalSolution
from .potential import CellPotentials

_TIGHTENINGS = (1.0, 0.1, 0.01)
_POINTS_AT_ONCE, _ENTRIES_AT_ONCE = (128, 512), 2**24
_PROBES = 4
_SAFETY = 3.0
"""Other points may be further off than the probes."""
_CANCELLED = 1e-4
"""A variance below this share of what it would be if nothing cancelled counts as zero."""


@dataclass(frozen=True, eq=False)
class PointMoments:
    """The moments of the solution at points; `error_estimate` is relative to the largest variance."""

    mean: np.ndarray
    variance: np.ndarray
    error_estimate: float

    @property
    def std(self) -> np.ndarray:
        return np.sqrt(self.variance)


class BoundaryMoments:
    """The solution `u(x) = ∫ Φ(x, y) ρ(y) dy`, as `solve_boundary_moments` returns it."""

    def __init__(
        self,
        surface: Surface,
        green: FundamentalSolution,
        mean: np.ndarray,
        load: CovarianceOperator,
        tol: float,
    ) -> None:
        self.surface = surface
        self._green, self._mean, self._load, self._tol = green, mean, load, tol
        self._approximations: dict[float, Approximation] = {}
        if (error := self._approximation(_TIGHTENINGS[0]).quadrature_error) > tol:
            warn(
                f"Some entries of the single-layer matrix are only accurate to {error:.1e}, above "
                f"tol={tol:g}. Use cells that are smaller, less slender or less warped, or a larger tol.",
                AccuracyWarning,
            )

    def at(self, points: Any) -> PointMoments:
        """Return the moments at `points` of shape `(3, ...)`: inside, outside or on the surface.

        The variance is within `tol` of the largest among them. Many points at once cost far less than one
        at a time.
        """
        points = real_array("points", points)
        if points.shape[:1] != (3,):
            raise ValueError(f"points must have shape (3, n), with one column per point, not {points.shape}")
        x, shape = points.reshape(3, -1), points.shape[1:]
        if not x.size:
            return PointMoments(np.zeros(shape), np.zeros(shape), 0.0)
        (mean, variance), error = self._within_tol(partial(self._evaluate, x), self._tol, "at these points")
        return PointMoments(mean.reshape(shape), np.maximum(variance, 0.0).reshape(shape), error)

    @cached_property
    def density(self) -> Moments:
        """The moments of ρ, one value per cell. `S C_ρ Sᵀ = C_f` is solved when they are first asked for."""
        system, error = self._within_tol(self._check_for_density, self._tol / 2, "of the density")
        problem = Problem(system, self._load, self._tol / 2, np.zeros(self.surface.N, dtype=int))
        density = solve_problem(problem, "auto", self._mean, writer=partial(_write_cells, self.surface))
        density.error_estimate += error
        return density

    def save(self, path: str | os.PathLike[str], **fields: dict[str, Any]) -> None:
        """Write the density's `mean`, `variance` and `std` as cell fields; see `Moments.save`."""
        check_writable(path)
        self.density.save(path, **fields)

    def __repr__(self) -> str:
        return f"BoundaryMoments on {self.surface!r}\n  S: {self._approximation(_TIGHTENINGS[0]).system.A!r}"

    def _approximation(self, tightening: float) -> Approximation:
        if tightening not in self._approximations:
            corners, tol = self.surface.p[:, self.surface.t.T], tightening * self._tol
            with worker_threads():
                self._approximations[tightening] = Approximation(corners, self._green, self._load, tol)
        return self._approximations[tightening]

    def _within_tol(
        self, compute: Callable[[Approximation], tuple[Any, float]], tol: float, where: str
    ) -> tuple[Any, float]:
        """Compute a result and its error with ever more accurate matrices, until it meets `tol`."""
        for tightening in _TIGHTENINGS:
            with worker_threads():
                result, error = compute(self._approximation(tightening))
            if error <= tol:
                return result, error
        warn(
            f"tol={self._tol:g} was not reached: the error of the variance {where} is estimated at "
            f"{error:.2g} of its largest value. Accept a larger tol.",
            AccuracyWarning,
        )
        return result, error

    def _evaluate(self, x: np.ndarray, matrices: Approximation) -> tuple[np.ndarray, float]:
        """Return the mean and the variance at `x`, and the error that a few of the points show."""
        density = matrices.solve(self._mean)
        mean, variance, peaks = np.empty((3, x.shape[1]))
        # Beyond a quarter of the cells, compressing a group of points costs more than it saves.
        step = int(np.clip(min(self.surface.N // 4, _ENTRIES_AT_ONCE // self.surface.N), *_POINTS_AT_ONCE))
        order = ClusterTree.geometric(x, step).order
        for group in np.array_split(order, -(-len(order) // step)):
            P = matrices.potentials(x[:, group])
            mean[group], variance[group] = P @ density, matrices.variances(P)
            peaks[group] = (P / self.surface.areas).max(axis=1)
        # The largest variances, the points closest to the surface, and some from everywhere.
        spread = order[np.linspace(0, len(order) - 1, _PROBES).astype(int)]
        probes = np.unique([*np.argsort(variance)[-_PROBES:], *np.argsort(peaks)[-_PROBES:], *spread])
        P = CellPotentials(matrices.corners, self._green, matrices.tol / 100)(x[:, probes])
        exact, errors, bounds = matrices.checked_variances(P)
        scale = max(variance.max(), _CANCELLED * bounds.max(), np.finfo(float).tiny)
        if min(variance.min(), exact.min()) < -max(
            10 * self._tol * scale, 1e-8 * bounds.max(), 3 * errors.max()
        ):
            raise ValueError(
                f"A variance came out as {variance.min():.3g}: the kernel is not positive semidefinite"
            )
        return np.array([mean, variance]), float(
            (_SAFETY * abs(variance[probes] - exact) + errors).max() / scale
        )

    def _check_for_density(self, matrices: Approximation) -> tuple[Any, float]:
        """Return `S`, and what its errors do to the variance in the cells where ρ is largest."""
        noise = np.random.default_rng(0).standard_normal((self.surface.N, 2 * _PROBES))
        samples = matrices.solve(noise * np.sqrt(abs(self._load.diagonal()))[:, None])
        probes = np.argsort(np.linalg.norm(samples, axis=1))[-2 * _PROBES :]
        exact, errors, _ = matrices.checked_variances(1.0 * (probes[:, None] == np.arange(self.surface.N)))
        return matrices.system, float(errors.max() / max(exact.max(), np.finfo(float).tiny))


def _write_cells(
    surface: Surface, density: Moments, path: Any, point_data: Any = None, cell_data: Any = None
) -> None:
    fields = {"mean": density.mean, "variance": density.variance, "std": density.std}
    if taken := sorted(fields.keys() & (cell_data or {})):
        raise ValueError(f"cell_data must not use the names {taken}")
    save_cells(path, surface.p, surface.t, point_data=point_data, cell_data=fields | dict(cell_data or {}))
