"""Cluster trees: binary hierarchies of index sets, renumbered so that each cluster is a range."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .separators import bisect, dissect


@dataclass(frozen=True, eq=False)
class Cluster:
    """The positions `start` to `stop` of a tree's order, and the box around their points."""

    start: int
    stop: int
    lower: np.ndarray
    upper: np.ndarray
    children: tuple["Cluster", ...] = ()
    is_domain: bool = False
    """Whether nested dissection has cut it off from all domain clusters that it does not overlap."""

    @property
    def size(self) -> int:
        return self.stop - self.start

    @property
    def span(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def parts(self) -> tuple["Cluster", ...]:
        """The children; a leaf stands for itself, so that it can be paired with deeper clusters."""
        return self.children or (self,)

    @cached_property
    def diameter(self) -> float:
        return float(np.linalg.norm(self.upper - self.lower))

    def distance(self, other: "Cluster") -> float:
        gaps = np.maximum(np.maximum(self.lower - other.upper, other.lower - self.upper), 0.0)
        return float(np.sqrt(gaps @ gaps))

    def within(self, ancestor: "Cluster") -> slice:
        """Where this cluster's entries lie in an array that belongs to `ancestor`."""
        return slice(self.start - ancestor.start, self.stop - ancestor.start)


@dataclass(frozen=True, eq=False)
class ClusterTree:
    """A hierarchy over `points` (dim, n); `order[k]` is the index of the point at position `k`."""

    points: np.ndarray
    order: np.ndarray
    root: Cluster

    @classmethod
    def geometric(cls, points: np.ndarray, leaf_size: int) -> "ClusterTree":
        """Halve the points along their longest extent until at most `leaf_size` are left."""
        return _Builder(points, leaf_size).build(lambda tree: tree.halve(np.arange(points.shape[1])))

    @classmethod
    def nested_dissection(cls, points: np.ndarray, pattern: sparse.sparray, leaf_size: int) -> "ClusterTree":
        """Split into two domains that `pattern` does not couple, then their separator, recursively."""
        coupled = sparse.csr_array(pattern != 0)
        graph = (coupled + coupled.T).tocsr()
        return _Builder(points, leaf_size).build(lambda tree: tree.dissect(np.arange(graph.shape[0]), graph))

    def postponing(self, indices: np.ndarray) -> "ClusterTree":
        """The same tree with `indices` taken out of their clusters and put last, in one leaf."""
        stays = np.ones(len(self.order), dtype=bool)
        stays[indices] = False

        def copy(tree: _Builder, cluster: Cluster) -> Cluster | None:
            if cluster.children:
                return tree.parent([copy(tree, child) for child in cluster.children], cluster.is_domain)
            members = self.order[cluster.span]
            return tree.leaf(members[stays[members]], cluster.is_domain)

        builder = _Builder(self.points, leaf_size=len(indices))
        return builder.build(lambda tree: tree.parent([copy(tree, self.root), tree.leaf(indices)]))

    @cached_property
    def positions(self) -> np.ndarray:
        """The inverse of `order`."""
        return np.argsort(self.order)


class _Builder:
    """Numbers the leaves in the order in which they are made. An empty cluster is `None`."""

    def __init__(self, points: np.ndarray, leaf_size: int) -> None:
        self.points = points
        self.leaf_size = leaf_size
        self.order = np.empty(points.shape[1], dtype=np.intp)
        self.numbered = 0

    def build(self, make_root: Callable[["_Builder"], Cluster | None]) -> ClusterTree:
        root = make_root(self)
        if root is None:
            raise ValueError("a cluster tree needs at least one point")
        return ClusterTree(self.points, self.order, root)

    def leaf(self, indices: np.ndarray, is_domain: bool = False) -> Cluster | None:
        if len(indices) == 0:
            return None
        start, self.numbered = self.numbered, self.numbered + len(indices)
        self.order[start : self.numbered] = indices
        points = self.points[:, indices]
        return Cluster(start, self.numbered, points.min(axis=1), points.max(axis=1), (), is_domain)

    def parent(self, children: list[Cluster | None], is_domain: bool = False) -> Cluster | None:
        first, second = children
        if first is None or second is None:
            return first or second
        lower, upper = np.minimum(first.lower, second.lower), np.maximum(first.upper, second.upper)
        return Cluster(first.start, second.stop, lower, upper, (first, second), is_domain)

    def halve(self, indices: np.ndarray) -> Cluster | None:
        if len(indices) <= self.leaf_size:
            return self.leaf(indices)
        points = self.points[:, indices]
        low = bisect(points[np.ptp(points, axis=1).argmax()])
        return self.parent([self.halve(indices[low]), self.halve(indices[~low])])

    def dissect(self, indices: np.ndarray, graph: sparse.csr_array) -> Cluster | None:
        if len(indices) <= self.leaf_size:
            return self.leaf(indices, is_domain=True)
        first, second = dissect(self.points[:, indices], graph)
        domains = [self.dissect(indices[side], graph[side][:, side]) for side in (first, second)]
        separator = indices[~(first | second)]
        return self.parent([self.parent(domains, is_domain=True), self.halve(separator)], is_domain=True)
