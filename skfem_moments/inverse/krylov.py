"""Preconditioned Krylov methods for many right-hand sides.

The columns share each product with the matrix and the preconditioner, and nothing else: each has its own
recurrence and converges on its own. SciPy's methods take one column at a time; with PyAMG's own cycle, its
`cg` took four times as long for 16 columns on 27,000 unknowns.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import LinAlgError

from ..runtime.threads import stop_if_cancelled

Operator = Callable[[np.ndarray], np.ndarray]

FULL_ACCURACY = 1e-12
"""A solve counts as exact at this relative error, which leaves four digits of room above rounding."""
_RESTART = 25
"""GMRES restarts after so many steps. More would converge sooner, but each keeps a block of columns."""
_ROUNDING = 8 * np.finfo(float).eps
"""A residual below this multiple of `|A| |X|`, a few rounding errors, cannot be lowered further."""


class ConvergenceError(LinAlgError):
    """An iteration did not reach its accuracy."""


def solve_block(
    A: Operator,
    B: np.ndarray,
    preconditioner: Operator,
    *,
    symmetric_positive: bool = False,
    accuracy: float = FULL_ACCURACY,
    max_iterations: int = 300,
    single_precision: bool = False,
) -> np.ndarray:
    """Return `X` with `A(X) = B`, or raise a `ConvergenceError`. Either operator may reuse its last result.

    With `symmetric_positive`, conjugate gradients reduce each column's error in the energy norm by
    `accuracy`, in `single_precision` if so asked. Otherwise, or if either operator turns out to be
    indefinite, GMRES reduces each column's residual by `accuracy`, or as far as rounding allows.
    """
    largest = np.maximum(B.max(axis=0), -B.min(axis=0))
    if not largest.any():
        return np.zeros(B.shape)
    # Columns are brought to size one, so that no squares under- or overflow. Zero ones copy another.
    if not largest.all():
        B = B[:, np.where(largest == 0, largest.argmax(), np.arange(len(largest)))]
    sizes = np.where(largest == 0, largest.max(), largest)
    with np.errstate(all="ignore"):  # Divergence ends in an error of our own.
        X = None
        if symmetric_positive:
            R = np.divide(B, sizes, out=np.empty(B.shape, np.float32 if single_precision else float))
            X = _conjugate_gradients(A, R, preconditioner, accuracy, max_iterations)
        if X is None:
            X = _restarted_gmres(A, np.divide(B, sizes, order="C"), preconditioner, accuracy, max_iterations)
        return X * largest


def _conjugate_gradients(
    A: Operator, R: np.ndarray, preconditioner: Operator, accuracy: float, max_iterations: int
) -> np.ndarray | None:
    """Return the solution for the right-hand side `R`, which is used up; None on negative curvature."""
    X = solution = np.zeros_like(R)
    P, scratch = np.array(preconditioner(R), order="C"), np.empty_like(R)
    active, energy = np.arange(R.shape[1]), _dots(R, P)
    goal = accuracy**2 * energy
    for _ in range(max_iterations):
        stop_if_cancelled()
        Q = A(P)
        curvature = _dots(P, Q)
        if not ((curvature > 0) & (energy > 0)).all():
            return None
        step = energy / curvature
        R -= np.multiply(Q, step, out=scratch)
        X += np.multiply(P, step, out=scratch)
        Z = preconditioner(R)
        previous, energy = energy, _dots(R, Z)
        going = ~(abs(energy) <= goal)
        # Dropping columns costs copies, so it waits until most are done, or one has nothing left to gain.
        drop = going.mean() <= 0.4 or (abs(energy) <= 1e-6 * goal).any()
        if drop and X is not solution:
            solution[:, active] = X
        if not going.any():
            return solution
        P *= energy / previous
        P += Z
        if drop:
            X, R, P, energy, goal, active = (a.compress(going, -1) for a in (X, R, P, energy, goal, active))
            scratch = np.empty_like(R)
    raise ConvergenceError(f"conjugate gradients did not converge in {max_iterations} iterations")


def _restarted_gmres(
    A: Operator, B: np.ndarray, preconditioner: Operator, accuracy: float, max_iterations: int
) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((len(B), 1))
    norm_of_A = _norms(A(noise)) / _norms(noise)
    X, R, active = np.zeros(B.shape), B, np.arange(B.shape[1])
    residual = _norms(B)
    goal, unsolved = accuracy * residual, 0.02 * residual
    while max_iterations > 0:
        steps = min(_RESTART, max_iterations)
        correction, steps = _gmres_cycle(lambda V: A(preconditioner(V)), R, goal[active], steps)
        max_iterations -= steps
        improved = X.take(active, 1) + preconditioner(correction)
        X[:, active] = improved
        R = B.take(active, 1) - A(improved)
        previous, residual = residual, _norms(R)
        rounding = np.minimum(_ROUNDING * norm_of_A * _norms(improved), unsolved[active])
        going = ~(residual <= goal[active] + rounding)
        if not np.isfinite(residual).all() or (residual > 0.95 * previous)[going].any():
            raise ConvergenceError("GMRES stagnated")
        if not going.any():
            return X
        R, residual, active = (a.compress(going, -1) for a in (R, residual, active))
    raise ConvergenceError("GMRES did not converge within its limit of iterations")


def _gmres_cycle(A: Operator, R: np.ndarray, goal: np.ndarray, max_steps: int) -> tuple[np.ndarray, int]:
    """Return the `X` of the Krylov space that minimizes each column of `R - A(X)`, and the steps taken."""
    width = R.shape[1]
    H = np.zeros((max_steps + 1, max_steps, width))
    residual = np.zeros((max_steps + 1, width))  # in the rotated basis
    residual[0] = _norms(R)
    basis = [R / residual[0]]
    rotations: list[tuple[np.ndarray, np.ndarray]] = []
    needed = np.zeros(width, dtype=int)  # the step at which each column met its goal
    for j in range(max_steps):
        stop_if_cancelled()
        W = np.array(A(basis[j]), order="C")
        for i, V in enumerate(basis):
            H[i, j] = _dots(V, W)
            W -= V * H[i, j]
        length = _norms(W)
        basis.append(W / np.where(length > 0, length, 1.0))
        for i, (cos, sin) in enumerate(rotations):
            H[i, j], H[i + 1, j] = cos * H[i, j] + sin * H[i + 1, j], cos * H[i + 1, j] - sin * H[i, j]
        radius = np.hypot(H[j, j], length)
        cos, sin = H[j, j] / radius, length / radius
        rotations.append((cos, sin))
        H[j, j] = radius
        residual[j], residual[j + 1] = cos * residual[j], -sin * residual[j]
        needed[(needed == 0) & ~(abs(residual[j + 1]) > goal)] = j + 1
        if needed.all():
            break
    steps = len(rotations)
    needed[needed == 0] = steps
    X, Y = np.zeros(R.shape), np.zeros((steps, width))
    for j in reversed(range(steps)):
        later = np.where(Y[j + 1 :] != 0, H[j, j + 1 : steps] * Y[j + 1 :], 0.0).sum(axis=0)
        Y[j] = np.where(j < needed, (residual[j] - later) / H[j, j], 0.0)
        X += basis[j] * Y[j]
    return X, steps


def _dots(X: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """For a few columns, BLAS gives all pairs sooner than NumPy the matching ones."""
    return (X.T @ Y).diagonal().copy() if X.shape[1] <= 32 else np.einsum("ij,ij->j", X, Y)


def _norms(X: np.ndarray) -> np.ndarray:
    return np.sqrt(_dots(X, X))
