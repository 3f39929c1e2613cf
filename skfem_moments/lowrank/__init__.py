"""Thin factors of a covariance matrix, from its entries or from its products, stored in blocks."""

from .cholesky import PivotedCholesky, pivoted_cholesky
from .factors import ColumnBlocks, RowPanels
from .nystrom import Nystrom
from .workers import Workers

__all__ = ["ColumnBlocks", "Nystrom", "PivotedCholesky", "RowPanels", "Workers", "pivoted_cholesky"]
