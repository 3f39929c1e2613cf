"""Variances `gᵀ C_f g` for the true `C_f`, without the quadratic cost of a product with it."""

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..assembly.covariance import CovarianceOperator

_FIRST_ROWS = 96
_ROWS_AT_ONCE = 2**24  # entries
# A row on its own takes the kernel at all points of its support; a whole product shares them.
_SHARE_WORTH_A_PRODUCT = 1 / 16


class LoadVariances:
    """The diagonal of `Gᵀ C_f G`, as that of an approximation plus a sample of what it misses.

    The difference `gᵀ (C_f - approximation) g` is a sum over rows. It is estimated from exact rows of
    `C_f`, drawn with known chances, so the estimate has no bias and tells its own standard error.
    """

    def __init__(self, load: CovarianceOperator, G: np.ndarray, deviations: np.ndarray | None = None) -> None:
        self._load, self._G = load, G
        if deviations is None:
            deviations = np.sqrt(np.maximum(load.diagonal(), 0.0))
        contributions = np.abs(G) * deviations[:, None]
        self.bounds = contributions.sum(axis=0) ** 2
        """The variances if nothing cancelled: the scale of their rounding errors."""
        self._share = contributions @ (1 / np.sqrt(np.where(self.bounds > 0, self.bounds, 1.0))) / G.shape[1]
        self._lots = np.random.default_rng(len(G)).random(len(G))
        self._chance = np.zeros(len(G))
        self._count = 0
        self._products = np.zeros(G.shape)
        self.sample_more()

    def sample_more(self) -> None:
        """Double the exact rows of `C_f G`, or compute all if that is no dearer."""
        known = self._lots < self._chance
        self._count = max(2 * self._count, _FIRST_ROWS, 3 * self._G.shape[1])
        self._chance = np.minimum(self._count * self._share, 1.0)
        if self._chance.sum() > _SHARE_WORTH_A_PRODUCT * len(known) or self._count > len(known):
            self._chance[:] = 1.0
            self._products = self._load @ self._G
            return
        rows = np.flatnonzero((self._lots < self._chance) & ~known)
        step = max(_ROWS_AT_ONCE // len(known), 16)
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            self._products[some] = self._load.block(None, some).T @ self._G

    def estimate(self, approximate_products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variances and their standard errors, given an approximation of `C_f G`."""
        rows = np.flatnonzero(self._lots < self._chance)
        chance = self._chance[rows]
        missed = self._G[rows] * (self._products[rows] - approximate_products[rows]) / chance[:, None]
        approximate = np.einsum("ij,ij->j", self._G, approximate_products)
        units = np.where(self.bounds > 0, self.bounds, 1.0)  # The squares of variances can overflow.
        return approximate + missed.sum(axis=0), units * np.sqrt((1 - chance) @ (missed / units) ** 2)


def load_variances(
    load: CovarianceOperator, compressed_load: LinearOperator, G: np.ndarray, accuracy: float
) -> np.ndarray:
    """The diagonal of `Gᵀ C_f G`, each entry within `accuracy` of its own size (four standard errors)."""
    variances, approximate_products = LoadVariances(load, G), compressed_load @ G
    while True:
        values, errors = variances.estimate(approximate_products)
        if (4 * errors <= accuracy * np.abs(values)).all():
            return values
        variances.sample_more()
