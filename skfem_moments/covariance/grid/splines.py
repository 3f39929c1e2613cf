"""Quadratic B-splines on a regular grid around a field's points."""

from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse

from ...runtime.indices import index_type
from ...runtime.slicing import POINTS_PER_TASK, slices
from ...runtime.threads import parallel_map


class SplineGrid:
    """A box around the points, with `cells[i]` cells along the unit vector `axes[i]`.

    Only the nodes whose splines touch a point are kept. Row `i` of `steps` leads from a node to the next
    along axis `i`, and `nodes` holds their integer coordinates in a box of the given `shape`.
    """

    def __init__(self, points: np.ndarray, axes: np.ndarray, cells: np.ndarray) -> None:
        local = axes @ (points - points[:, :1])
        local -= local.min(axis=1, keepdims=True)
        widths = local.max(axis=1) / cells
        local /= widths[:, None]
        corners = np.minimum(local.astype(np.intp), cells[:, None] - 1)
        self._cells = cells
        self._first_point = points[:, :1].copy(), local[:, :1].copy()
        self.steps = axes * widths[:, None]
        self.shape = tuple(int(count) + 2 for count in cells)
        self._offsets = local - corners
        occupied, self._cell_of = _numbered(np.ravel_multi_index(tuple(corners), self.shape))
        stencil = np.ravel_multi_index(tuple(np.indices((3,) * len(axes)).reshape(len(axes), -1)), self.shape)
        used, numbers = _numbered((occupied[:, None] + stencil).ravel())
        self._stencils = numbers.reshape(len(occupied), -1)
        self.nodes = np.array(np.unravel_index(used, self.shape))
        self.size = len(used)

    def splines(self, some: slice | np.ndarray = slice(None)) -> sparse.csr_array:
        """Return `S`, the splines' values with a row for each of `some` points and a column for each node."""
        return self._on_stencils(self._values(some), self._cell_of[some])

    def transposed_product(self, W: np.ndarray) -> np.ndarray:
        """Return `Sᵀ W` without holding all of `S`."""
        return self.sum_over_points(lambda some: W[some])

    def sum_over_points(self, weights: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return `Sᵀ W`, where `weights` gives rows of `W`."""

        def partial_sum(pieces: list[slice]) -> np.ndarray:
            return reduce(np.add, (self.splines(some).T @ weights(some) for some in pieces))

        pieces = slices(len(self._cell_of), POINTS_PER_TASK)
        # There are few tasks, because each holds a result of its own.
        return reduce(np.add, parallel_map(partial_sum, [pieces[i::4] for i in range(min(len(pieces), 4))]))

    def product(self, Z: np.ndarray) -> np.ndarray:
        """Return `S Z` without holding all of `S`."""
        pieces = slices(len(self._cell_of), POINTS_PER_TASK)
        return np.vstack(parallel_map(lambda some: self.splines(some) @ Z, pieces))

    def points_by_cell(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield for each cell the numbers of its points and of its nodes, and that block of `S`."""
        order = self._order_by_cell()
        for some in slices(len(order), POINTS_PER_TASK):  # A cell at the cut comes in two parts.
            members = order[some]
            cells, values = self._cell_of[members], self._values(members)
            for start, stop in pairwise([*np.flatnonzero(np.diff(cells, prepend=-1)), len(cells)]):
                yield members[start:stop], self._stencils[cells[start]], values[start:stop]

    def on_nodes(self, B: sparse.csr_array) -> sparse.csr_array:
        """Return `B S`. The points of one cell share their nodes, so they are summed as dense rows first."""
        order = self._order_by_cell()
        by_point = sparse.csr_array(B.T)

        def of_points(some: np.ndarray) -> sparse.coo_array:
            part = sparse.csr_array(by_point[some].T)  # Now the entries of each row are sorted by cell.
            cells = self._cell_of[some][part.indices]
            is_first = np.ones(part.nnz + 1, dtype=bool)
            np.not_equal(cells[1:], cells[:-1], out=is_first[1:-1])
            is_first[part.indptr] = True
            starts = np.flatnonzero(is_first).astype(part.indptr.dtype)
            count = len(starts) - 1
            runs = sparse.csr_array((part.data, part.indices, starts), (count, len(some)))
            sums = self._on_stencils(runs @ self._values(some), cells[starts[:-1]])
            first_runs = np.searchsorted(starts, part.indptr).astype(starts.dtype)
            entries = np.ones(count), np.arange(count, dtype=starts.dtype), first_runs
            return (sparse.csr_array(entries, (B.shape[0], count)) @ sums).tocoo()

        size = max(POINTS_PER_TASK, B.shape[0] // 4)
        parts = parallel_map(of_points, [order[some] for some in slices(len(order), size)])
        data, rows, columns = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("data", "row", "col")
        )
        return sparse.csr_array((data, (rows, columns)), (B.shape[0], self.size))

    def _order_by_cell(self) -> np.ndarray:
        # NumPy sorts numbers of 16 bits in linear time.
        return np.argsort(self._cell_of.astype(np.min_scalar_type(len(self._stencils))), kind="stable")

    def _values(self, some: slice | np.ndarray) -> np.ndarray:
        offsets = self._offsets[:, some]
        values = np.ones((1, offsets.shape[1]))
        for axis, t in enumerate(offsets):
            along_axis = self._along_axis(axis, t, some)
            values = (values[:, None] * along_axis).reshape(3 * len(values), -1)
        return np.ascontiguousarray(values.T)

    def _along_axis(self, axis: int, t: np.ndarray, some: slice | np.ndarray) -> np.ndarray:
        """The weights of a cell's three nodes, for points at the places `t` from 0 to 1 within it."""
        return np.array([(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2])

    def _on_stencils(self, values: np.ndarray, cells: np.ndarray) -> sparse.csr_array:
        starts = np.arange(len(cells) + 1, dtype=index_type(values.size)) * values.shape[1]
        return sparse.csr_array(
            (values.ravel(), self._stencils.take(cells, axis=0).ravel(), starts), (len(cells), self.size)
        )


class InterpolationGrid(SplineGrid):
    """The same with quadratic interpolation in place of splines, so that `G` is the kernel at the nodes.

    The nodes are the centres of the cells. The outermost lie on the faces of the box and not beyond them,
    where the user's function may be no covariance.
    """

    def locations(self) -> np.ndarray:
        """Return the coordinates of the nodes."""
        point, place = self._first_point
        return point + self.steps.T @ (np.clip(self.nodes - 0.5, 0, self._cells[:, None]) - place)

    def _along_axis(self, axis: int, t: np.ndarray, some: slice | np.ndarray) -> np.ndarray:
        cell = self.nodes[axis, self._stencils[self._cell_of[some], 0]]
        a, b, c = np.where(cell > 0, -0.5, 0.0), 0.5, np.where(cell < self._cells[axis] - 1, 1.5, 1.0)
        others = (a, b, c), (b, c, a), (c, a, b)
        return np.array([(t - q) * (t - r) / ((p - q) * (p - r)) for p, q, r in others])


def _numbered(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique(keys, return_inverse=True)`, without sorting where the keys are dense."""
    if keys.max() > 16 * len(keys):
        distinct, numbers = np.unique(keys, return_inverse=True)
        return distinct, numbers.astype(np.int32)
    is_used = np.zeros(keys.max() + 1, dtype=bool)
    is_used[keys] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[keys]
