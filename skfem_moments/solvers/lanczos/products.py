"""Products with the map from the latent space to the weighted outputs, shared among the workers."""

from dataclasses import dataclass

import numpy as np

from ...covariance.latent import LatentCovariance
from ...covariance.maps import LinearMap
from ...runtime.slicing import COLUMNS_PER_TASK, slices
from ...runtime.workers import Handle, Workers
from ..shared_maps import SharedMap
from .pilot import Pilot
from .precision import Precision

_ENTRIES_PER_GROUP = 2**25
"""On large models a group is narrowed to so many numbers, 270 MB in double precision."""


@dataclass(frozen=True)
class Responses:
    """A block of weighted responses, which stays with the workers."""

    groups: list[Handle]
    columns: list[slice]


class Products:
    """`weights · M P` and its transpose. The groups do not depend on the number of threads."""

    def __init__(self, pilot: Pilot) -> None:
        M = pilot.problem.map
        self._map = M if isinstance(M, SharedMap) else SharedMap(Workers(), M)
        self._workers = self._map.workers
        self._latent, self._weights = map(self._workers.share, (pilot.latent, pilot.weights))
        self._groups = max(self._workers.count, 2)
        width = int(np.clip(_ENTRIES_PER_GROUP // max(*M.shape, pilot.latent.size), 4, COLUMNS_PER_TASK))
        self.widest_block = self._groups * width

    def respond(self, Z: np.ndarray, precision: Precision) -> Responses:
        """Return the responses to the latent columns `Z`."""
        columns = self._split(Z.shape[1])
        loads = (Z[:, some].astype(precision.dtype, order="C") for some in columns)
        tasks = [(self._map.handle, self._latent, self._weights, Z, precision.accuracy) for Z in loads]
        return Responses(self._workers.map(_respond, tasks), columns)

    def noise(self, deviations: np.ndarray, count: int, seed: int) -> Responses:
        """Return a block of uncorrelated noise in place of responses."""
        columns = self._split(count)
        tasks = [(deviations, some.stop - some.start, (seed, some.start)) for some in columns]
        return Responses(self._workers.map(_noise, tasks), columns)

    def directions(self, U: Responses, emphasis: np.ndarray, precision: Precision) -> list[np.ndarray]:
        """Return the latent directions that act most on the responses `U`, row by row with an `emphasis`."""
        emphasis = emphasis.astype(precision.dtype)
        tasks = [(self._map.handle, self._latent, self._weights, V, emphasis, precision) for V in U.groups]
        return self._workers.gather(self._workers.map(_directions, tasks))

    def squares(self, U: Responses) -> np.ndarray:
        """Return the sum of the squares in each row."""
        parts = self._workers.gather(self._workers.map(_squares, [(V,) for V in U.groups]))
        return np.sum(parts, axis=0, dtype=float)

    def combinations(self, U: Responses, C: np.ndarray) -> list[np.ndarray]:
        """Return arrays whose sum is `U C`."""
        tasks = [(V, C[some]) for V, some in zip(U.groups, U.columns, strict=True)]
        return self._workers.gather(self._workers.map(_combinations, tasks))

    def fetch(self, U: Responses) -> np.ndarray:
        return np.hstack(self._workers.gather(U.groups))

    def _split(self, count: int) -> list[slice]:
        rounds = -(-count // self.widest_block)
        return slices(count, -(-count // (rounds * self._groups))) if count else []


def _respond(
    M: LinearMap, latent: LatentCovariance, weights: np.ndarray, Z: np.ndarray, accuracy: float
) -> np.ndarray:
    U = M.apply(latent.spread(Z), False, accuracy)
    U *= weights.astype(U.dtype)[:, None]
    return U


def _directions(
    M: LinearMap,
    latent: LatentCovariance,
    weights: np.ndarray,
    U: np.ndarray,
    emphasis: np.ndarray,
    precision: Precision,
) -> np.ndarray:
    V = np.multiply(U, (emphasis * weights)[:, None], dtype=precision.dtype, casting="same_kind")
    return latent.gather(M.apply(V, True, precision.accuracy))


def _noise(deviations: np.ndarray, count: int, seed: tuple[int, int]) -> np.ndarray:
    noise = np.random.default_rng(seed).random((len(deviations), count), np.float32) - np.float32(0.5)
    noise *= deviations.astype(np.float32)[:, None]
    return noise


def _squares(U: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", U, U)


def _combinations(U: np.ndarray, C: np.ndarray) -> np.ndarray:
    return U @ C.astype(U.dtype)
