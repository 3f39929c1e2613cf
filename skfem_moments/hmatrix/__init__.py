"""Hierarchical matrices: cluster trees, compression, truncated arithmetic and factorizations."""

from .accumulator import Format
from .admissibility import (
    Admissibility,
    DissectionAdmissibility,
    EdgeAdmissibility,
    EtaAdmissibility,
    weak_admissibility,
)
from .blocks import Dense, LowRank
from .clusters import Cluster, ClusterTree
from .factorization import Factorization, cholesky, lu
from .inversion import inverse
from .matrix import HMatrix
from .truncation import Truncation

__all__ = [
    "Admissibility",
    "Cluster",
    "ClusterTree",
    "Dense",
    "DissectionAdmissibility",
    "EdgeAdmissibility",
    "EtaAdmissibility",
    "Factorization",
    "Format",
    "HMatrix",
    "LowRank",
    "Truncation",
    "cholesky",
    "inverse",
    "lu",
    "weak_admissibility",
]
