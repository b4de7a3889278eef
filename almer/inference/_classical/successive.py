"""Almer's own way to fit an exponential polynomial, and the curves that enclose the data."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special

from almer import laws, risk
from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Values, labelled, whole
from almer._core.text import counted
from almer.data._amounts import individual


@dataclass(frozen=True)
class SuccessiveFit:
    """The result of `successive_approximation`.

    Up to the amount `reach`, the observed share of claims above any amount lies between `lower` and
    `upper` times `law.sf`.
    """

    law: laws.ExponentialMixture
    lower: float
    upper: float
    reach: float

    @property
    def error(self) -> float:
        """The largest relative difference of the observed survival function from the curve."""
        return max(self.upper - 1, 1 - self.lower)

    def totals(self, claims: Values, retention: float | None = None) -> tuple[risk.Aggregate, ...]:
        """The totals of a Poisson number of claims under the lower and the upper curve.

        A curve raised by a factor is the same curve with that many more claims. With a retention
        within `reach`, the total of the observed claims lies between the two at every quantile.
        Otherwise a warning says that it need not.
        """
        mu = labelled(claims, "claims", "finite and zero or more")
        if retention is None or retention > self.reach:
            warn(
                f"The two curves enclose the claims only up to {self.reach:g}, so without a "
                "retention that low their totals are no bounds.",
                DataWarning,
            )
        size = self.law if retention is None else self.law.limited(retention)
        return tuple(risk.Aggregate(laws.Poisson(mu * f), size) for f in (self.lower, self.upper))


def successive_approximation(
    amounts: ArrayLike, terms: int = 4, *, beyond: int = 30
) -> SuccessiveFit:
    """Fit exponential terms to the observed survival function, for a small relative error.

    As Almer did, the largest claims give the first term, and what it leaves gives the next. All the
    terms are then adjusted together until the largest error no longer falls.

    Parameters
    ----------
    amounts
        The individual claims. Those of zero or less are set aside and counted.
    terms
        The number of terms, from 1 to 5.
    beyond
        How many of the largest claims lie beyond the fit's reach. Chance alone gives the observed
        curve a relative error of 1 / √beyond there. Only their total is fitted.

    Examples
    --------
    >>> curve = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> found = successive_approximation(curve.rvs(100_000, random_state=0), beyond=300)
    >>> found.error < 0.03
    True
    """
    if terms not in range(1, 6):
        raise InputError(f"terms must be from 1 to 5; found {terms!r}.")
    data, dropped = individual(amounts, None, None)
    whole(beyond, "beyond", 1)
    if data.count < beyond + 10:
        raise InputError(f"The fit needs {beyond + 10:,} claims or more; found {data.count:,}.")
    if dropped:
        warn(f"Set aside: {counted(dropped, 'claim')} of zero or less.", DataWarning)
    unit, ranks = data.exact.mean(), np.arange(data.count - beyond)
    # The observed curve on both sides of each step.
    x = np.tile(data.exact[ranks] / unit, 2)
    logs = np.log(1 - np.r_[ranks, ranks + 1] / data.count)
    picked = np.unique(data.count - np.geomspace(data.count, beyond + 1, 300).round().astype(int))
    picked = np.unique(np.r_[picked, np.linspace(0, ranks[-1], 100).astype(int)])
    picked = np.r_[picked, picked + len(ranks)]
    reach = x[ranks[-1]]
    excess = np.maximum(data.exact / unit - reach, 0).mean()

    def powered(point: Floats, power: int, scale: float) -> Floats:
        misses = _misses(point, x[picked], logs[picked])
        if excess > 0:  # Beyond its reach the curve has to carry the right amount.
            odds, log_rates = point.reshape(2, -1)
            carried = special.log_softmax(odds) - log_rates - reach * np.exp(log_rates)
            misses = np.r_[misses, np.full(10, np.log(excess) - special.logsumexp(carried))]
        return np.asarray(misses / scale * np.abs(misses / scale) ** (power - 1))

    # No term has a mean beyond the largest claim.
    least = np.repeat([-30, -np.log(data.exact[-1] / unit)], terms)
    point = _peeled(x[picked], logs[picked], int(terms)).clip(least + 0.01, 29)
    for power in (1, 2, 4, 8):  # Higher powers approach the least largest error.
        given = power, np.abs(powered(point, 1, 1)).max()
        point = optimize.least_squares(
            powered, point, bounds=(least, 30), args=given, max_nfev=200
        ).x
    ratios, (odds, log_rates) = np.exp(_misses(point, x, logs)), point.reshape(2, -1)
    order = np.argsort(-log_rates)
    law = laws.ExponentialMixture(special.softmax(odds)[order], np.exp(log_rates)[order] / unit)
    ends = min(float(ratios.min()), 1.0), max(float(ratios.max()), 1.0)
    return SuccessiveFit(law, *ends, float(data.exact[ranks[-1]]))


def _misses(point: Floats, x: Floats, logs: Floats) -> Floats:
    odds, log_rates = point.reshape(2, -1)
    terms = special.log_softmax(odds) - np.outer(x, np.exp(log_rates))
    return np.asarray(logs - special.logsumexp(terms, axis=1))


def _peeled(x: Floats, logs: Floats, terms: int) -> Floats:
    """Log weights and log rates, each from a straight line through what the heavier terms leave."""
    edges, rest = np.r_[np.geomspace(x.max(), np.median(x) / 4, terms + 1)[:-1], 0], np.exp(logs)
    found = []
    for high, low in pairwise(edges):
        used, line = (x >= low) & (x <= high) & (rest > 0), np.array([-3 / high, -5.0])
        if (
            len(np.unique(x[used])) > 1
            and (fitted := np.polyfit(x[used], np.log(rest[used]), 1))[0] < 0
        ):
            line = fitted
        found.append([min(line[1], 0), np.log(-line[0])])
        rest = rest - np.exp(found[-1][0] + line[0] * x)
    return np.transpose(found).ravel()
