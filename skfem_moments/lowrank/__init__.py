"""Pivoted Cholesky factorization of a covariance matrix from its entries, with factors stored in blocks."""

from .cholesky import PivotedCholesky, pivoted_cholesky
from .factors import ColumnBlocks, RowPanels
from .workers import Workers

__all__ = ["ColumnBlocks", "PivotedCholesky", "RowPanels", "Workers", "pivoted_cholesky"]
