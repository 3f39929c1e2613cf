"""The low-rank method: `C_f ≈ L_f L_fᵀ` by pivoted Cholesky, then `A L_u = L_f` and `C_u ≈ L_u L_uᵀ`."""

from .solver import LowRankSolver

__all__ = ["LowRankSolver"]
