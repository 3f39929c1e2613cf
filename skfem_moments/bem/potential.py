"""The single-layer potential of each cell at arbitrary points, however close to the surface."""

import numpy as np
from scipy.spatial.distance import cdist

from ..assembly.gauss_rules import gauss_rule
from ..runtime.slicing import TILE, slices
from ..runtime.threads import parallel_map
from .green import FundamentalSolution

_POINTS_PER_TASK = 32
"""A thread takes so many points at once, which leaves a tile long rows."""
_MAX_FAR_ORDER = 8
"""The rule for all cells has at most this Gauss order. Cells that need more are cut into pieces."""
_NEAR_FRACTION = 0.02
"""About this share of the cells may be too near a point for that rule. A smaller one raises its order."""
_NEGLIGIBLE_DECAY = 40.0
"""Over so many decay lengths the potential falls by 4e-18, which is below rounding."""


class CellPotentials:
    """The matrix `P` with entries `∫_cell Φ(point, y) dy`, each to a relative `accuracy`.

    `corners` is `(3, N, 3 or 4)`. The potential is continuous, so points may lie on the surface.
    """

    def __init__(self, corners: np.ndarray, green: FundamentalSolution, accuracy: float) -> None:
        self.corners, self.green, self.accuracy = corners, green, accuracy
        self._centers, self._radii = green.balls(corners)
        # One rule for all cells but the few that are near a point, and a higher one for their pieces.
        typical = np.median(self._radii)
        near = typical * max(np.sqrt(_NEAR_FRACTION * len(self._radii)), 4.0)
        orders = range(2, _MAX_FAR_ORDER + 1)
        self._order = next((n for n in orders if green.gauss_error(n, typical, near) <= accuracy), orders[-1])
        self._near_order = max(int(np.ceil(-np.log10(accuracy))), 3)
        points, self._weights = gauss_rule(corners, self._order)
        self._points = np.ascontiguousarray(green.stretched(points).reshape(3, -1).T)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Return the rows for `points`, `(3, m)`, as an `(m, N)` array."""
        rows = np.empty((points.shape[1], len(self._radii)))
        tasks = slices(len(rows), _POINTS_PER_TASK)
        parallel_map(lambda task: self._fill(rows[task], points[:, task]), tasks)
        return rows

    def _fill(self, rows: np.ndarray, points: np.ndarray) -> None:
        x, q = self.green.stretched(points).T, self._weights.shape[1]
        width = TILE // (len(x) * q)
        with np.errstate(divide="ignore"):  # A point on a cell is near it, and is overwritten below.
            for cells in slices(rows.shape[1], width):
                values = self.green.profile(cdist(self._points[cells.start * q : cells.stop * q], x))
                rows[:, cells] = (self._weights[cells, None] @ values.reshape(-1, q, len(x)))[:, 0].T
        distances = cdist(x, self._centers.T)
        nearest = (distances + self._radii).min(axis=1, keepdims=True)
        point, cell = np.nonzero(~self._resolves(self._order, self._radii, distances, nearest))
        rows[point, cell] = self._adaptive(self.corners[:, cell] - points[:, point, None], nearest[point, 0])
        rows *= self.green.factor

    def _resolves(
        self, order: int, radii: np.ndarray, distances: np.ndarray, nearest: np.ndarray
    ) -> np.ndarray:
        """Whether a Gauss rule will do, or the reaction leaves nothing beside the `nearest` cell's share."""
        damped = self.green.decay * (distances - radii - nearest) > _NEGLIGIBLE_DECAY
        return damped | (self.green.gauss_error(order, radii, distances) <= self.accuracy)

    def _adaptive(self, pieces: np.ndarray, nearest: np.ndarray) -> np.ndarray:
        """The potential of each cell at the origin: halve it until every piece is small for its distance."""
        total, owner = np.zeros(len(nearest)), np.arange(len(nearest))
        # A piece that holds the point is never small enough, but its share vanishes with its radius.
        thickness = gauss_rule(pieces, 1)[1][:, 0] / np.ptp(pieces, axis=2).max(axis=0, initial=0.0) ** 2
        negligible = 0.01 * self.accuracy * thickness * self.green.balls(pieces)[1]
        while len(owner):
            centers, radii = self.green.balls(pieces)
            done = self._resolves(self._near_order, radii, np.linalg.norm(centers, axis=0), nearest[owner])
            y, weights = gauss_rule(pieces[:, done], self._near_order)
            values = self.green.profile(np.linalg.norm(self.green.stretched(y), axis=0))
            total += np.bincount(owner[done], (values * weights).sum(axis=1), len(total))
            halve = ~done & (radii > negligible[owner])
            pieces, owner = self._halves(pieces[:, halve]), np.tile(owner[halve], 2)
        return total

    def _halves(self, pieces: np.ndarray) -> np.ndarray:
        """Cut each piece through the middle of its longest edge."""
        count = pieces.shape[2]
        edges = np.linalg.norm(self.green.stretched(np.roll(pieces, -1, axis=2) - pieces), axis=0)
        turned = (edges.argmax(axis=1)[:, None] + np.arange(count)) % count
        pieces = np.take_along_axis(pieces, turned[None], axis=2)
        first, second = pieces.copy(), pieces.copy()
        first[..., 1] = second[..., 0] = pieces[..., :2].mean(axis=2)
        if count == 4:
            first[..., 2] = second[..., 3] = pieces[..., 2:].mean(axis=2)
        return np.hstack([first, second])
