"""The covariance of the spline coefficients of a stationary field, for each lag between two nodes.

The field is projected on the splines in the least-squares sense. That is a filter along each axis, applied
here to the kernel's values on a finer lattice. The filter's spectrum is positive, so a covariance stays one.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.interpolate import BSpline

from ...runtime.slicing import count_in_cache, slices
from ...runtime.threads import parallel_map
from .stationarity import Covariogram

_SHARPENING_DEGREE = 8
"""The terms of the series that undoes the splines' smoothing. It is within 1 % up to 60 % of the band."""


def lattice_values(covariogram: Covariogram, steps: np.ndarray, lags: Sequence[np.ndarray]) -> np.ndarray:
    """Return the kernel at all sums `Σ lags[i][j] · steps[i]`, with an axis for each `i`."""
    vectors = np.zeros((steps.shape[1], 1))
    for step, along in zip(steps[::-1], lags[::-1], strict=True):
        vectors = (np.outer(step, along)[:, :, None] + vectors[:, None, :]).reshape(len(step), -1)
    return covariogram(vectors).reshape([len(along) for along in lags])


def lag_table(covariogram: Covariogram, steps: np.ndarray, longest: Sequence[int], parts: int) -> np.ndarray:
    """Return the covariances for the lags `-longest[i] … longest[i]`, from `parts` values per step."""
    weights = _filter(parts)
    margin = len(weights) // 2
    lags = [np.arange(-count * parts - margin, count * parts + margin + 1) / parts for count in longest]

    def slab(some: slice) -> np.ndarray:
        values = lattice_values(covariogram, steps, [lags[0][some], *lags[1:]])
        for axis in range(len(lags) - 1, 0, -1):
            values = _filtered(values, axis, weights, parts)
        return values

    # The kernel is even, so the second half of the first axis mirrors the first.
    height = count_in_cache(int(np.prod([len(along) for along in lags[1:]])))
    half = np.concatenate(parallel_map(slab, slices(len(lags[0]) // 2 + 1, height)))
    return _filtered(np.concatenate([half, np.flip(half[:-1])]), 0, weights, parts)


def _filtered(values: np.ndarray, axis: int, weights: np.ndarray, parts: int) -> np.ndarray:
    windows = np.lib.stride_tricks.sliding_window_view(np.moveaxis(values, axis, 0), len(weights), axis=0)
    if values.shape[axis] > 16 * len(weights):
        return np.moveaxis(windows[::parts] @ weights, 0, axis)
    banded = np.zeros((len(windows[::parts]), values.shape[axis]))  # On a short axis one product is faster.
    for row in range(len(banded)):
        banded[row, row * parts : row * parts + len(weights)] = weights
    return np.moveaxis(np.tensordot(values, banded, (axis, 1)), -1, axis)


@cache
def _filter(parts: int) -> np.ndarray:
    """The correlation of two splines, a quintic spline, times the squared inverse of their Gram matrix."""
    quintic = BSpline.basis_element(np.arange(-3.0, 4.0))(np.arange(1 - 3 * parts, 3 * parts) / parts) / parts
    # With s = sin²(k/2), the Gram matrix has the spectrum 1 - s + 2s²/15. The series is that of its inverse.
    inverse = [1.0, 1.0]
    while len(inverse) <= _SHARPENING_DEGREE:
        inverse.append(inverse[-1] - 2 / 15 * inverse[-2])
    *lower, highest = np.convolve(inverse, inverse)[: _SHARPENING_DEGREE + 1]
    sharpening = np.array([highest])
    for coefficient in reversed(lower):
        sharpening = np.convolve(sharpening, [-0.25, 0.5, -0.25])
        sharpening[len(sharpening) // 2] += coefficient
    on_lattice = np.zeros((len(sharpening) - 1) * parts + 1)
    on_lattice[::parts] = sharpening
    return np.convolve(quintic, on_lattice)
