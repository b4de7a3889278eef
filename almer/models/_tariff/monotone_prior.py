"""The prior of a monotone effect's steps, with their common mean, the rise, integrated out.

The data see only the steps. Where they hold all of them near zero, the rise would follow into a
funnel that the sampler cannot enter. So its coordinate is the normal score of its distribution
given the steps, which is independent of everything else.
"""

import numpy as np
from scipy import special

from almer._core.labelled import Floats
from almer.models._priors import Prior, density, precision
from almer.models._tariff.effects import STEP_SHAPE

_NODES, _WEIGHTS = special.roots_legendre(96)


class Rise:
    def __init__(self, prior: Prior, steps: int) -> None:
        self._prior, self._power = density(prior), STEP_SHAPE * steps
        spacing = 0.6 / np.sqrt(max(self._power, precision(prior), 6))
        self._logs = np.arange(-24, 9, spacing)
        self._base, self._inverse = self._kernel(self._logs, 0.0), STEP_SHAPE * np.exp(-self._logs)

    def _kernel(self, logs: Floats, total: Floats | float) -> Floats:
        """The log density of the rise's log, up to a constant, given the total of the steps."""
        return np.asarray(
            self._prior(logs)[0] - self._power * logs - STEP_SHAPE * total / np.exp(logs)
        )

    def marginal(self, total: float) -> tuple[float, float]:
        """What the steps' log density gains from their total, and its slope."""
        logs = self._base - total * self._inverse
        weights = np.exp(logs - (peak := logs.max()))
        mass = weights.sum()
        return peak + np.log(mass), -(weights @ self._inverse) / mass

    def at(self, score: Floats, total: Floats) -> Floats:
        """The rise that has this normal score, for each total."""
        shape, score, total = score.shape, score.reshape(-1, 1), total.reshape(-1, 1)
        logs = self._base - total * self._inverse
        logs -= (peak := logs.max(1, keepdims=True))
        spacing, weights = self._logs[1] - self._logs[0], np.exp(logs)
        wanted = special.ndtr(score) * weights.sum(1, keepdims=True) * spacing
        start = self._logs[(logs > -36).argmax(1), None] - spacing
        below = (weights.cumsum(1) * spacing < wanted).sum(1, keepdims=True)
        found = self._logs[below.clip(max=len(self._logs) - 1)]
        for _ in range(6):  # Newton's steps, from within one spacing.
            half = (found - start) / 2
            inner = np.exp(self._kernel(start + half * (1 + _NODES), total) - peak)
            miss = wanted - half * (inner @ _WEIGHTS)[:, None]
            found = found + (miss / np.exp(self._kernel(found, total) - peak)).clip(
                -spacing, spacing
            )
        return np.asarray(np.exp(found).reshape(shape))
