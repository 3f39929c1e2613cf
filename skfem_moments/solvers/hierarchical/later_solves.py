"""`A⁻¹` for the mean, and for the questions to a result of the H-matrix method."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from ...inverse import FULL_ACCURACY, SystemInverse, inverse_of
from ...inverse.hierarchical_lu import HierarchicalLU

_FEW_COLUMNS = 8
"""Up to so many columns are solved for sooner than new factors are made."""


class LaterSolves(SystemInverse):
    """The H-LU serves single vectors, and a few columns at full accuracy. The rest get multifrontal factors.

    These solve several times as fast, and give a crude solve the same error as after any other method.
    They are made on first use and only if they fit, so that they add nothing to the solve's peak.
    """

    def __init__(self, LU: HierarchicalLU) -> None:
        super().__init__(LU.system)
        self._LU = LU
        self._for_many: SystemInverse | None = None

    def solve(self, B: np.ndarray, transposed: bool = False, accuracy: float = FULL_ACCURACY) -> np.ndarray:
        if B.size <= len(B) * (_FEW_COLUMNS if accuracy <= FULL_ACCURACY else 1):
            return self._LU.solve(B, transposed, accuracy)
        if self._for_many is None:
            self._for_many = self._fastest()
        return self._for_many.solve(B, transposed, accuracy)

    def _fastest(self) -> SystemInverse:
        if sparse.issparse(self.system.A):
            with suppress(MemoryError):
                return inverse_of(self.system, "multifrontal")
        return self._LU
