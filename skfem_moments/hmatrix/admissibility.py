"""Conditions that say which pairs of clusters are stored in low rank."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .clusters import Cluster

Admissibility = Callable[[Cluster, Cluster], bool]


@dataclass(frozen=True)
class EtaAdmissibility:
    """The boxes are apart: `max(diameters) ≤ eta × distance`."""

    eta: float

    def __call__(self, rows: Cluster, columns: Cluster) -> bool:
        distance = rows.distance(columns)
        return distance > 0 and max(rows.diameter, columns.diameter) <= self.eta * distance


class DissectionAdmissibility(EtaAdmissibility):
    """Two different domains, whose block stays zero in an LU factorization, or η-admissible."""

    def __call__(self, rows: Cluster, columns: Cluster) -> bool:
        separated = rows is not columns and rows.is_domain and columns.is_domain
        return separated or super().__call__(rows, columns)


@dataclass(frozen=True)
class EdgeAdmissibility(EtaAdmissibility):
    """η-admissible, or small and in contact along an edge at most.

    This is weak admissibility for the factors of a sparse matrix, whose blocks across a whole face
    have no low rank (Dölz, Harbrecht and Peters, section 4.2).
    """

    largest: int = 1024

    def __call__(self, rows: Cluster, columns: Cluster) -> bool:
        if rows is not columns and min(rows.size, columns.size) < self.largest:
            side_by_side = _holds_middle(rows, columns) | _holds_middle(columns, rows)
            if np.count_nonzero(side_by_side) <= 1:
                return True
        return super().__call__(rows, columns)


def weak_admissibility(rows: Cluster, columns: Cluster) -> bool:
    """Any two different clusters. A block whose rank turns out too high is split all the same."""
    return rows is not columns


def _holds_middle(cluster: Cluster, other: Cluster) -> np.ndarray:
    middle = (other.lower + other.upper) / 2
    return (cluster.lower < middle) & (middle < cluster.upper)
