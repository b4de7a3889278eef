"""The posterior of an exponential mixture, and the choice of its number of terms."""

import numpy as np
import xarray as xr
from scipy import special

from almer._labelled import Floats
from almer._quadrature import by_classes
from almer.models._laplace import laplace
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density

MOST_TERMS = 5


def condense(values: Floats) -> tuple[Floats, Floats]:
    """Replace positive values by a few hundred weighted ones that give the same likelihood.

    Each class is 16% wide and keeps its first seven moments. The log density is so smooth over a
    class that the log likelihood of a million claims moves by less than 0.001.
    """
    distinct, counts = np.unique(values, return_counts=True)
    return by_classes(distinct, counts.astype(float), 0.15)


class ExponentialTerms(Block):
    """A mixture fitted to claims in units of their mean, with terms ordered by their own means.

    The coordinates are the log of the smallest mean, the logs of the gaps between successive log
    means, and the logs of each later term's share over the first's.
    """

    name = "sizes"
    acceptance = 0.92  # Neighbouring terms trade claims along a curved ridge.

    def __init__(
        self,
        condensed: tuple[Floats, Floats],
        terms: int,
        priors: dict[str, Prior],
        unit: float,
        threshold: float,
    ) -> None:
        self.nodes, self.weights = condensed
        self.terms, self.unit, self.threshold = terms, unit, threshold
        self.first, self.gaps, self.shares = (
            density(priors[name]) for name in ("log_smallest_mean", "gaps", "shares")
        )
        self.size, self.signature = terms * len(self.nodes), self.nodes
        modes = [laplace(self, start)[0] for start in self._starts()]
        self.start = max(modes, key=lambda mode: self(mode)[0])

    def _starts(self) -> list[Floats]:
        """Terms spread evenly up to the largest claim, from several lower ends."""
        if self.terms == 1:
            return [np.zeros(1)]
        starts = []
        for smallest in (-4.0, -1.5, 0.0):
            gap = max(0.5, (np.log(self.nodes.max() / 3) - smallest) / (self.terms - 1))
            for decay in (0.3, 1.2):
                odds = -decay * gap * np.arange(1, self.terms)
                starts.append(np.r_[smallest, np.full(self.terms - 1, np.log(gap)), odds])
        return starts

    def _unpack(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The gaps, the log means and the log shares."""
        gaps = np.exp(points[..., 1 : self.terms])
        log_means = np.concatenate([points[..., :1], gaps], -1).cumsum(-1)
        odds = np.concatenate([np.zeros_like(points[..., :1]), points[..., self.terms :]], -1)
        return gaps, log_means, odds - np.logaddexp.reduce(odds, -1, keepdims=True)

    def likelihood(self, log_means: Floats, log_shares: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its slope in each log mean, and the claims that each term takes."""
        rates = np.exp(-log_means)
        joint = (log_shares - log_means)[:, None] - rates[:, None] * self.nodes
        peak = joint.max(0)
        joint = np.exp(joint - peak)
        total = joint.sum(0)
        joint *= self.weights / total
        taken = joint.sum(1)
        value = float(self.weights @ (np.log(total) + peak))
        return value, rates * (joint @ self.nodes) - taken, taken

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        gaps, log_means, log_shares = self._unpack(point)
        value, by_mean, taken = self.likelihood(log_means, log_shares)
        first, first_slope = self.first(point[0])
        gap_values, gap_slopes = self.gaps(point[1 : self.terms])
        share_values, share_slope = self.shares(log_shares)
        later = by_mean[::-1].cumsum()[::-1]
        taken += share_slope
        by_odds = taken - taken.sum() * np.exp(log_shares)
        gradient = np.concatenate(
            [later[:1] + first_slope, later[1:] * gaps + gap_slopes, by_odds[1:]]
        )
        return value + first + gap_values.sum() + share_values.sum(), gradient

    def schwarz(self) -> float:
        """The log likelihood at the mode, less Schwarz's penalty."""
        value = self.likelihood(*self._unpack(self.start)[1:])[0]
        return float(value - len(self.start) / 2 * np.log(self.weights.sum()))

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        gaps, log_means, log_shares = self._unpack(points)
        rates, component = np.exp(-log_means) / self.unit, np.arange(self.terms)
        # An excess over the threshold has the same terms, in the shares that survive up to it.
        weights = special.softmax(log_shares + rates * self.threshold, axis=-1)
        named = {
            "log_smallest_mean": over_draws(points[..., 0]),
            "weights": over_draws(weights, component=component),
            "rates": over_draws(rates, component=component),
        }
        if self.terms > 1:
            named["gaps"] = over_draws(gaps, gap=component[1:])
            named["shares"] = over_draws(np.exp(log_shares), component=component)
        return named
