"""Chebyshev interpolation on every box of a cluster tree, with the upward and the downward pass."""

from functools import cache
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.typing import DTypeLike
from scipy.linalg import qr

from ...hmatrix.clusters import ClusterTree
from ...runtime.slicing import chunks, count_in_cache


class Chebyshev:
    """Interpolation on `[-1, 1]^dim` by the polynomials of total degree below `order`.

    In 3D they are up to six times fewer than those of the tensor product. The nodes are as many
    points of the Chebyshev grid, picked by pivoted QR so that the interpolation is well conditioned.
    """

    def __init__(self, dim: int, order: int) -> None:
        self.order = order
        self._degrees = np.array([d for d in product(range(order), repeat=dim) if sum(d) < order]).T
        self.size = self._degrees.shape[1]
        grid = np.array(list(product(chebpts1(order), repeat=dim))).T
        values = self._polynomials(grid)
        chosen = qr((values / np.linalg.norm(values, axis=0)).T, mode="r", pivoting=True)[1][: self.size]
        self.nodes = grid[:, chosen]
        self._to_lagrange = np.linalg.inv(values[chosen])

    def lagrange(self, points: np.ndarray) -> np.ndarray:
        """The Lagrange polynomials at `points` of shape `(dim, ...)`, along a new last axis."""
        return self._polynomials(points) @ self._to_lagrange

    def _polynomials(self, points: np.ndarray) -> np.ndarray:
        values = np.ones(self.size)
        for coordinate, degrees in zip(points, self._degrees, strict=True):
            values = values * chebvander(coordinate, self.order - 1)[..., degrees]
        return values


chebyshev = cache(Chebyshev)


class NestedBasis:
    """The clusters of a tree as arrays, numbered level by level, each with its own interpolation.

    A parent's polynomials are interpolated exactly on its children. So only the leaves hold values
    at the points, and every other cluster costs one small transfer matrix.
    """

    def __init__(
        self, points: np.ndarray, interpolation: Chebyshev, leaf_size: float, dtype: DTypeLike
    ) -> None:
        tree = _balanced_tree(points, leaf_size)
        self.order, self.points, self.interpolation = tree.order, points[:, tree.order], interpolation
        levels = [[tree.root]]
        while children := [child for cluster in levels[-1] for child in cluster.children]:
            levels.append(children)
        clusters = [cluster for level in levels for cluster in level]
        self.start, self.stop = np.array([(c.start, c.stop) for c in clusters]).T
        self.lower, self.upper = self.reduce(np.minimum, self.points), self.reduce(np.maximum, self.points)
        self.centers, half_widths = (self.lower + self.upper) / 2, (self.upper - self.lower) / 2
        self.radii = np.linalg.norm(half_widths, axis=0)
        # A flat box gets some thickness, or rounding errors would be its local coordinate.
        self._half_widths = np.maximum(half_widths, 1e-3 * self.radii)
        self.is_leaf = np.array([not cluster.children for cluster in clusters])
        self.first_child = 2 * np.cumsum(~self.is_leaf) - 1
        """Valid where a cluster is no leaf; the second child has the next number."""

        self.leaves, parents = np.flatnonzero(self.is_leaf), np.flatnonzero(~self.is_leaf)
        positions = self.start[self.leaves, None] + np.arange((self.stop - self.start)[self.leaves].max())
        self._is_used = positions < self.stop[self.leaves, None]
        self.members = tree.order[np.minimum(positions, self.stop[self.leaves, None] - 1)]
        """The points of each leaf, padded to one length by repeating the last."""

        self._at_leaves = self.lagrange(self.leaves, points[:, self.members]).astype(dtype, copy=False)
        self._transfers = []
        for level in np.split(parents, np.searchsorted(parents, np.cumsum([len(x) for x in levels[:-2]]))):
            if len(level):
                children_of_level = slice(self.first_child[level[0]], self.first_child[level[-1]] + 2)
                nodes = self.nodes(children_of_level).reshape(len(self.centers), len(level), -1)
                self._transfers.append((level, children_of_level, self.lagrange(level, nodes).astype(dtype)))

    def reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce `values`, whose last axis is in the tree's order, over each cluster."""
        bounds = np.column_stack([self.start, self.stop]).ravel()
        padded = np.concatenate([values, values[..., :1]], axis=-1)  # The last bound must be an index too.
        return operation.reduceat(padded, bounds, axis=-1)[..., ::2]

    def nodes(self, clusters: np.ndarray | slice) -> np.ndarray:
        """The interpolation nodes of these clusters, `(dim, clusters, nodes)`."""
        offsets = self._half_widths[:, clusters, None] * self.interpolation.nodes[:, None]
        return self.centers[:, clusters, None] + offsets

    def lagrange(self, clusters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Each cluster's polynomials at its own `points` `(dim, clusters, m)`, as `(clusters, m, nodes)`."""
        widths = self._half_widths[:, clusters, None]
        local = (points - self.centers[:, clusters, None]) / np.where(widths > 0, widths, 1.0)
        values = np.empty((*local.shape[1:], self.interpolation.size))
        for chunk in cache_chunks(len(values), values[0].size):
            values[chunk] = self.interpolation.lagrange(local[:, chunk])
        return values

    def by_leaf(self, X: np.ndarray) -> np.ndarray:
        """Sort the rows of `X` into `(leaves, members, columns)`, with zeros as padding."""
        arranged = X[self.members]
        arranged[~self._is_used] = 0.0
        return arranged

    def by_point(self, arranged: np.ndarray) -> np.ndarray:
        """Undo `by_leaf`."""
        X = np.empty((len(self.order), arranged.shape[2]), arranged.dtype)
        X[self.members[self._is_used]] = arranged[self._is_used]
        return X

    def upward(self, charges: np.ndarray) -> np.ndarray:
        """Return the moments of all clusters, `(clusters, nodes, columns)`, for charges by leaf."""
        moments = np.empty((len(self.is_leaf), self.interpolation.size, charges.shape[2]), charges.dtype)
        moments[self.leaves] = self._at_leaves.mT @ charges
        for parents, children, transfer in reversed(self._transfers):
            moments[parents] = transfer.mT @ moments[children].reshape(len(parents), -1, charges.shape[2])
        return moments

    def downward(self, at_nodes: np.ndarray) -> np.ndarray:
        """Return, by leaf, the sum of all clusters' interpolants. This overwrites their values `at_nodes`."""
        for parents, children, transfer in self._transfers:
            at_nodes[children] += (transfer @ at_nodes[parents]).reshape(-1, *at_nodes.shape[1:])
        return self._at_leaves @ at_nodes[self.leaves]

    @property
    def nbytes(self) -> int:
        return self._at_leaves.nbytes + self.members.nbytes + sum(t.nbytes for *_, t in self._transfers)


def _balanced_tree(points: np.ndarray, leaf_size: float) -> ClusterTree:
    """A tree whose leaves are all of one size, near `leaf_size`, so that their blocks stack without waste."""
    count = points.shape[1]
    depth = max(round(np.log2(count / leaf_size)), 0)
    # Points of a grid that share a coordinate would stay together; a jitter lets each cut be at the median.
    jitter = 1e4 * np.spacing(points) * np.random.default_rng(0).random(points.shape)
    return ClusterTree.geometric(points + jitter, leaf_size=-(-count // 2**depth))


def cache_chunks(count: int, entries_each: int) -> list[slice]:
    """Cut `count` items into runs that fit in the processor's cache."""
    return chunks(count, count_in_cache(entries_each))
