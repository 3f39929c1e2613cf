"""Quadratic forms `gᵀ C g` as those of an approximation, plus a sample of what that misses.

The difference is a sum over rows. It is estimated from exact rows that are drawn with known chances, so the
estimate has no bias and tells its own standard error (Horvitz and Thompson).
"""

from typing import Protocol

import numpy as np

from ..kernels import Kernel
from ..runtime.slicing import POINTS_PER_TASK, slices
from ..runtime.threads import parallel_map
from . import kernel_sums
from .grid.coarse_kernel import CoarseKernel, coarse_kernel
from .grid.stationarity import covariogram_of

EXACT_POINTS = 4000
"""Up to so many points, the whole sum is quicker than setting up a grid."""
_FIRST_ENTRIES, _FEWEST_ROWS, _MOST_FIRST_ROWS = 3e7, 64, 384
"""The first exact rows take about so many kernel values, 0.15 s. Fewer rows would not tell their error."""
_GROWTH = 2.5
"""A refinement takes so many times the rows and the nodes, which about halves the noise."""


class Weights(Protocol):
    """A matrix with a row for each point, which may be too large to be held at once."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice | np.ndarray, /) -> np.ndarray: ...


class RowSample:
    """Rows drawn independently, in proportion to their `shares`. A larger sample holds the smaller."""

    def __init__(self, shares: np.ndarray) -> None:
        self._shares = shares / (shares.sum() or 1.0)
        self._lots = np.random.default_rng(len(shares)).random(len(shares))
        self.count = 0.0
        self.chances = np.zeros(len(shares))
        self.rows = np.zeros(0, dtype=np.intp)

    def grow(self, count: float) -> np.ndarray:
        """Raise the sample to about `count` rows, and return those that are appended to `rows`."""
        before, self.count = self.chances, max(count, self.count)
        self.chances = self.count * self._shares
        self.chances[self.chances >= 0.25] = 1.0  # Rows that matter so much are too few to leave to chance.
        new = np.flatnonzero((self._lots < self.chances) & (self._lots >= before))
        self.rows = np.concatenate([self.rows, new])
        return new

    def total(self, summands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the sums over all rows and their standard errors, given the summands in `rows`."""
        chances = self.chances[self.rows, None]
        terms = summands / chances
        return terms.sum(axis=0), np.hypot.reduce(terms * np.sqrt(1 - chances), axis=0, initial=0.0)


class KernelForms:
    """The `values` of `wᵀ K w` for each column `w` of `W`, and their standard errors, the `noise`."""

    def __init__(self, kernel: Kernel, points: np.ndarray, W: Weights) -> None:
        self._kernel, self._points, self._W = kernel, points, W
        count, self._effort = points.shape[1], 1.0
        self._pieces = slices(count, POINTS_PER_TASK)
        self._deviations = np.sqrt(np.maximum(kernel.diagonal(points), 0.0))
        sums = parallel_map(lambda some: self._deviations[some] @ abs(W[some]), self._pieces)
        self.bounds = np.sum(sums, axis=0) ** 2
        """The values if nothing cancelled: the scale of their rounding errors."""
        self.values, self.noise = np.zeros(W.shape[1]), np.zeros(W.shape[1])
        self.is_exact = not self.bounds.any()
        if self.is_exact:
            return
        self._covariogram = covariogram_of(kernel, points) if count > EXACT_POINTS else None
        coarse = coarse_kernel(kernel, self._covariogram, points, 1.0) if count > EXACT_POINTS else None
        if coarse is None and count <= 4 * EXACT_POINTS:
            self._sum_exactly()
            return
        self._misfit = self._deviations**2 if coarse is None else coarse.misfit
        self._units = np.sqrt(np.where(self.bounds > 0, self.bounds, 1.0))
        self._lost = sum(
            parallel_map(lambda some: self._misfit[some] @ self._scaled(some) ** 2, self._pieces)
        )
        self._sample, self._exact_rows = RowSample(self._shares()), np.zeros((0, W.shape[1]))
        self._estimate(coarse, float(np.clip(_FIRST_ENTRIES / count, _FEWEST_ROWS, _MOST_FIRST_ROWS)))

    def refine(self) -> None:
        """Reduce the noise to about half. Repeats end at the exact values."""
        if self.is_exact:
            return
        self._effort *= _GROWTH
        if 6 * _GROWTH * self._sample.count > self._points.shape[1]:  # The whole sum uses each value twice.
            self._sum_exactly()
        else:
            coarse = coarse_kernel(self._kernel, self._covariogram, self._points, self._effort)
            self._estimate(coarse, _GROWTH * self._sample.count)

    def _sum_exactly(self) -> None:
        W = np.asarray(self._W[:], dtype=float)
        self.values = np.einsum("ij,ij->j", W, kernel_sums.product(self._kernel, self._points, W))
        self.noise, self.is_exact = np.zeros(len(self.values)), True

    def _scaled(self, some: slice) -> np.ndarray:
        return self._W[some] / self._units

    def _shares(self) -> np.ndarray:
        """Half of the rows follow the weights, and half what the grid loses of each point's own variance."""
        per_lost = np.divide(1.0, self._lost, out=np.zeros_like(self._lost), where=self._lost > 0)

        def shares(some: slice) -> np.ndarray:
            W = abs(self._scaled(some))
            return self._deviations[some] * W.sum(axis=1) + self._misfit[some] * (
                np.square(W, out=W) @ per_lost
            )

        return np.concatenate(parallel_map(shares, self._pieces))

    def _estimate(self, coarse: CoarseKernel | None, row_count: float) -> None:
        x = self._points[:, self._sample.grow(row_count)]

        def exact_sums(some: slice) -> np.ndarray:
            return kernel_sums.rectangular_product(self._kernel, x, self._points[:, some], self._W[some])

        self._exact_rows = np.vstack([self._exact_rows, sum(parallel_map(exact_sums, self._pieces))])
        rows, missed, on_grid = self._sample.rows, self._exact_rows, 0.0
        if coarse is not None:
            Z = coarse.grid.sum_over_points(self._W.__getitem__)
            GZ = coarse.core_product(Z)
            missed, on_grid = missed - coarse.grid.splines(rows) @ GZ, np.einsum("ij,ij->j", Z, GZ)
        W = self._W[rows] / self._units
        summands, own = W * missed / self._units, self._misfit[rows, None] * W**2
        # Under a stationary kernel all points miss a like part of their own variance, so it can be fitted.
        trust = own * ((1 - self._sample.chances[rows]) / self._sample.chances[rows] ** 2)[:, None]
        slope = 0.0 if self._covariogram is None else np.vdot(trust, summands) / (np.vdot(trust, own) or 1.0)
        correction, noise = self._sample.total(summands - slope * own)
        self.values = on_grid + (correction + slope * self._lost) * self._units**2
        self.noise = noise * self._units**2
        if self._covariogram is None:
            self.noise = np.maximum(self.noise, self._unseen_noise())

    def _unseen_noise(self) -> np.ndarray:
        """The sample knows nothing of a rough spot in which it has no row, but the misfit does."""
        chances = self._sample.chances
        factors = self._misfit * np.sqrt(np.divide(1 - chances, chances, out=0 * chances, where=chances > 0))

        def squares(some: slice) -> np.ndarray:
            lost = factors[some, None] * self._scaled(some) ** 2
            return np.einsum("ij,ij->j", lost, lost)

        return self.bounds * np.sqrt(sum(parallel_map(squares, self._pieces)))
