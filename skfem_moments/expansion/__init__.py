"""Karhunen-Loève expansions of random fields and of solutions."""

from .expand import karhunen_loeve
from .result import Expansion

__all__ = ["Expansion", "karhunen_loeve"]
