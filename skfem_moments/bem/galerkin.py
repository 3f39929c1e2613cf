"""Entries `S_ij = ∬ Φ(x, y)` of the single-layer matrix, for one constant per cell."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..assembly.gauss_rules import gauss_rule
from ..runtime.memory import require_memory
from ..runtime.slicing import TILE, slices
from ..runtime.threads import parallel_map
from .close_pairs import close_entries
from .green import FundamentalSolution

_MAX_ORDER = 8
"""Pairs that need a higher Gauss order are cheaper as close pairs."""
_MAX_REACH = 12
"""The radius of the near field, in radii of a cell, beyond which a higher order for all pairs is cheaper."""
_BYTES_PER_PAIR = 150
"""The check of memory allows so much for the indices, orders and value of a pair of near cells."""


class GalerkinEntries:
    """The entries to a relative `accuracy`: those of near pairs are stored, one Gauss rule gives the rest.

    `corners` is `(3, N, 3 or 4)`. If `only` some cells are named, just their rows may be asked for.
    `error` exceeds `accuracy` if some pair of cells could not be resolved.
    """

    def __init__(
        self, corners: np.ndarray, green: FundamentalSolution, accuracy: float, only: np.ndarray | None = None
    ) -> None:
        self.corners, self.green, self.accuracy = corners, green, accuracy
        self.centers, self.radii = green.balls(corners)
        for order in range(2, _MAX_ORDER + 1):
            reach = self._reach(order)
            if np.median(reach / self.radii) <= _MAX_REACH:
                break
        points, weights = gauss_rule(corners, order)
        self._points, self._weights = np.moveaxis(green.stretched(points), 0, 2).copy(), weights
        self._near, self.error = self._near_field(*self._pairs_within(reach + self.radii, only), order)

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the block of the matrix that two index arrays select."""
        if len(rows) > len(columns):
            return self(columns, rows).T
        block, q = np.empty((len(rows), len(columns))), self._weights.shape[1]
        width = max(min(len(columns), TILE // q**2), 1)
        height = max(TILE // (q**2 * width), 1)
        with np.errstate(divide="ignore", invalid="ignore"):  # A cell's own entry is overwritten below.
            for j in slices(len(columns), width):
                y = self._points[columns[j]].swapaxes(0, 1).reshape(-1, 3)
                y_weights = self._weights[columns[j]].T
                for i in slices(len(rows), height):
                    x, x_weights = self._points[rows[i]], self._weights[rows[i], None]
                    values = self.green.profile(cdist(x.reshape(-1, 3), y)).reshape(len(x), q, -1)
                    values = (x_weights @ values).reshape(len(x), q, -1)
                    np.einsum("iqj,qj->ij", values, y_weights, out=block[i, j])
        near = self._near[rows][:, columns]
        block[np.repeat(np.arange(len(rows)), np.diff(near.indptr)), near.indices] = near.data
        block *= self.green.factor
        return block

    def diagonal(self) -> np.ndarray:
        return self._near.diagonal() * self.green.factor

    def _resolves(self, order: int, radius: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """Whether a Gauss rule will do. Entries that the reaction has damped need less relative accuracy."""
        damping = np.exp(-self.green.decay * np.maximum(distance - radius, 0.0))
        return np.minimum(self.green.gauss_error(order, radius, distance), 1.0) * damping <= self.accuracy

    def _reach(self, order: int) -> np.ndarray:
        """The distance from each cell's center beyond which a Gauss rule will do."""
        reach = self.radii.copy()
        while not (resolved := self._resolves(order, self.radii, reach)).all():
            reach[~resolved] *= 1.05
        return reach

    def _near_field(self, i: np.ndarray, j: np.ndarray, far_order: int) -> tuple[sparse.csr_array, float]:
        distances = np.linalg.norm(self.centers[:, i] - self.centers[:, j], axis=0)
        orders = np.full((2, len(i)), _MAX_ORDER + 1)
        for needed, cell, source in zip(orders, (i, j), (j, i), strict=True):
            radius, distance = self.radii[cell], distances - self.radii[source]
            for order in range(_MAX_ORDER, far_order - 1, -1):
                needed[self._resolves(order, radius, distance)] = order
        orders[:, orders.max(axis=0) > _MAX_ORDER] = _MAX_ORDER + 1
        kinds, kind = np.unique(orders[0] * 100 + orders[1], return_inverse=True)
        batches = []
        for number in range(len(kinds)):
            pairs = np.flatnonzero(kind == number)
            first, second = orders[:, pairs[0]]
            size = 1024 if first > _MAX_ORDER else 2 * TILE // (first * second) ** 2
            batches += [pairs[some] for some in slices(len(pairs), size)]
        results = parallel_map(partial(self._integrate, i, j, orders), batches)
        values = np.empty(len(i))
        values[np.concatenate(batches)] = np.concatenate([values for values, _ in results])
        mirrored = i != j
        positions = np.append(i, j[mirrored]), np.append(j, i[mirrored])
        near = sparse.csr_array((np.append(values, values[mirrored]), positions), shape=2 * self.radii.shape)
        return near, max(error for _, error in results)

    def _pairs_within(self, reach: np.ndarray, only: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Each pair, once, in which one cell's center is within the reach of the other."""
        if only is None:
            i, j = self._neighbors(reach)
        else:
            distances = cdist(self.centers.T[only], self.centers.T)
            row, j = np.nonzero(distances <= np.maximum(reach[only, None], reach))
            i = only[row]
        return np.divmod(np.unique(np.minimum(i, j) * len(reach) + np.maximum(i, j)), len(reach))

    def _neighbors(self, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tree = KDTree(self.centers.T)
        counts = tree.query_ball_point(tree.data, reach, return_length=True)
        require_memory(
            _BYTES_PER_PAIR * counts.sum(),
            "The near field of the single-layer matrix",
            "Use a surface with fewer or less slender cells, or a larger tol.",
        )
        neighbors = tree.query_ball_point(tree.data, reach)
        return np.repeat(np.arange(len(reach)), counts), np.concatenate(neighbors)

    def _integrate(
        self, i: np.ndarray, j: np.ndarray, orders: np.ndarray, pairs: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """Integrate over pairs of cells that need the same Gauss orders."""
        first, second = self.corners[:, i[pairs]], self.corners[:, j[pairs]]
        x_order, y_order = orders[:, pairs[0]]
        if x_order > _MAX_ORDER:
            return close_entries(first, second, self.green, self.accuracy)
        x, x_weights = gauss_rule(first - first[..., :1], x_order)
        y, y_weights = gauss_rule(second - first[..., :1], y_order)
        x, y = self.green.stretched(x), self.green.stretched(y)
        # |x - y|² as one product of small matrices; the cells are apart, so little cancels.
        left = np.stack([*x, (x * x).sum(axis=0), np.ones_like(x_weights)], axis=2)
        right = np.stack([*(-2 * y), np.ones_like(y_weights), (y * y).sum(axis=0)], axis=1)
        r = left @ right
        values = self.green.profile(np.sqrt(r, out=r))
        return (x_weights[:, None] @ values @ y_weights[..., None]).ravel(), 0.0
