"""The excess-of-loss retention that needs the least reserve."""

import copy
from functools import lru_cache
from typing import Self

import numpy as np

from almer._core.labelled import Floats, Integers
from almer.laws._plain import plain
from almer.risk._answers import SKETCH
from almer.risk._ruin import solvers
from almer.risk._ruin.process import Cases
from almer.risk._ruin.surplus_model import SurplusModel

_POINTS = 14
_LEEWAY = 0.08  # How far the best retention may be expected to lie from the pilot's, in logs.
_SEARCH_AIM = 1e-5
_BLOCKED = 1e300  # Times 1 + the floor, this ranks retentions at which no reserve will do.


class RetentionSearch:
    """A descent through a coarse grid, and then halving steps about its best point.

    With many draws a pilot search on strata of them replaces the descent.

    The reinsurer, too, does not know which draw is true. Its premium is the posterior mean of the
    ceded claims, with its loading. So the draws share their trial retentions, and these are few.
    """

    def __init__(
        self, model: SurplusModel, cases: Cases, level: Floats, horizon: Floats, loading: Floats
    ) -> None:
        self._model, self._level, self._loading = model, level, loading
        self._cases = solvers.with_each(cases, horizon=horizon)
        self.sketch, self._kept_by_draw = False, lru_cache(32)(self._each_kept)
        self._first = cases.rows[:, 0] // model.draws * model.draws
        self._time = (
            horizon if model.process.interval is None else model.process.last_check(horizon)
        )

    @classmethod
    def predictive(cls, model: SurplusModel, level: float, horizon: float, loading: float) -> Self:
        """For a surplus whose only dimensions are its draws."""
        terms = (np.array([float(value)]) for value in (level, horizon, loading))
        return cls(model, model.cases(np.zeros(1, np.int64), model.draws), *terms)

    def _kept(self, rows: Integers, retention: Floats) -> Floats:
        return self._model.process.expected(rows, self._model.rate[rows], retention)

    def _each_kept(self, first: int, retention: float) -> Floats:
        return self._kept(first + np.arange(self._model.draws), np.array(retention))

    def net_premium(self, at: Integers, retention: Floats) -> Floats:
        model, first = self._model, self._first[at]
        keys, which = np.unique(np.c_[first, retention], axis=0, return_inverse=True)
        kept = [self._kept_by_draw(int(row), limit).mean() for row, limit in keys]
        ceded = np.where(retention < np.inf, model.average[first] - np.array(kept)[which], 0)
        return np.asarray(model.premium[first] - (1 + self._loading[at]) * ceded)

    def _net(self, at: Integers, retention: Floats) -> tuple[Cases, Floats]:
        """The cases under the cover, and what a net premium below zero drains from the reserve."""
        cases, premium = self._cases.take(at), self.net_premium(at, retention)
        if cases.rows.shape[1] == self._model.draws:  # The premium has needed the same.
            pairs = zip(self._first[at].tolist(), retention.tolist(), strict=True)
            kept = np.reshape([self._kept_by_draw(*pair) for pair in pairs], cases.rows.shape)
        else:
            kept = self._kept(cases.rows, retention[:, None])
        # Without any premium the surplus only falls, so the drain may as well come at the start.
        least = solvers.TRIFLE * kept.mean(1)
        drain = np.where(premium < 0, -premium * self._time[at], 0)
        cases = solvers.with_each(cases, premium=np.maximum(premium, least), limit=retention)
        cases = cases._replace(profit=cases.premium - kept)
        if self.sketch:
            cases = solvers.stratified(cases, solvers.safety(self._model.process, cases))
        return cases, drain

    @np.errstate(all="ignore")
    def ruin(self, retention: float, reserve: float, aim: float = _SEARCH_AIM) -> float:
        """The probability of ruin for the first of the problems."""
        cases, drain = self._net(np.zeros(1, np.int64), np.array([retention]))
        if not (left := reserve - drain)[0] >= -1e-9 * reserve:
            return 1.0
        if reserve == np.inf:
            return float(solvers.floor_of(self._model.process, cases)[0])
        cases = solvers.with_each(
            cases, reserve=left.clip(0), negligible=aim * self._level[:1] / 1e4
        )
        return float(solvers.mean(self._model.process, cases, aim)[0, 0])

    def reserve(self, at: Integers, retention: Floats, aim: float, guess: Floats | None) -> Floats:
        """The reserve and its error, or a rank where it is infinite."""
        cases, drain = self._net(at, retention)
        guess = None if guess is None else np.where(guess < _BLOCKED, guess - drain, np.inf)
        found = solvers.reserve(self._model.process, cases, self._level[at], aim, guess)
        floor = solvers.floor_of(self._model.process, cases)
        found[0] = np.minimum(found[0] + drain, _BLOCKED * (1 + np.maximum(floor, drain == np.inf)))
        return found

    def _range(self) -> tuple[Floats, Floats]:
        """The logs of the least and the largest retention worth trying."""
        model, claims, first = self._model, self._model.claims, self._first
        number = (model.rate * claims.numbers[claims.counts]).reshape(-1, model.draws).mean(1)
        number, average = number[first // model.draws], model.average[first]
        share = 1 - model.premium[first] / ((1 + self._loading) * average)
        rare = 1e-4 * self._level / (1 + np.where(self._time < np.inf, number * self._time, 1e4))
        keys, which = np.unique(np.c_[first, rare.clip(1e-30)], axis=0, return_inverse=True)
        rows = keys[:, :1].astype(np.int64) + np.arange(0, model.draws, 1 + model.draws // 8)
        far = plain(claims.whole).quantile(
            1 - keys[:, 1:], keys[:, 1:], *claims.arguments(claims.laws[rows])
        )
        low = average / number * share.clip(1e-6) / 4
        return np.log(low), np.log(
            np.maximum(np.minimum(far, claims.limit[rows]).max(1)[which], 2 * low)
        )

    def pilot(self) -> "RetentionSearch":
        """The same search on strata of the draws."""
        pilot = copy.copy(self)
        pilot.sketch = self._cases.rows.shape[1] > solvers.MANY
        return pilot

    def _attempt(self, at: Integers, logs: Floats, guess: Floats, aim: float) -> Floats:
        """Try these retentions, and keep those that are the best so far."""
        found = self.reserve(at, np.exp(logs), aim, guess)
        better = found[0] < self.least[at]
        self.place[at[better]], self.least[at[better]] = logs[better], found[0, better]
        return found

    def _improve(self, at: Integers, step: Floats) -> None:
        """Try a step down, and a step up if that was no better."""
        # Near the best retention the reserve changes by about the square of the step.
        centre, aim = self.place[at], max(_SEARCH_AIM, min(step[at].min() ** 2 / 50, SKETCH[0]))
        self._attempt(at, centre - step[at], self.least[at], aim)
        if len(at := at[self.place[at] == centre]):
            self._attempt(at, self.place[at] + step[at], self.least[at], aim)

    def _walk(self, at: Integers, step: Floats) -> None:
        """Go downhill, and lengthen the `step`, until it leads to nothing clearly better."""
        for _ in range(_POINTS):
            before = self.least[at]
            self._improve(at, step)
            if not len(at := at[self.least[at] < before * (1 - 3 * _SEARCH_AIM)]):
                break
            step[at] *= 1.5

    def _descend(self, at: Integers, uncovered: Floats, ceded: Floats) -> Floats:
        """Go down the grid until the reserve has clearly turned. Return the steps left to halve."""
        low, high = self._range()
        step, last = (high - low) / (_POINTS - 1), uncovered[at]
        left = step.copy()
        for k in range(_POINTS):
            if len(at):
                last, error = self._attempt(at, high[at] - k * step[at], last, SKETCH[0])
                # Where nearly every claim is cut, the reserve runs in a line to that of ceding all.
                spent = (ceded[at] < self.least[at]) & ((error == np.inf) | (k == _POINTS - 1))
                left[at[spent & (last == self.least[at])]] = 0
                at, last = (array[~((last > 1.5 * self.least[at]) | spent)] for array in (at, last))
        return left

    def best(self, aim: float, resolution: float = 0.01) -> Floats:
        """The reserve, its error, the retention and the net premium.

        The `resolution` is in the log of the retention.
        """
        count, size = self._cases.rows.shape
        every, step = np.arange(count), np.zeros(count)
        self.place, self.least = np.zeros(count), np.full(count, np.inf)
        uncovered, ceded = (
            self.reserve(every, np.full(count, limit), max(aim, _SEARCH_AIM), None)[0]
            for limit in (np.inf, 0)
        )
        open_ = (uncovered > 0) & (ceded > 0)
        if size > solvers.MANY and not self.sketch and open_.any():
            pilot = self.pilot()
            pilot.best(_SEARCH_AIM, _LEEWAY / 4)
            open_ &= pilot.least / 1.03 < np.minimum(uncovered, ceded)
            if len(at := np.flatnonzero(open_ & (pilot.least < _BLOCKED))):
                self._attempt(at, pilot.place[at], pilot.least[at], _SEARCH_AIM)
                step[at] = _LEEWAY
                self._walk(at, step)
                open_ &= self.least >= _BLOCKED
            open_ |= (uncovered >= _BLOCKED) & (pilot.least >= _BLOCKED)
        if open_.any():
            self.least[open_] = np.inf
            step[open_] = self._descend(np.flatnonzero(open_), uncovered, ceded)[open_]
        while len(at := np.flatnonzero(step > resolution)):
            step[at] /= 2
            self._improve(at, step)
        retention = np.where(ceded < self.least, 0, np.exp(self.place))
        least = np.minimum(self.least, ceded)
        # Cover that saves next to nothing is left out.
        retention[(uncovered <= least * (1 + max(1e-4, 2 * aim))) | (least >= _BLOCKED)] = np.inf
        return self.at(retention, aim, np.minimum(least, uncovered))

    def at(self, retention: Floats, aim: float, guess: Floats | None = None) -> Floats:
        """What `best` returns, for a given retention."""
        every = np.arange(len(retention))
        found = self.reserve(every, retention, aim, guess)
        found[0, found[0] >= _BLOCKED] = np.inf
        return np.array([*found, retention, self.net_premium(every, retention)])

    def curve(self, retentions: Floats) -> Floats:
        """A sketch of the first problem's reserve. It is NaN where no premium would be left."""
        first, found = np.zeros(len(retentions), np.int64), np.full(len(retentions), np.nan)
        kept = self.net_premium(first, retentions) > 0
        found[kept] = self.pilot().reserve(first[kept], retentions[kept], SKETCH[0], None)[0]
        return np.where(found < _BLOCKED, found, np.nan)
