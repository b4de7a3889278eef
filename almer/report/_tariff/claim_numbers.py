"""Next year's number of claims under a fitted tariff.

An `Aggregate` with claims of 1 gives the same figures, but inverts each draw by itself, which takes
a hundred times as long.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.inference._portfolio.compression import merge, partitions
from almer.inference._portfolio.rates import Rates, slices


class ClaimNumbers(NamedTuple):
    """The predictive probabilities of consecutive numbers of claims."""

    numbers: Floats
    probabilities: Floats

    def mean(self) -> float:
        return float(self.numbers @ self.probabilities)

    def std(self) -> float:
        return float(np.sqrt((self.numbers - self.mean()) ** 2 @ self.probabilities))

    def ppf(self, q: float) -> float:
        return float(self.numbers[np.searchsorted(self.probabilities.cumsum(), q)])

    def tvar(self, q: float) -> float:
        quantile = self.ppf(q)
        return quantile + float(np.maximum(self.numbers - quantile, 0) @ self.probabilities) / (
            1 - q
        )


def claim_numbers(rates: Rates) -> ClaimNumbers:
    """Invert the generating function, averaged over the draws, for a tariff without amounts."""
    kept = np.ones(len(rates.data.cells))
    *_, partition = partitions(rates, kept, 1.0)
    mu, alpha, _, _ = merge(rates, partition, 1, np.arange(rates.count), kept)
    odds = np.zeros_like(mu) if alpha is None else mu / alpha
    # The window leaves out less than exp(-30) by Bernstein's bound, as the total is sub-gamma.
    mean, spread = mu.sum(1), np.sqrt(60 * (mu * (1 + odds)).sum(1))
    first = max(0, int((mean - spread).min()))
    size = int((mean + spread + 30 * (1 + odds.max(1))).max()) - first + 2
    angles = 2 * np.pi * np.fft.rfftfreq(size)
    transform = np.zeros(len(angles), complex)
    alive = np.arange(rates.count)
    for block in slices(len(angles), mu.size // 4):
        excess = special.expm1(-1j * angles[block, None, None])
        logs = mu[alive] * excess
        if alpha is not None:
            logs = -alpha[alive] * special.log1p(-odds[alive] * excess)
        values = np.exp(logs.sum(2) + 1j * first * angles[block, None])
        transform[block] = values.sum(1) / rates.count
        alive = alive[np.abs(values[-1]) > 1e-15]  # The modulus only falls as the angle grows.
        if not len(alive):
            break
    return ClaimNumbers(first + np.arange(size, dtype=float), np.fft.irfft(transform, size))
