"""The approximate inverse of an H-matrix by block elimination.

The solvers take H-Cholesky instead, which is smaller and several times quicker to set up.
"""

import numpy as np

from ..runtime.threads import worker_threads
from .accumulator import Accumulator, Format
from .blocks import Dense, Hierarchical
from .interfaces import Block, Term
from .lazy_terms import product
from .matrix import HMatrix


def inverse(A: HMatrix, format: Format) -> HMatrix:
    """Invert a matrix whose leading diagonal blocks are regular, such as a positive definite one."""

    def total(*terms: Term, symmetric: bool = False) -> Block:
        return Accumulator.of(*terms).evaluate(format, symmetric)

    def invert(pending: Accumulator) -> Block:
        cluster = pending.rows
        if not cluster.children:
            return Dense(cluster, cluster, np.linalg.inv(pending.toarray()))
        pending = pending.compacted(format.truncation)
        X11 = invert(pending.part(0, 0))
        A21 = pending.part(1, 0).evaluate(format)
        left = total(product(A21, X11))
        right = left.T if A.symmetric else total(product(X11, pending.part(0, 1).evaluate(format)))
        X22 = invert(pending.part(1, 1).plus(product(A21, right, -1.0)))
        X21 = total(product(X22, left, -1.0))
        X12 = X21.T if A.symmetric else total(product(right, X22, -1.0))
        X11 = total(X11, product(right, X21, -1.0), symmetric=A.symmetric)
        return Hierarchical(cluster, cluster, [[X11, X12], [X21, X22]])

    with worker_threads():
        return HMatrix(A.tree, invert(Accumulator.of(A.root)), A.symmetric)
