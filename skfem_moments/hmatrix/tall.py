"""Products with tall, thin matrices, cut into pieces that fit the cache and that threads can share."""

from functools import partial

import numpy as np

from ..runtime.slicing import ROWS_PER_TASK, slices
from ..runtime.threads import parallel_map

_ROWS_IN_CACHE = 1024
"""So many rows of a thin matrix stay in the cache between their conversion and their product."""
_SHIFT = {np.float32: 4e-7, np.float64: 4e-15}
"""The relative rounding error of an entry of a Gram matrix, with a margin."""


def times_small(tall: np.ndarray, small: np.ndarray) -> np.ndarray:
    """`tall @ small`."""
    if len(tall) < 2 * ROWS_PER_TASK:
        return tall @ small
    result = np.empty((len(tall), small.shape[1]), np.result_type(tall, small))
    parallel_map(
        lambda rows: np.matmul(tall[rows], small, out=result[rows]), slices(len(tall), ROWS_PER_TASK)
    )
    return result


def inner_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`leftᵀ @ right`."""
    if len(left) < 2 * ROWS_PER_TASK:
        return left.T @ right
    return np.sum(
        parallel_map(lambda rows: left[rows].T @ right[rows], slices(len(left), ROWS_PER_TASK)), axis=0
    )


def gram(X: np.ndarray, precision: type[np.floating] = np.float64) -> np.ndarray:
    """`Xᵀ X` as float64. The products of each piece of rows are summed in `precision`."""
    if len(X) <= _ROWS_IN_CACHE:
        X = X.astype(precision, copy=False)
        return (X.T @ X).astype(np.float64, copy=False)
    if len(X) <= ROWS_PER_TASK:
        return sum((gram(X[rows], precision) for rows in slices(len(X), _ROWS_IN_CACHE)), np.zeros(1))
    return np.add(*parallel_map(partial(gram, precision=precision), np.array_split(X, 2)))


def gram_from_above(X: np.ndarray, precision: type[np.floating]) -> np.ndarray:
    """A positive definite matrix that exceeds `Xᵀ X` by little more than its rounding."""
    products = gram(X, precision)
    squares = products.diagonal() + 1e-30 * (products.diagonal().max() or 1.0)
    products[np.diag_indices(len(squares))] += _SHIFT[precision] * (len(squares) + 16) ** 0.5 * squares
    return products


def squared_lengths(X: np.ndarray) -> np.ndarray:
    """The diagonal of `Xᵀ X`."""
    return np.einsum("ij,ij->j", X, X)
