"""Block Lanczos on `Pᵀ Mᵀ M P G`, and samples of what it leaves.

With the load as `P z`, the variance of `M P z` is a sum of two parts. The part along the Lanczos vectors `W`
is the sum of the squares of `M P G W`. The rest is the mean square of the responses to samples of `z` from
which that part is taken off. It shows at every output what is missing, and is added to the result.
No eigenvalue has to converge for that, so an eigensolver such as `eigsh` would do needless solves.
"""

import logging

import numpy as np

from ...runtime.memory import require_memory
from ...runtime.progress import advance, stage
from ..sampling_error import outputs_at_risk, samples_needed, sampling_error
from .basis import LanczosBasis
from .pilot import Pilot
from .precision import FULL_PRECISION, Precision
from .products import Products, Responses

logger = logging.getLogger(__name__)

_FIRST_BLOCK = 16
"""The first block is so narrow that a smooth load wastes little. Later ones have half the rank so far."""
_MONITORS = 24
"""So many samples follow the remainder during the iteration. They only tell when to stop."""
_MONITORS_EXCESS = 1.6
"""The largest of their noisy mean squares exceeds what many samples will show by about this factor."""
_FEWEST_SAMPLES = 32
"""Samples are drawn at least so many at a time, since narrower blocks solve more slowly for each column."""
_COSTLY_RANK = 2048
"""At about this rank, keeping the vectors orthogonal has cost as much as solving for them."""


class LanczosIteration:
    """All variances in here are weighted: the pilot's scale of each field is one."""

    def __init__(self, pilot: Pilot, max_rank: int, in_full_precision: bool = False) -> None:
        self._pilot, self._products = pilot, Products(pilot)
        self._in_full_precision = in_full_precision
        outputs, self._rng = len(pilot.weights), np.random.default_rng(1)
        self._max_rank = min(max_rank, pilot.latent.size)
        self.dtype = self._precision(1.0).dtype
        self._guiding = FULL_PRECISION if in_full_precision else pilot.precision.for_guidance()

        self._monitor_loads = pilot.latent.core_samples(_MONITORS, self._rng, self.dtype)
        with stage("sampled remainder"):
            self._monitors = self._products.fetch(self._products.respond(self._monitor_loads, self._guiding))
        deviations = np.sqrt(np.mean(np.square(self._monitor_loads, dtype=float), axis=1))
        self.basis = LanczosBasis(pilot.latent, deviations.astype(self.dtype))
        self._latest = Responses([], [])
        self._exhausted = False
        self._captured, self._remainder = np.zeros(outputs), np.zeros(outputs)
        self._scales = np.ones(outputs)
        self._solve_error, self._at_risk = 0.0, 0
        self.samples = 0

    @property
    def variance(self) -> np.ndarray:
        """In the user's units."""
        return (self._captured + self._remainder) * self._pilot.scales

    @property
    def can_grow(self) -> bool:
        return not self._exhausted and self.basis.rank < self._max_rank

    def run(self, most_samples: float) -> float:
        """Return the estimated error. If the basis can grow no more, up to `most_samples` make up for it."""
        excess = _MONITORS_EXCESS
        while True:
            self._grow_until_sampling_is_cheaper(excess)
            arithmetic = self._arithmetic_error()
            budget = self._budget(arithmetic)
            sampling = self._sample(budget, most_samples)
            if not (sampling > budget and self.can_grow):
                # Each of the two is a cautious largest error, and they have no reason to peak together.
                return float(np.hypot(self._pilot.kernel_error, sampling)) + arithmetic
            excess = min(self._monitored().max() / self._largest(self._remainder), 0.8 * excess)

    def _grow_until_sampling_is_cheaper(self, excess: float) -> None:
        """A higher rank lowers the remainder, and more samples measure it better."""
        with stage("Lanczos iteration"):
            first, shown = 0.0, 0.0
            while self.can_grow:
                remainder = self._monitored()
                needed = self._samples_needed(remainder.max() / excess, self._budget(self._solve_error))
                logger.info("Rank %d: remainder %.1e", self.basis.rank, remainder.max() / excess)
                if not (distance := np.log(needed / self._affordable_samples())) > 0:
                    return
                first = first or distance
                advance(max(1 - distance / first - shown, 0.0))
                shown = max(shown, 1 - distance / first)
                if self.basis.rank:  # So many solves are to come even if the remainder falls like rank⁻².
                    self._pilot.problem.map.expect(int(2 * self.basis.rank * np.expm1(distance / 5)))
                self._step(remainder)

    def _step(self, remainder: np.ndarray) -> None:
        """The next directions are those that act on the latest responses, most of all where much is left."""
        products, rank = self._products, self.basis.rank
        width = min(max(rank // 2, _FIRST_BLOCK), products.widest_block, self._max_rank - rank)
        require_memory(
            width * (3 * self.basis.bytes_per_column + 3 * self._monitors[:, 0].nbytes),
            f'method="lanczos", to go on from rank {rank:,},',
            'Raise tol, or choose method="hmatrix" for a rough load.',
        )
        precision = self._precision(remainder.max())
        guiding = max(precision, self._guiding, key=lambda way: way.error)
        emphasis = remainder / remainder.max() / self._scales
        Y = products.directions(self._latest, emphasis / np.sqrt(remainder.max()), guiding)
        # Noise starts the iteration, widens its block, and replaces directions that have run dry.
        if (missing := width - sum(part.shape[1] for part in Y)) > 0:
            noise = products.noise(np.sqrt(remainder / remainder.max()), missing, rank)
            Y += products.directions(noise, emphasis, guiding)
        self._latest = Responses([], [])
        W, GW = self.basis.extend(np.hstack(Y, dtype=self.dtype, casting="same_kind")[:, :width])
        if not W.shape[1]:
            self._exhausted = missing == width
            return
        self._latest = products.respond(GW, precision)
        gain = products.squares(self._latest)
        self._captured += gain
        for part in products.combinations(self._latest, W.T @ self._monitor_loads):
            self._monitors -= part
        self._scales = self._weighted_scales(self._captured)
        self._solve_error += precision.error * self._largest(gain)

    def _sample(self, budget: float, most: float) -> float:
        """Draw until the remainder is known within `budget`, or that is out of reach; return its error."""
        products, total, self.samples = self._products, np.zeros_like(self._captured), 0
        largest = self._monitored().max() / _MONITORS_EXCESS
        precision = self._precision(largest)
        with stage("sampled remainder"):
            while True:
                missing = self._samples_needed(largest, budget) - self.samples
                count = int(
                    np.clip(missing + 2, _FEWEST_SAMPLES, max(products.widest_block, _FEWEST_SAMPLES))
                )
                Z = self.basis.remainder_of(self._pilot.latent.core_samples(count, self._rng, self.dtype))
                total += products.squares(products.respond(Z, precision))
                self.samples += count
                self._remainder = total / self.samples
                self._scales = self._weighted_scales(self._captured + self._remainder)
                largest = self._largest(self._remainder)
                self._at_risk = outputs_at_risk(self._remainder / self._scales)
                error = largest * (sampling_error(self.samples, self._at_risk) + precision.error)
                logger.info("%d samples: remainder %.1e, error %.1e", self.samples, largest, error)
                # Even the lowest remainder that these samples allow may ask for too many more.
                lowest = largest / (1 + sampling_error(self.samples, self._at_risk))
                more = self._samples_needed(lowest, budget) - self.samples
                limit = 3 * self._affordable_samples() if self.can_grow else most - self.samples
                if not error > budget or max(more, 0) >= limit:
                    return error
                advance(count / max(missing + self.samples, self.samples))

    def _arithmetic_error(self) -> float:
        """What rounding and crude solves did. At the probes, the remainder can be had without sampling."""
        latent, probes = self._pilot.latent, self._pilot.probes
        with stage("error estimate"):
            Y = latent.gather(probes.G * self._pilot.weights[probes.indices])
            whole, left = (np.einsum("ij,ij->j", V, latent.core(V)) for V in (Y, self.basis.new_part(Y)))
        errors = abs(self._captured[probes.indices] + left - whole) / self._scales[probes.indices]
        return max(2 * float(errors.max()), self._solve_error)

    def _budget(self, arithmetic_error: float) -> float:
        """What is left of `tol` for the sampling; if nothing is, its error should at least not dominate."""
        tol, kernel_error = self._pilot.problem.tol, self._pilot.kernel_error
        left = np.sqrt(max(max(tol - arithmetic_error, 0.0) ** 2 - kernel_error**2, 0.0))
        return float(max(left, (kernel_error + arithmetic_error) / 4, 1e-15))

    def _samples_needed(self, remainder: float, budget: float) -> float:
        return samples_needed(budget / max(remainder, 1e-3 * budget), self._at_risk)

    def _affordable_samples(self) -> float:
        """A third of the work so far. That is the cheapest split if the remainder falls like `rank^-1.5`."""
        work = 2 * self.basis.rank * (1 + self.basis.rank / _COSTLY_RANK)
        return _FEWEST_SAMPLES + work / 3 / ((1 + self._pilot.latent.products_per_sample) / 2)

    def _monitored(self) -> np.ndarray:
        """A rough picture of the remainder, over the largest variance of each field."""
        return np.einsum("ij,ij->i", self._monitors, self._monitors) / (_MONITORS * self._scales)

    def _largest(self, variance: np.ndarray) -> float:
        return float((variance / self._scales).max())

    def _weighted_scales(self, variance: np.ndarray) -> np.ndarray:
        return np.maximum(self._pilot.problem.largest_in_field(variance), 1.0)

    def _precision(self, share: float) -> Precision:
        return FULL_PRECISION if self._in_full_precision else self._pilot.precision.for_variance(share)
