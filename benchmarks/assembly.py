"""The cost of kernels, of assembling a load, and of the entries of its covariance.

python -m benchmarks.assembly kernels
python -m benchmarks.assembly load --cells-per-side 49 91
python -m benchmarks.assembly sampling
"""

import argparse
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve
from skfem import Basis, ElementTetP1, MeshTet
from skfem.models.poisson import laplace, unit_load

import skfem_moments as sm

from .measure import print_table, timed

DIAMETER = 3**0.5
source = sm.RandomLinearForm(lambda v, w: w.f * v)


def cube(cells_per_side: int) -> Basis:
    return Basis(MeshTet.init_tensor(*[np.linspace(0, 1, cells_per_side + 1)] * 3), ElementTetP1())


def kernel_rows() -> Iterator[dict[str, Any]]:
    """Nanoseconds per entry of a 512 × 512 block in three dimensions, on one thread."""
    x, y = np.random.default_rng(0).random((2, 3, 512))
    kernels = [sm.Exponential(0.2), sm.Gaussian(0.2), sm.Spherical(0.2), sm.PoweredExponential(1.5, 0.2)]
    for kernel in kernels + [sm.Matern(nu, 0.2) for nu in (2.5, 1.0, 200.0)]:
        seconds = min(timed(kernel, x, y)[1] for _ in range(20))
        yield {"kernel": repr(kernel), "ns per entry": seconds / 512**2 * 1e9}


def load_rows(sizes: list[int]) -> Iterator[dict[str, Any]]:
    """P1 on the unit cube, exponential kernel with ℓ = diam/32, the default sampling."""
    field = sm.RandomField(sm.Exponential(DIAMETER / 32), mean=1.0)
    for size in sizes:
        basis = cube(size)
        basis.default_parameters()  # The basis keeps these from the assembly of `A`.
        plain = timed(unit_load.assemble, basis)[1]
        tracemalloc.start()
        C, seconds = timed(lambda b: source.assemble(b, f=field).covariance, basis)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        columns = np.random.default_rng(0).choice(basis.N, 16)
        yield {
            "tetrahedra": basis.nelems,
            "N": int(basis.N),
            "plain load, s": plain,
            "random load, s": seconds,
            "its peak, GB": peak / 1e9,
            "diagonal, s": timed(C.diagonal)[1],
            "16 columns, s": timed(C.block, None, columns)[1],
        }


def centre_variance(basis: Basis, length: float, sampling: str) -> float:
    """Of `-Δu = f` with zero boundary values and the exponential kernel."""
    inner = basis.complement_dofs(basis.get_dofs())
    green = basis.zeros()
    at_centre = basis.probes(np.full((3, 1), 0.5)).toarray()[0]
    green[inner] = spsolve(laplace.assemble(basis)[inner][:, inner], at_centre[inner])
    with warnings.catch_warnings(action="ignore", category=sm.ResolutionWarning):
        C = sm.CovarianceForm(sm.Exponential(length), sampling=sampling).assemble(basis)
    return green @ (C @ green)


def exact_centre_variance(length: float, modes: int = 300) -> float:
    """The same for the continuous problem, from sine series.

    Both `1/λ = ∫ exp(-tλ) dt` and the kernel, as a mixture of Gaussians, split into one factor per axis.
    """
    k = np.pi * np.arange(1, 2 * modes, 2)[:, None]
    t = np.exp(np.arange(-20.0, 1.0, 0.4))
    heat = 2 * np.sin(k / 2) * np.exp(-t * k**2)
    x = (np.arange(8 * modes) + 0.5) / (8 * modes)
    spectra = np.fft.rfft(np.sin(x[:, None] * k.T) @ heat, 2 * len(x), axis=0) / len(x)
    lags = np.fft.fftfreq(2 * len(x), 0.5)
    multiplicity = np.r_[1, np.full(len(x) - 1, 2), 1] / (2 * len(x))
    total = 0.0
    for s in np.exp(np.arange(-10.0, 3.5, 0.4)):
        gaussian = np.fft.rfft(np.exp(-((lags / length) ** 2) / (4 * s))).real
        one_axis = ((spectra.conj().T * (gaussian * multiplicity)) @ spectra).real
        total += 0.4**3 * np.sqrt(s / np.pi) * np.exp(-s) * (t @ one_axis**3 @ t)
    return total


def sampling_rows() -> Iterator[dict[str, Any]]:
    """The error of the centre variance against the continuous problem, in per cent."""
    for size, parts in ((12, 8), (12, 32), (6, 32)):
        basis, exact = cube(size), exact_centre_variance(DIAMETER / parts)
        errors = {
            sampling: f"{centre_variance(basis, DIAMETER / parts, sampling) / exact - 1:+.1%}"
            for sampling in ("nodes", "quadrature", "auto")
        }
        yield {"cells per side": size, "ℓ": f"diam/{parts}", "exact": f"{exact:.4e}"} | errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="+", choices=["kernels", "load", "sampling"])
    parser.add_argument("--cells-per-side", type=int, nargs="+", default=[49, 91])
    options = parser.parse_args()
    tables = {
        "kernels": kernel_rows,
        "load": lambda: load_rows(options.cells_per_side),
        "sampling": sampling_rows,
    }
    for name in options.tables:
        print_table(tables[name]())
