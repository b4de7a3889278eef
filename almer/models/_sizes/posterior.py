"""The posterior of a claims curve in direct form."""

from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.data._amounts import Sample
from almer.models._laplace import laplace
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density, is_positive
from almer.models._sizes.densities import NUMPY
from almer.models._sizes.families import LEAST_EXCESS, Family, Setting, log_term_rows

_STEP = 1e-5


class _Curve(Block):
    name = "sizes"

    def __init__(
        self, family: Family, data: Sample, priors: dict[str, Prior], setting: Setting
    ) -> None:
        self.family, self.data, self.priors, self.setting = family, data, priors, setting
        self.densities_of = {name: density(prior) for name, prior in priors.items()}
        self.signature = np.r_[data.points, data.lower, data.weights]

    def _climb(self, starts: list[Floats]) -> None:
        with np.errstate(all="ignore"):
            modes = [
                laplace(self, start, self.nudge)[0] for start in starts if self(start)[0] > -np.inf
            ]
            self.start = max(modes, key=lambda mode: self(mode)[0])

    @np.errstate(all="ignore")
    def _with_parameters(self, named: dict[str, Floats]) -> dict[str, Floats]:
        return named | self.family.parameters(NUMPY, named, self.setting)


class Plain(_Curve):
    """A family with a few scalar parameters. The gradient comes from central differences."""

    acceptance, nudge = 0.9, 1e-4

    def __init__(
        self, family: Family, data: Sample, priors: dict[str, Prior], setting: Setting
    ) -> None:
        super().__init__(family, data, priors, setting)
        unit = np.eye(len(priors))
        self._steps = _STEP * np.r_[0 * unit[:1], unit, -unit]
        self._positive = [is_positive(prior) for prior in priors.values()]
        self.size, self._most_stretch = len(data.weights), family.most_stretch(data, setting)
        self._climb([shape * unit[1] for shape in (0.0, -2.0, 2.0)])

    def _open(self, points: Floats) -> tuple[dict[str, Floats], Any]:
        """The variables, and the log density of their priors in these coordinates."""
        free = list(np.moveaxis(points, -1, 0))
        factor, offset = self.family.stretch(np.exp(free[1]))
        factor = factor / np.hypot(1, factor / self._most_stretch)
        free[0] = free[0] * factor + offset
        prior = sum(own(x)[0] for own, x in zip(self.densities_of.values(), free, strict=True))
        values = (
            np.exp(x) if logged else x for x, logged in zip(free, self._positive, strict=True)
        )
        return dict(zip(self.priors, values, strict=True)), prior + np.log(factor)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        named, prior = self._open(point + self._steps)
        rows = self.family.log_rows(NUMPY, self.data, named, self.setting)
        ahead, behind = slice(1, len(point) + 1), slice(len(point) + 1, None)
        change = (rows[ahead] - rows[behind]) @ self.data.weights + prior[ahead] - prior[behind]
        return rows[0] @ self.data.weights + prior[0], change / (2 * _STEP)

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        named = self._with_parameters(self._open(points)[0])
        return {name: over_draws(values) for name, values in named.items()}


class Terms(_Curve):
    """A mixture whose terms are ordered by their own means.

    The coordinates are the log of the smallest mean, the logs of the gaps between successive log
    means, the logs of each later term's share over the first's, and for gammas the log spreads.
    """

    acceptance = 0.92  # Neighbouring terms trade claims along a curved ridge.

    def __init__(
        self, family: Family, data: Sample, priors: dict[str, Prior], setting: Setting, terms: int
    ) -> None:
        super().__init__(family, data, priors, setting)
        self.terms, self._gamma, self.size = terms, "spreads" in priors, terms * len(data.weights)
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
            _STEP * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[:, : 3 + 2 * self._gamma, None]
        )
        spreads = np.exp(log_spreads + steps[1]) if self._gamma else None
        rows = log_term_rows(NUMPY, self.data, log_means + steps[0], spreads)
        return rows[0], (rows[1::2] - rows[2::2]) / (2 * _STEP)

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
        return float(value - len(self.start) / 2 * np.log(self.data.weights.sum()))

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        gaps, _, log_shares, log_spreads = self._unpack(points)
        named = {"log_smallest_mean": points[..., 0]}
        named |= {"gaps": gaps, "shares": np.exp(log_shares)} if self.terms > 1 else {}
        named |= {"spreads": np.exp(log_spreads)} if self._gamma else {}
        component = np.arange(self.terms)
        dims = {"log_smallest_mean": {}, "gaps": {"gap": component[1:]}}
        return {
            name: over_draws(values, **dims.get(name, {"component": component}))
            for name, values in self._with_parameters(named).items()
        }
