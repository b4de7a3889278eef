"""Log probabilities of counts in PyTensor, for `build()`. A test holds them against the laws."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pytensor.tensor as pt
from scipy import special

from almer._core.labelled import Floats
from almer.data._tally import Rows

# The log probabilities of a matrix of counts, whose rows are the given rows of the table.
LogMass: TypeAlias = Callable[[Floats, Any], Any]

_TERMS = 300


def log_sum(logs: Any) -> Any:
    """Over the last axis. PyTensor's own relies on a rewrite for its stability."""
    peak = logs.max(-1)
    return peak + pt.log(pt.exp(logs - peak[..., None]).sum(-1))


def poisson(k: Floats, mu: Any) -> Any:
    return k * pt.log(mu) - mu - special.gammaln(k + 1)


def negative_binomial(k: Floats, mu: Any, alpha: Any) -> Any:
    """Unlike PyMC's, this keeps its digits however large alpha is."""
    rising = pt.concatenate([[0.0], pt.log1p(np.arange(max(k.max(), 1)) / alpha).cumsum()])
    return poisson(k, mu) + mu + rising[k.astype(int)] - (k + alpha) * pt.log1p(mu / alpha)


def logarithmic(k: Floats, odds: Any) -> Any:
    return -k * pt.log1p(1 / odds) - np.log(k) - pt.log(pt.log1p(odds))


def geometric(k: Floats, odds: Any) -> Any:
    return (k - 1) * pt.log(odds) - k * pt.log1p(odds)


def zeta(s: Any, first: Floats | float) -> Any:
    """Hurwitz's zeta function, by the Euler-Maclaurin formula after 30 terms."""
    head = sum((first + j) ** -s for j in np.arange(30.0))
    end = first + np.float64(30)
    bend = s / (12 * end) * (1 - (s + 1) * (s + 2) / (60 * end**2))
    return head + end**-s * (end / (s - 1) + 0.5 + bend)


def censored(log_mass: LogMass, rows: Rows, least: int) -> Any:
    """Each row's log probability: of its count, or in an open class of that count or more."""
    exact = log_mass(rows.value[:, None], np.arange(len(rows.value)))[:, 0]
    if not len(chosen := np.flatnonzero(rows.open)):
        return exact
    starts = rows.value[chosen, None]
    k = np.arange(least, starts.max()) + 0 * starts
    below = (pt.exp(log_mass(k, chosen)) * (k < starts)).sum(1)
    # Where the complement would lose its digits, the tail is short enough to sum.
    summed = log_sum(log_mass(starts + np.arange(_TERMS), chosen))
    tail = pt.switch(below < 1 - 1e-7, pt.log1p(-pt.minimum(below, 1 - 1e-7)), summed)
    return pt.set_subtensor(exact[chosen], tail)


def classes(variance: Any, ratios: Any, size: int) -> tuple[Any, Any]:
    """The weights and means, of mean 1, with this variance and these moment ratios."""
    fraction = pt.concatenate([[0.0, 1.0], variance[None], ratios])
    links = pt.sqrt(fraction[1:-1:2] * fraction[2::2])
    below = np.eye(size, k=-1) * pt.concatenate([links, [0.0]])
    jacobi = np.eye(size) * (fraction[::2] + fraction[1::2]) + below + below.T
    means, vectors = pt.linalg.eigh(jacobi)
    return vectors[0] ** 2, means
