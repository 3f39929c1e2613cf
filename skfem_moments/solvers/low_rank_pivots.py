"""What the low-rank method learns from a few crude solves: where to pivot, and where to look for errors."""

import numpy as np

from ..assembly.covariance import CovarianceOperator, KernelTerm
from .problem import Inverse, Problem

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


def suspects(problem: Problem, inverse: Inverse, residual: np.ndarray, slack: float) -> np.ndarray:
    """The unknowns whose variance is likely to lack most, given the diagonal that `L_f L_fᵀ` leaves of `C_f`.

    They are the peaks of the responses to loads of that size: to a coherent one, to several rough ones, and
    of the mean square of these.
    """
    signs = np.random.default_rng(np.count_nonzero(residual)).choice([-1.0, 1.0], (len(residual), _SAMPLES))
    signs[:, 0] = 1.0
    responses = inverse.solve(signs * np.sqrt(residual)[:, None], accuracy=max(slack * _CRUDE, 1e-12)) ** 2
    responses[:, -1] = responses[:, 1:].sum(axis=1)
    return np.unique([members[responses[members].argmax(axis=0)] for members in problem.field_members])


def magnitudes(load: CovarianceOperator) -> np.ndarray:
    """The diagonal of `load` if nothing in it cancelled: the scale of its rounding errors."""
    total = np.zeros(load.shape[0])
    for term in load.terms:
        if isinstance(term, KernelTerm):
            deviations = np.sqrt(abs(term.kernel.diagonal(term.points)))
            total += sum((abs(B.copy()) @ deviations) ** 2 for B in term.loadings)
        else:
            total += abs(term.diagonal())
    return total
