"""What the low-rank method learns from a few crude solves: where to pivot, and where to look for errors."""

import numpy as np
from scipy.spatial import KDTree

from ...lowrank import PivotedCholesky
from ..linear import FULL_ACCURACY
from ..problem import Inverse, Problem

_CRUDE = 1e-2
_SAMPLES = 16


def pivot_weights(problem: Problem, inverse: Inverse, variances: np.ndarray) -> np.ndarray:
    """Weights for the rows of `C_f` by their influence on the solution, each field having an equal say.

    They undo the units of the rows, and favour soft material and the places far from supports.
    """
    rng = np.random.default_rng(0)
    deviations, fields = np.sqrt(abs(variances)), problem.field_members
    samples = max(_SAMPLES // len(fields), 4)
    shares = np.zeros(len(deviations))
    for members in fields:
        noise = np.zeros((len(deviations), samples))
        noise[members] = rng.standard_normal((len(members), samples))
        effects = inverse.solve(noise, transposed=True, accuracy=_CRUDE) * deviations[:, None]
        if effects.any():
            share = np.linalg.norm(effects / abs(effects).max(), axis=1)
            shares += share / share.sum()
    shares += 1e-3 / len(shares)  # No row is left out for ever.
    return np.divide(shares, variances, out=np.zeros_like(shares), where=variances > np.finfo(float).tiny)


def suspects(problem: Problem, inverse: Inverse, cholesky: PivotedCholesky, slack: float) -> np.ndarray:
    """The unknowns whose variance is likely to lack most.

    Of what the factor leaves of `C_f`, only the diagonal is known. So loads of that size are tried with
    three correlations: full, over the gap around each pivot, and none. The responses peak at the suspects.
    """
    signs = np.random.default_rng(cholesky.rank).choice([-1.0, 1.0], (len(cholesky.residual), _SAMPLES))
    signs[:, 0] = 1.0
    if (points := problem.system.points) is not None and cholesky.rank:
        nearest = KDTree(points.T[cholesky.pivots]).query(points.T)[1]
        signs[:, 1 : _SAMPLES // 2] = signs[nearest, 1 : _SAMPLES // 2]
    signs *= np.sqrt(cholesky.residual)[:, None]
    responses = abs(inverse.solve(signs, accuracy=max(slack * _CRUDE, FULL_ACCURACY)))
    return np.unique([members[responses[members].argmax(axis=0)] for members in problem.field_members])
