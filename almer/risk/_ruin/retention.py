"""The excess-of-loss retention that needs the least reserve."""

from typing import NamedTuple

import numpy as np

from almer._labelled import Floats, Integers
from almer.risk._ruin import solvers
from almer.risk._ruin.book import Book
from almer.risk._ruin.process import Cases

_POINTS = 14
_RESOLUTION = 0.01  # In the log of the retention.
_SEARCH_AIM = 1e-5
_BLOCKED = 1e300  # Times 1 + the floor, this ranks retentions at which no reserve will do.


class Trial(NamedTuple):
    retention: Floats
    reserve: Floats


class Search:
    """A descent through a coarse grid, and then halving steps about its best point.

    The reinsurer, too, does not know which draw is true. Its premium is the posterior mean of the
    ceded claims, with its loading. So the draws share their trial retentions, and these are few.
    """

    def __init__(
        self, book: Book, cases: Cases, level: Floats, horizon: Floats, loading: Floats
    ) -> None:
        self._book, self._level, self._loading = book, level, loading
        self._cases = solvers.with_each(cases, horizon=horizon)
        self._first = cases.rows[:, 0] // book.draws * book.draws
        self._time = horizon if book.process.interval is None else book.process.last_check(horizon)
        self.trials: list[Trial] = []

    def _kept(self, rows: Integers, retention: Floats) -> Floats:
        return self._book.process.expected(rows, self._book.rate[rows], retention)

    def net_premium(self, at: Integers, retention: Floats) -> Floats:
        book, first = self._book, self._first[at]
        keys, which = np.unique(np.c_[first, retention], axis=0, return_inverse=True)
        kept = [self._kept(int(row) + np.arange(book.draws), limit).mean() for row, limit in keys]
        ceded = np.where(retention < np.inf, book.average[first] - np.array(kept)[which], 0)
        return np.asarray(book.premium[first] - (1 + self._loading[at]) * ceded)

    def _net(self, at: Integers, retention: Floats) -> tuple[Cases, Floats]:
        """The cases under the cover, and what a net premium below zero drains from the reserve."""
        cases, premium = self._cases.take(at), self.net_premium(at, retention)
        kept = self._kept(cases.rows, retention[:, None])
        # Without any premium the surplus only falls, so the drain may as well come at the start.
        least = solvers.TRIFLE * kept.mean(1)
        drain = np.where(premium < 0, -premium * self._time[at], 0)
        cases = solvers.with_each(cases, premium=np.maximum(premium, least), limit=retention)
        return cases._replace(profit=cases.premium - kept), drain

    @np.errstate(all="ignore")
    def ruin(self, retention: float, reserve: float) -> float:
        """The probability of ruin for the first of the problems."""
        cases, drain = self._net(np.zeros(1, np.int64), np.array([retention]))
        if not (left := reserve - drain)[0] >= -1e-9 * reserve:
            return 1.0
        if reserve == np.inf:
            return float(solvers.floors(self._book.process, cases).mean())
        cases = solvers.with_each(cases, reserve=left.clip(0))
        return float(solvers.mean(self._book.process, cases, _SEARCH_AIM)[0, 0])

    def reserve(self, at: Integers, retention: Floats, aim: float, guess: Floats | None) -> Floats:
        """The reserve and its error, or a rank where it is infinite."""
        cases, drain = self._net(at, retention)
        guess = None if guess is None else np.where(guess < _BLOCKED, guess - drain, np.inf)
        found = solvers.reserve(self._book.process, cases, self._level[at], aim, guess)
        floor = solvers.floors(self._book.process, cases).mean(1)
        found[0] = np.minimum(found[0] + drain, _BLOCKED * (1 + np.maximum(floor, drain == np.inf)))
        return found

    def _range(self) -> tuple[Floats, Floats]:
        """The logs of the least and the largest retention worth trying."""
        book, claims, first = self._book, self._book.claims, self._first
        number = (book.rate * claims.numbers[claims.counts]).reshape(-1, book.draws).mean(1)
        number, average = number[first // book.draws], book.average[first]
        share = 1 - book.premium[first] / ((1 + self._loading) * average)
        rare = 1e-4 * self._level / (1 + np.where(self._time < np.inf, number * self._time, 1e4))
        keys, which = np.unique(np.c_[first, rare.clip(1e-30)], axis=0, return_inverse=True)
        rows = keys[:, :1].astype(np.int64) + np.arange(0, book.draws, 1 + book.draws // 8)
        far = claims.whole._quantile(
            1 - keys[:, 1:], keys[:, 1:], *claims.arguments(claims.laws[rows])
        )
        low = average / number * share.clip(1e-6) / 4
        return np.log(low), np.log(
            np.maximum(np.minimum(far, claims.limit[rows]).max(1)[which], 2 * low)
        )

    def best(self, aim: float) -> Floats:
        """The reserve, its error, the retention and the net premium."""
        every = np.arange(len(self._level))
        none, rough = np.full(len(every), np.inf), max(aim, _SEARCH_AIM)
        ends = [self.reserve(every, limit, rough, None)[0] for limit in (none, 0 * every + 0.0)]
        low, high = self._range()
        step, place, least = (high - low) / (_POINTS - 1), high.copy(), none.copy()

        def attempt(at: Integers, logs: Floats, guess: Floats) -> Floats:
            found = self.reserve(at, np.exp(logs), rough, guess)[0]
            self.trials.append(Trial(np.exp(logs), np.where(found < _BLOCKED, found, np.inf)))
            better = found < least[at]
            place[at[better]], least[at[better]] = logs[better], found[better]
            return np.asarray(found)

        open_ = at = np.flatnonzero((ends[0] > 0) & (ends[1] > 0))
        last = ends[0][at]
        for k in range(_POINTS):
            if len(at):
                last = attempt(at, high[at] - k * step[at], last)
                at, last = (array[~(last > 1.5 * least[at])] for array in (at, last))
        while len(at := open_[step[open_] > _RESOLUTION]):
            step[at] /= 2
            centre = place[at]
            attempt(at, centre - step[at], least[at])
            if len(at := at[place[at] == centre]):
                attempt(at, place[at] + step[at], least[at])
        retention = np.where(ends[1] < least, 0, np.exp(place))
        least = np.minimum(least, ends[1])
        # Cover that saves next to nothing is left out.
        retention[(ends[0] <= least * (1 + 1e-4)) | (least >= _BLOCKED)] = np.inf
        found = self.reserve(every, retention, aim, np.minimum(least, ends[0]))
        found[0, found[0] >= _BLOCKED] = np.inf
        return np.array([*found, retention, self.net_premium(every, retention)])
