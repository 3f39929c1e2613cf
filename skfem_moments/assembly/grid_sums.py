"""A cheap approximation of `K(x, x) W`: the weights are moved to a regular grid, and the sums moved back."""

import numpy as np
from scipy import sparse

from ..kernels import Kernel
from ..slicing import slices
from ..threads import parallel_map
from . import kernel_sums

_STENCIL = 4  # cubic interpolation
_POINTS_AT_ONCE = 2**14


def product_on_grid(kernel: Kernel, x: np.ndarray, W: np.ndarray, cells: int) -> np.ndarray:
    """Approximate `K(x, x) W` on a grid of which about `cells` cells hold points, at a cost of `cells²`."""
    lower, extents = x.min(axis=1, keepdims=True), np.ptp(x, axis=1)
    intervals = _intervals(x - lower, extents, cells)
    steps = np.where(extents > 0, extents / np.maximum(intervals, 1), 1.0)[:, None]
    shape = tuple(intervals + 1)
    local = (x - lower) / steps
    # Stencils at the edge are shifted inward: a custom kernel need not be defined outside.
    widths = np.minimum(intervals + 1, _STENCIL)
    first = np.clip(np.floor(local).astype(int) - 1, 0, (intervals + 1 - widths)[:, None])
    corners, corner_of = np.unique(np.ravel_multi_index(tuple(first), shape), return_inverse=True)
    offsets = np.asarray(np.ravel_multi_index(tuple(np.indices(widths).reshape(len(x), -1)), shape))
    nodes, stencils = np.unique(corners[:, None] + offsets, return_inverse=True)

    def interpolation(some: slice) -> sparse.csr_array:
        values: np.ndarray = np.ones((some.stop - some.start, 1))
        for axis, width in enumerate(widths):
            t = local[axis, some] - first[axis, some]
            values = (values[:, :, None] * _lagrange(t, width)[:, None, :]).reshape(t.size, -1)
        starts = np.arange(len(values) + 1) * len(offsets)
        return sparse.csr_array(
            (values.ravel(), stencils[corner_of[some]].ravel(), starts), (len(values), len(nodes))
        )

    pieces = slices(len(W), _POINTS_AT_ONCE)
    on_grid = sum(parallel_map(lambda some: interpolation(some).T @ W[some], pieces), np.zeros(1))
    sums = kernel_sums.product(kernel, lower + steps * np.array(np.unravel_index(nodes, shape)), on_grid)
    return np.vstack(parallel_map(lambda some: interpolation(some) @ sums, pieces))


def _intervals(x: np.ndarray, extents: np.ndarray, cells: int) -> np.ndarray:
    """Intervals per axis of a grid with nearly cubic cells, of which about `cells` are occupied."""
    sample = x[:, :: max(x.shape[1] // (8 * cells), 1)]
    intervals, along_longest = np.zeros(len(x), dtype=int), float(_STENCIL - 1)
    while extents.any() and along_longest ** len(x) < 2**50:
        intervals = np.where(extents > 0, np.maximum(along_longest * extents / extents.max(), 3), 0).astype(
            int
        )
        cell = (sample * (intervals / np.where(extents > 0, extents, 1.0))[:, None]).astype(int)
        occupied = len(np.unique(np.ravel_multi_index(tuple(cell), tuple(intervals + 1))))
        if occupied >= 0.8 * cells:
            break
        along_longest *= max((cells / occupied) ** (1 / len(x)), 1.1)
    return intervals


def _lagrange(t: np.ndarray, count: int) -> np.ndarray:
    """The Lagrange polynomials of the nodes 0 … count - 1 at `t`, as columns."""
    return np.vander(t, count) @ np.linalg.inv(np.vander(np.arange(float(count))))
