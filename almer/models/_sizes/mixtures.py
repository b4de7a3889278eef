"""Mixtures of exponential or of gamma terms: their priors, densities and posterior."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.data._amounts import Sample
from almer.models._family import Named
from almer.models._priors import Prior, normal
from almer.models._sizes import densities
from almer.models._sizes.densities import NUMPY, Setting
from almer.models._sizes.posterior import STEP, CurvePosterior

# A term's squared coefficient of variation is this plus its spread. Without a floor, a term could
# shrink onto tied amounts and make the likelihood infinite.
LEAST_SPREAD = 0.02
# This share of any threshold is added to each term's mean excess. A smaller term would stand for
# more unrecorded claims than a float can count.
LEAST_EXCESS = 0.002
PRIORS: dict[str, Prior] = {
    "log_smallest_mean": normal(0.0, 3.0),
    # Gaps between successive log means. Almer found his terms a factor of 3 or more apart.
    "gaps": {"dist": "Gamma", "alpha": 5.0, "beta": 2.5},
    "shares": {"dist": "Dirichlet", "a": 1.0},
}


def coords(setting: Setting) -> dict[str, tuple[str, Any]]:
    terms = np.arange(setting.terms)
    each = dict.fromkeys(["spreads", "weights", "rates", "alpha", "beta"], ("component", terms))
    return each | {
        "gaps": ("gap", terms[1:]),
        "shares": ("component", terms[: setting.terms * (setting.terms > 1)]),
    }


def log_means(m: Any, v: Named) -> Any:
    first = v["log_smallest_mean"][..., None]
    return m.concatenate([first, v["gaps"]], -1).cumsum(-1) if "gaps" in v else first


def _term_curves(m: Any, means: Any, spreads: Any, threshold: float) -> tuple[Any, Any]:
    """The log means and shapes of terms whose mean excesses over a threshold are about exp(means).

    The data fix those excesses, whereas a term's own mean may lie anywhere below the threshold.
    """
    excess = m.exp(means) + LEAST_EXCESS * threshold
    if spreads is None:
        return m.log(excess), 1
    shapes = 1 / (LEAST_SPREAD + spreads)
    return m.log(shapes) - m.log(1 / excess + (shapes - 1) / (threshold + excess)), shapes


def log_term_rows(m: Any, data: Sample, means: Any, spreads: Any) -> Any:
    """By term and row. Terms without spreads are exponential."""
    if spreads is None:
        return densities.EXPONENTIAL.log_rows(
            m, data, *_term_curves(m, means[..., None], None, data.threshold)
        )
    terms = _term_curves(m, means[..., None], spreads[..., None], data.threshold)
    return densities.GAMMA.log_rows(m, data, *terms)


def _log_sum(m: Any, logs: Any, axis: int) -> Any:
    peak = logs.max(axis, keepdims=True)
    return peak + m.log(m.exp(logs - peak).sum(axis, keepdims=True))


def log_density(m: Any, data: Sample, v: Named, _: Setting) -> Any:
    each = log_term_rows(m, data, log_means(m, v), v.get("spreads"))
    return _log_sum(m, each + m.log(v["shares"])[..., None] if "shares" in v else each, -2)[
        ..., 0, :
    ]


def parameters(m: Any, v: Named, setting: Setting) -> dict[str, Any]:
    curve = densities.GAMMA if "spreads" in v else densities.EXPONENTIAL
    threshold = setting.threshold / setting.unit
    means, shapes = _term_curves(m, log_means(m, v), v.get("spreads"), threshold)
    logs = m.log(v["shares"]) if "shares" in v else 0 * means
    if threshold:  # The shares are those among the claims that pass it.
        logs = logs - curve.log_sf(m, threshold, means, shapes)
    rates = shapes * m.exp(-means) / setting.unit
    rest = {"alpha": shapes, "beta": rates} if "spreads" in v else {"rates": rates}
    return {"weights": m.exp(logs - _log_sum(m, logs, -1)), **rest}


class MixturePosterior(CurvePosterior):
    """A mixture whose terms are ordered by their own means.

    The coordinates are the log of the smallest mean, the logs of the gaps between successive log
    means, the logs of each later term's share over the first's, and for gammas the log spreads.
    """

    acceptance = 0.92  # Neighbouring terms trade claims along a curved ridge.

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        data, terms, self._gamma = self.data, self.terms, "spreads" in self.priors
        self._excesses = data.points - data.threshold
        self._closed = not (self._gamma or len(data.lower))
        self.nudge = 1e-6 if self._closed else 1e-4
        self._climb([np.r_[start, np.full(terms * self._gamma, -0.7)] for start in self._starts()])

    def _starts(self) -> list[Floats]:
        """Terms spread evenly up to the largest claim, from several lower ends."""
        if self.terms == 1:
            return [np.zeros(1)]
        largest = np.r_[self.data.points, 2 * self.data.lower].max() - self.data.threshold
        starts = []
        for smallest in (-4.0, -1.5, 0.0):
            gap = max(0.5, (np.log(largest / 3) - smallest) / (self.terms - 1))
            for decay in (0.3, 1.2):
                odds = -decay * gap * np.arange(1, self.terms)
                starts.append(np.r_[smallest, np.full(self.terms - 1, np.log(gap)), odds])
        return starts

    def _unpack(self, points: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The gaps, the log means, the log shares and the log spreads."""
        gaps, end = np.exp(points[..., 1 : self.terms]), 2 * self.terms - 1
        log_means = np.concatenate([points[..., :1], gaps], -1).cumsum(-1)
        odds = np.concatenate([np.zeros_like(points[..., :1]), points[..., self.terms : end]], -1)
        return (
            gaps,
            log_means,
            odds - np.logaddexp.reduce(odds, -1, keepdims=True),
            points[..., end:],
        )

    def _rows(self, log_means: Floats, log_spreads: Floats) -> tuple[Floats, Floats]:
        """The log density by term and row, and its slopes in the term's own coordinates."""
        if self._closed:
            free = np.exp(log_means)[:, None]
            rates = 1 / (free + LEAST_EXCESS * self.data.threshold)
            scaled = rates * self._excesses
            return np.log(rates) - scaled, ((scaled - 1) * (free * rates))[None]
        steps = (
            STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, : 3 + 2 * self._gamma, None]
        )
        spreads = np.exp(log_spreads + steps[1]) if self._gamma else None
        rows = log_term_rows(NUMPY, self.data, log_means + steps[0], spreads)
        return rows[0], (rows[1::2] - rows[2::2]) / (2 * STEP)

    def _likelihood(self, *state: Floats) -> tuple[float, Floats, Floats]:
        """The log likelihood, its slopes by term, and the claims that each term takes."""
        log_means, log_shares, log_spreads = state
        joint, slopes = self._rows(log_means, log_spreads)
        joint += log_shares[:, None]
        peak = joint.max(0)
        joint = np.exp(joint - peak)
        total = joint.sum(0)
        joint *= self.data.weights / total
        value = float(self.data.weights @ (np.log(total) + peak))
        return value, np.einsum("ijk,jk->ij", slopes, joint), joint.sum(1)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        gaps, log_means, log_shares, log_spreads = self._unpack(point)
        value, slopes, taken = self._likelihood(log_means, log_shares, log_spreads)
        first, first_slope = self.densities_of["log_smallest_mean"](point[0])
        gap_values, gap_slopes = self.densities_of["gaps"](point[1 : self.terms])
        share_values, share_slope = self.densities_of["shares"](log_shares)
        later = slopes[0, ::-1].cumsum()[::-1]
        taken += share_slope
        by_odds = taken - taken.sum() * np.exp(log_shares)
        gradient = [later[:1] + first_slope, later[1:] * gaps + gap_slopes, by_odds[1:]]
        if self._gamma:
            spread_values, spread_slopes = self.densities_of["spreads"](log_spreads)
            value, gradient = value + spread_values.sum(), [*gradient, slopes[1] + spread_slopes]
        return value + first + gap_values.sum() + share_values.sum(), np.concatenate(gradient)

    @np.errstate(all="ignore")
    def schwarz(self) -> float:
        """The log likelihood at the mode, less Schwarz's penalty."""
        value = self._likelihood(*self._unpack(self.start)[1:])[0]
        return float(value - len(self.start) / 2 * np.log(self.data.weights.clip(0).sum()))

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        gaps, _, log_shares, log_spreads = self._unpack(points)
        named = {"log_smallest_mean": points[..., 0]}
        named |= {"gaps": gaps, "shares": np.exp(log_shares)} if self.terms > 1 else {}
        named |= {"spreads": np.exp(log_spreads)} if self._gamma else {}
        return self._labelled(named)
