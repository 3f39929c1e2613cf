"""The dense arithmetic on one frontal matrix `[[F11, F12], [F21, F22]]`, whose first block is eliminated.

Of a symmetric front only the lower triangle is valid. Products go through NumPy, which releases the GIL, in
strips that can run on several threads.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import get_lapack_funcs

from ..runtime.threads import parallel_map

# A tile of so many rows and columns is large enough for the full speed of BLAS, and stays in the cache.
_STRIP, _TILE = 384, 512
# Runs of consecutive rows are added as blocks if they are so long on average, and else entry by entry.
_LONG_RUN = 32
# A pivot is delayed if it makes a multiplier larger than this. It is the usual threshold of sparse LU, 0.01.
_LARGEST_MULTIPLIER = 100.0
# Each attempt factors the pivot block anew, so after this many all doubtful pivots are delayed at once.
_SECOND_CHANCES = 4


class Pivots(NamedTuple):
    """`F11[rows] = L U`, with the blocks of the two factors beside it."""

    inverse_L: np.ndarray
    inverse_U: np.ndarray
    rows: np.ndarray | None
    """None stands for a Cholesky factorization."""
    below: np.ndarray
    """`F21 U⁻¹`."""
    order: np.ndarray | None = None


@contextmanager
def front_arithmetic() -> Iterator[None]:
    """NumPy's settings for work on fronts. An overflow passes in silence, since a test solve shows it."""
    with np.errstate(all="ignore"):
        np.setbufsize(512)  # With a larger buffer, NumPy copies the rows of a block before it adds them.
        yield


def eliminate(
    front: np.ndarray, count: int, symmetric: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None]:
    """Eliminate as many of the first `count` unknowns as is stable, and leave the Schur complement in `F22`.

    Return `F11⁻¹`, `F21 F11⁻¹`, `(F11⁻¹ F12)ᵀ`, and the new order of the front if delayed pivots have moved
    behind the others. A `LinAlgError` says that a pivot is zero and nothing is left to delay it for.
    """
    pivots = _cholesky(front, count) if symmetric and front.dtype.kind == "f" else None
    inverse_L, inverse_U, rows, below, order = pivots or _lu_with_delays(front, count, symmetric)
    count = len(inverse_L)
    inverse, lower = product(inverse_U, inverse_L), product(below, inverse_L)
    if rows is None:
        beside = below
    else:
        beside = product(front[count:, rows] if symmetric else front[rows, count:].T, inverse_L.T)
        columns = np.argsort(rows)
        inverse, lower = inverse.take(columns, axis=1), lower.take(columns, axis=1)
    subtract_product(front[count:, count:], below, beside, symmetric)
    return inverse, lower, lower if symmetric else product(beside, inverse_U.T), order


def extend_add(front: np.ndarray, places: np.ndarray, update: np.ndarray, symmetric: bool) -> None:
    """Add a child's `update` at the ascending rows and columns `places`."""
    if len(places) >= 4 * _LONG_RUN:
        bounds = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
        if len(places) >= _LONG_RUN * len(bounds):
            runs = [(slice(i, j), slice(places[i], places[i] + j - i)) for i, j in pairwise(bounds)]
            for count, (rows, to_rows) in enumerate(runs, 1):
                for columns, to_columns in runs[:count] if symmetric else runs:
                    block = front[to_rows, to_columns]
                    block += update[rows, columns]
            return
    flat, offsets = front.reshape(-1), places[:, None] * len(front)
    for start in range(0, len(places), 128):
        rows = slice(start, start + 128)
        columns = slice(rows.stop if symmetric else None)
        np.add.at(flat, (offsets[rows] + places[columns]).ravel(), update[rows, columns].ravel())


def subtract_product(target: np.ndarray, left: np.ndarray, right: np.ndarray, symmetric: bool) -> None:
    """`target -= left rightᵀ`; if it is `symmetric`, only in the lower triangle and a little beyond."""

    if len(target) <= _STRIP:
        target -= left @ right.T
        return

    def subtract(rows: slice) -> None:
        stop = rows.stop if symmetric else len(target)
        for start in range(0, stop, _TILE):
            columns = slice(start, min(start + _TILE, stop))
            target[rows, columns] -= left[rows] @ right[columns].T

    for_strips(subtract, len(target))


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left right`, on idle threads if it is large."""
    if len(left) <= 2 * _STRIP:
        return left @ right
    result = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    middle = len(left) // 2
    parallel_map(
        lambda rows: np.matmul(left[rows], right, out=result[rows]), [slice(middle), slice(middle, None)]
    )
    return result


def for_strips(function: Callable[[slice], None], size: int) -> None:
    """Call `function` on strips of `range(size)`, the last first, and on idle threads if there are many."""
    strips = [slice(start, start + _STRIP) for start in reversed(range(0, size, _STRIP))]
    if len(strips) > 1:
        parallel_map(function, strips)
    else:
        for strip in strips:
            function(strip)


def _cholesky(front: np.ndarray, count: int) -> Pivots | None:
    """None unless `F11` is positive definite and the update is as bounded as LU would keep it."""
    potrf, trtri, _ = _lapack(front.dtype)
    U, failed = potrf(front[:count, :count].T)
    if failed:
        return None
    inverse_U = trtri(U, overwrite_c=True)[0]
    below = product(front[count:, :count], inverse_U)
    if not abs(below).max(initial=0.0) <= _LARGEST_MULTIPLIER**0.5:
        return None
    return Pivots(inverse_U.T, inverse_U, None, below)


def _lu_with_delays(front: np.ndarray, count: int, symmetric: bool) -> Pivots:
    """Partial pivoting within `F11`, which shrinks until no multiplier in the rows below it is too large.

    Most fronts are small, and there `scipy.linalg.lu` takes two to four times as long as LAPACK's own call.
    """
    _, trtri, getrf = _lapack(front.dtype)
    summed, unknowns, attempts = count, np.arange(len(front)), 0
    if symmetric:
        front[:count, :count] = np.tril(front[:count, :count]) + np.tril(front[:count, :count], -1).T
    while count:
        LU, swaps, _ = getrf(front[:count, :count])
        sizes = abs(LU.diagonal())
        unstable = ~(sizes > 0)
        if not unstable.any():
            inverse_U = np.triu(trtri(LU)[0])
            below = product(front[count:, :count], inverse_U)
            unstable = ~(abs(below).max(axis=0, initial=0.0) <= _LARGEST_MULTIPLIER)
            if not unstable.any():
                inverse_L = np.tril(trtri(LU, lower=True, unitdiag=True, overwrite_c=True)[0])
                np.fill_diagonal(inverse_L, 1.0)
                return Pivots(
                    inverse_L, inverse_U, _swapped_rows(swaps), below, unknowns if count < summed else None
                )
            # One small pivot spoils the columns after it, too. Those with larger pivots get another chance.
            if attempts < _SECOND_CHANCES:
                unstable &= sizes <= max(sizes[unstable].min(), 1 / _LARGEST_MULTIPLIER)
        if summed == len(front):
            raise np.linalg.LinAlgError("zero pivot")
        order = np.argsort(unstable, kind="stable")
        unknowns[:count] = unknowns[order]
        width = summed if symmetric else len(front)
        front[:count, :width] = front[order, :width]
        front[:, :count] = front[:, order]
        count, attempts = count - int(unstable.sum()), attempts + 1
    return Pivots(front[:0, :0], front[:0, :0], np.arange(0), front[:, :0], unknowns)


def _swapped_rows(swaps: np.ndarray) -> np.ndarray:
    rows = list(range(len(swaps)))
    for row, other in enumerate(swaps.tolist()):
        rows[row], rows[other] = rows[other], rows[row]
    return np.array(rows)


@cache
def _lapack(dtype: np.dtype) -> Any:
    return get_lapack_funcs(("potrf", "trtri", "getrf"), dtype=dtype)
