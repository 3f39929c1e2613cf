"""A stationary covariance on the nodes of a grid, applied and sampled by Fourier transforms."""

from collections.abc import Sequence
from math import prod

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from ...runtime.slicing import count_in_cache, slices
from ...runtime.threads import parallel_map
from ..block_precision import Rounded
from ..cores import white_noise
from .fourier import AxisTransform
from .splines import SplineGrid


class Convolution:
    """The matrix `table[i - j]` on the nodes of a grid, as part of a matrix that is periodic along some axes.

    An axis with the period 0 stays as it is, so each wave along the others has a small dense matrix.
    That suits the thickness of a plate, along which the kernel would not decay within any short period.
    """

    def __init__(self, grid: SplineGrid, table: np.ndarray, periods: Sequence[int]) -> None:
        self.size = grid.size
        periodic = [axis for axis, period in enumerate(periods) if period]
        plain = [axis for axis, period in enumerate(periods) if not period]
        self._axes = [
            AxisTransform(grid.shape[axis], periods[axis], axis == periodic[0]) for axis in periodic
        ]
        layers = [grid.shape[axis] for axis in plain]
        self._layers, self._box_size = prod(layers), prod(grid.shape)
        order = periodic + plain
        self._places = np.ravel_multi_index(tuple(grid.nodes[order]), [grid.shape[axis] for axis in order])
        table = table.transpose(order)
        for axis, transform in enumerate(self._axes):
            table = _wrapped(table, axis, transform.period)
        spectrum = fft.rfftn(table, axes=range(len(periodic))[::-1]).reshape(
            -1, *table.shape[len(periodic) :]
        )
        if plain:
            layer = np.indices(layers).reshape(len(layers), -1)
            middle = np.array(spectrum.shape[1:]) // 2
            spectrum = spectrum[(..., *(layer[:, :, None] - layer[:, None, :] + middle[:, None, None]))]
        self._spectrum = Rounded(np.ascontiguousarray(spectrum if plain else spectrum.real[:, None, None]))

    def __matmul__(self, Z: np.ndarray) -> np.ndarray:
        result = np.empty_like(Z)

        def fill(columns: slice) -> None:
            result[:, columns] = self._from_waves(self._spectrum, self._to_waves(Z[:, columns]))

        parallel_map(fill, self._tasks(Z.shape[1]))
        return result

    def _tasks(self, columns: int) -> list[slice]:
        # With layers, a task reads a matrix for each wave, which should serve several columns.
        least = min(self._layers, 16)
        return slices(columns, count_in_cache(len(self._spectrum.double) * self._layers, least))

    def _to_waves(self, Z: np.ndarray) -> np.ndarray:
        """The result has the axes (layer, column, wave)."""
        box = np.zeros((self._box_size, Z.shape[1]), Z.dtype)
        box[self._places] = Z
        for transform in self._axes:
            box = transform.forward(box)
        return box.reshape(self._layers, Z.shape[1], -1)

    def _from_waves(self, gains: Rounded, waves: np.ndarray) -> np.ndarray:
        """Multiply each wave by its gain, and return the sum of the waves at the nodes."""
        if self._layers == 1:
            waves *= gains.like(waves).ravel()
        else:
            waves = (gains.like(waves) @ np.ascontiguousarray(waves.transpose(2, 0, 1))).transpose(1, 2, 0)
        for transform in reversed(self._axes):
            waves = transform.backward(waves)
        return waves.reshape(self._box_size, -1).take(self._places, axis=0)


class ConvolutionCore(Convolution):
    """The same without the negative part of its spectrum, so that it is a covariance and has a root.

    `clipping_error` is the relative change that this makes to the variance of the field's integral, or to
    that of a solution of Poisson's equation, whichever is larger.
    """

    def __init__(self, grid: SplineGrid, table: np.ndarray, periods: Sequence[int]) -> None:
        super().__init__(grid, table, periods)
        spectrum = self._spectrum.double
        values, vectors = np.linalg.eigh(spectrum) if self._layers > 1 else (spectrum[:, 0], np.ones((1, 1)))
        root = vectors * np.sqrt(np.maximum(values, 0.0))[:, None, :]
        self._spectrum = Rounded(root @ root.conj().mT)
        # This scaling lets complex noise, with parts of variance one, stand for the waves of real noise.
        copies = np.repeat(self._axes[0].multiplicities, len(values) // len(self._axes[0].multiplicities))
        self._root = Rounded(root * np.sqrt(prod(axis.period for axis in self._axes) / copies)[:, None, None])

        integral = abs(vectors.conj().mT @ self._to_waves(np.ones((self.size, 1))).transpose(2, 0, 1)) ** 2
        squares = np.asarray(
            sum(np.ix_(*(1 + (2 * axis.count * axis.frequencies) ** 2 for axis in self._axes)))
        )
        self.clipping_error = max(
            float((weights * np.maximum(-values, 0.0)).sum() / ((weights * abs(values)).sum() or 1.0))
            for weights in (integral[..., 0], squares.reshape(-1, 1) ** -2.0)
        )

    def samples(self, count: int, rng: np.random.Generator, dtype: DTypeLike) -> np.ndarray:
        result = np.empty((self.size, count), dtype)
        tasks = self._tasks(count)

        def fill(task: tuple[slice, int]) -> None:
            columns, seed = task
            shape = (self._layers, columns.stop - columns.start, 2 * len(self._root.double))
            noise = white_noise(shape, np.random.default_rng(seed), dtype)
            result[:, columns] = self._from_waves(self._root, noise.view(np.result_type(noise, np.complex64)))

        parallel_map(fill, zip(tasks, rng.integers(2**63, size=len(tasks)).tolist(), strict=True))
        return result


def _wrapped(table: np.ndarray, axis: int, period: int) -> np.ndarray:
    """Add up the lags that are equal modulo the period; the table has the lag zero in its middle."""
    table = np.moveaxis(table, axis, 0)
    result = np.zeros((period, *table.shape[1:]))
    for some in slices(len(table), period):
        result[(np.arange(len(table))[some] - len(table) // 2) % period] += table[some]
    return np.moveaxis(result, 0, axis)
