"""Random Dirichlet data on a surface, by boundary elements with the single-layer operator."""

from .solve import solve_boundary_moments

__all__ = ["solve_boundary_moments"]
