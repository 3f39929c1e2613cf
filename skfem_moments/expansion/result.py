"""A truncated Karhunen-Loève expansion, and what one does with it."""

import os
from functools import cached_property
from typing import Any

import meshio
import numpy as np
from scipy import sparse

from ..export.figures import new_axes
from ..export.mesh_fields import meshio_mesh, save_fields
from ..export.summary import html_table
from ..runtime.arguments import positive_integer, random_generator, real_array
from ..runtime.memory import require_memory
from ..runtime.slicing import chunks, count_at_once
from .goal import ROUNDING, Eigenpairs
from .spaces import Space


class Expansion:
    """The field `mean + Σ √λ_m ξ_m φ_m` with uncorrelated `ξ_m` of unit variance.

    Attributes
    ----------
    eigenvalues
        The `λ_m`, descending and never negative.
    modes
        The `φ_m` as the columns of an `(N, M)` array, orthonormal in the mass matrix.
    trace_error
        The share of the discrete field's total variance that the modes leave out.
    mean
        Zero for a kernel; the mean of a solution.
    method
        The name of the method that ran.
    seconds
        The time of each stage.
    """

    def __init__(
        self, pairs: Eigenpairs, space: Space, mean: np.ndarray, method: str, seconds: dict[str, float]
    ) -> None:
        self.eigenvalues, self.trace_error = pairs.values, pairs.trace_error
        self.modes = space.on_all_dofs(pairs.modes)
        # A mode's sign is free; with its largest value positive, the methods agree.
        self.modes *= np.where(self.modes.max(axis=0) < -self.modes.min(axis=0), -1.0, 1.0)
        self.mean, self.method, self.seconds = mean, method, seconds
        self._space, self._trace = space, pairs.trace

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance that the modes retain at each DOF."""
        return np.einsum("im,m,im->i", self.modes, self.eigenvalues, self.modes)

    def sample(self, n: int, rng: np.random.Generator | int | None = None) -> np.ndarray:
        """Return `n` Gaussian fields as `(n, N)`; `rng` is a generator or a seed."""
        n, rng = positive_integer("n", n), random_generator("rng", rng)
        require_memory(
            8.0 * n * sum(self.modes.shape), f"A sample of n={n:,} fields", "Draw fewer at a time."
        )
        fields = (rng.standard_normal((n, len(self.eigenvalues))) * np.sqrt(self.eigenvalues)) @ self.modes.T
        fields += self.mean
        return fields

    def project(self, samples: Any) -> np.ndarray:
        """Return the coefficients `ξ` of fields: `(n, M)` for `(n, N)`, and `(M,)` for one field.

        They have unit variance if the fields have this covariance. Where `λ` is zero, so is `ξ`.
        """
        samples, size = real_array("samples", samples), len(self.modes)
        if samples.ndim not in (1, 2) or samples.shape[-1] != size:
            raise ValueError(f"samples must have the shape (n, {size}) or ({size},), not {samples.shape}")
        centred = np.atleast_2d(samples - self.mean).T[self._space.dofs]
        amplitudes = self._space.on_all_dofs(self._space.mass @ centred).T @ self.modes
        deviations = np.where(self.eigenvalues > ROUNDING * self._trace, np.sqrt(self.eigenvalues), np.inf)
        return (amplitudes / deviations).reshape((*samples.shape[:-1], len(deviations)))

    def save(self, path: str | os.PathLike[str], *, n_modes: int | None = None) -> None:
        """Write `mode_1`, `mode_2`, …, and the retained `variance` and `std`, to a .vtu, .vtk or .xdmf file.

        `n_modes` limits the modes that are written; the variance is always that of all.
        """
        fields = self._named_modes(n_modes)
        save_fields(path, self._space.basis, fields, variance=self.variance, variance_of=self._variance_of)

    def to_meshio(self, *, n_modes: int | None = None) -> meshio.Mesh:
        """Return what `save` writes, as a mesh in memory."""
        fields = self._named_modes(n_modes)
        return meshio_mesh(self._space.basis, fields, variance=self.variance, variance_of=self._variance_of)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the decay of the eigenvalues and of the trace error, and return matplotlib's axes."""
        ax = new_axes(ax)
        numbers, shares = np.arange(1, len(self.eigenvalues) + 1), self.eigenvalues / (self._trace or 1.0)
        left_out = np.ma.masked_less(1 - np.cumsum(shares), ROUNDING)
        ax.loglog(numbers, np.ma.masked_less(shares, ROUNDING), ".", label="eigenvalue")
        ax.loglog(numbers, left_out, label="trace error")
        ax.set(xlabel="mode", ylabel="share of the total variance")
        ax.tick_params(which="minor", labelleft=False)
        ax.set_ylim(10 ** np.floor(np.log10(ax.get_ylim()[0])), 1.0)
        ax.legend(loc="lower left")
        return ax

    def _named_modes(self, n_modes: int | None) -> dict[str, np.ndarray]:
        modes = self.modes[:, : None if n_modes is None else positive_integer("n_modes", n_modes)]
        return {f"mode_{number}": mode for number, mode in enumerate(modes.T, start=1)}

    def _variance_of(self, R: sparse.csr_array) -> np.ndarray:
        variance = np.zeros(R.shape[0])
        for some in chunks(len(self.eigenvalues), count_at_once(R.shape[0])):
            variance += (R @ self.modes[:, some]) ** 2 @ self.eigenvalues[some]
        return variance

    def _repr_html_(self) -> str:
        rows = {
            "modes": f"{len(self.eigenvalues):,}",
            "DOFs": f"{len(self.modes):,}",
            "first eigenvalues": ", ".join(f"{value:.4g}" for value in self.eigenvalues[:3]),
            "trace error": f"{self.trace_error:.2e}",
            "time": f"{sum(self.seconds.values()):.2f} s",
        }
        return html_table(f"Expansion by the {self.method} method", rows)

    def __repr__(self) -> str:
        size, count = self.modes.shape
        return (
            f"<Expansion by the {self.method} method: {count:,} modes on {size:,} DOFs, "
            f"trace error {self.trace_error:.2e}, {sum(self.seconds.values()):.2f} s>"
        )
