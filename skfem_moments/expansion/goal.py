"""What the user asked for: a trace error, a number of modes, or whichever comes first."""

from dataclasses import dataclass

import numpy as np

EIGENVALUE_ERROR = 3e-3
"""How far an eigenvalue may be from the discrete problem's when only `n_modes` is given."""

ROUNDING = 1e-13
"""Below this share of the trace, an eigenvalue cannot be told from zero."""


@dataclass(frozen=True)
class Goal:
    tol: float | None
    n_modes: int | None

    def count(self, eigenvalues: np.ndarray, trace: float) -> int | None:
        """How many of these descending eigenvalues reach the goal, or `None` if all of them do not."""
        counts = [self.n_modes] if self.n_modes is not None and self.n_modes <= len(eigenvalues) else []
        if self.tol is not None:
            missing = trace - np.concatenate([[0.0], np.cumsum(eigenvalues)])
            counts += np.flatnonzero(missing <= max(self.tol, ROUNDING) * trace)[:1].tolist()
        return min(counts, default=None)


@dataclass(frozen=True)
class Eigenpairs:
    """A method's result: descending eigenvalues, mass-orthonormal modes, and the sum of all eigenvalues."""

    values: np.ndarray
    modes: np.ndarray
    trace: float

    @property
    def trace_error(self) -> float:
        return max(1 - float(self.values.sum()) / self.trace, 0.0) if self.trace > 0 else 0.0
