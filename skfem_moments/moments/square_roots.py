"""Square roots `S` with `S Sᵀ ≈ C` of a covariance matrix, without a shift of its diagonal."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct
from scipy.linalg import eigvalsh_tridiagonal, lapack
from scipy.sparse.linalg import LinearOperator


def dense_root(correlation: np.ndarray) -> np.ndarray:
    """Cholesky with pivoting, which stops at the numerical rank of a semidefinite matrix."""
    factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=True)
    return np.tril(factor[:, :rank])[np.argsort(pivots)]


@dataclass(frozen=True)
class PolynomialRoot:
    """The symmetric root `p(C)`, where the Chebyshev sum `p` approximates `√max(λ, 0)` on the spectrum.

    It needs only products with `C`, and takes no notice of the negative eigenvalues that compression leaves.
    """

    C: LinearOperator
    center: float
    radius: float
    coefficients: np.ndarray

    @classmethod
    def of(cls, C: LinearOperator, degree: int) -> "PolynomialRoot":
        lowest, highest = _extreme_ritz_values(C, steps=2 * degree)
        # Ritz values lie inside the spectrum, and the sum must not be used outside its interval.
        lower = lowest - 0.1 * abs(lowest) - 0.1 * highest / degree**2
        upper = 1.01 * highest
        center, radius = (upper + lower) / 2, (upper - lower) / 2
        count = 4 * degree
        nodes = center + radius * np.cos(np.pi * (np.arange(count) + 0.5) / count)
        series = dct(np.sqrt(np.maximum(nodes, 0.0))) / count
        series[0] /= 2
        return cls(C, center, radius, series[: degree + 1])

    def __matmul__(self, Z: np.ndarray) -> np.ndarray:
        previous, current = Z, (self.C @ Z - self.center * Z) / self.radius
        total = self.coefficients[0] * previous + self.coefficients[1] * current
        for coefficient in self.coefficients[2:]:
            previous, current = (
                current,
                2 / self.radius * (self.C @ current - self.center * current) - previous,
            )
            total += coefficient * current
        return total


def _extreme_ritz_values(C: LinearOperator, steps: int) -> tuple[float, float]:
    """Lanczos's iteration; its loss of orthogonality repeats eigenvalues but does not move the extremes."""
    current = np.random.default_rng(0).normal(size=C.shape[0])
    current /= np.linalg.norm(current)
    previous, beta = np.zeros_like(current), 0.0
    alphas, betas = [], []
    for _ in range(steps):
        following = C @ current - beta * previous
        alphas.append(current @ following)
        following -= alphas[-1] * current
        betas.append(beta := float(np.linalg.norm(following)))
        if beta <= 1e-12 * max(alphas):
            break
        previous, current = current, following / beta
    values = eigvalsh_tridiagonal(np.array(alphas), np.array(betas[:-1]))
    return values[0], values[-1]
