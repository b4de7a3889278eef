"""What can be asked of a surplus both for each draw and averaged over the draws."""

from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Layout, Values, sample_dims
from almer.laws._law import COMPONENT
from almer.risk._answers import ROUGH, judged
from almer.risk._ruin import solvers
from almer.risk._ruin.floor import explain_floor
from almer.risk._ruin.process import Cases
from almer.risk._ruin.retention import Search
from almer.risk._ruin.surplus_model import Book
from almer.risk._ruin.time_of_ruin import TimeOfRuin


class Questions:
    """A `horizon` is in the unit of time of the claim rate. Without one, ruin is ultimate.

    Results control their own error, and carry its estimate in `attrs["relative_error"]`.
    """

    _mixed: ClassVar[bool]
    _book: Book

    def ruin(self, reserve: Values, horizon: Values | None = None) -> xr.DataArray:
        """The probability that an initial `reserve` is exhausted, within the `horizon` or ever."""
        book = self._book
        at, until = book.reserve(reserve), book.horizon(horizon)
        if horizon is None and (quick := self._in_closed_form(at)) is not None:
            return quick
        return self._ruin(at, until, *book.accuracy)

    def _ruin(
        self,
        at: xr.DataArray,
        until: xr.DataArray,
        aim: float,
        tolerance: float,
        slight: float = 1e-100,
    ) -> xr.DataArray:
        def solver(cases: Cases, u: Floats, time: Floats) -> Floats:
            cases = solvers.with_each(cases, reserve=u, horizon=time, negligible=slight + 0 * u)
            return solvers.mean(self._book.process, cases, aim)

        name = "probability of ruin"
        return self._book.answer(solver, self._mixed, name, tolerance, at, until, negligible=slight)

    def _in_closed_form(self, at: xr.DataArray) -> xr.DataArray | None:
        """Every draw crossed with every reserve, with the roots found once, if that applies."""
        book, process = self._book, self._book.process
        plain = process.alpha is None and process.interval is None and book.claims.is_exponential
        crossed = {COMPONENT, *book.layout.sizes}.isdisjoint(at.dims)
        bulky = self._mixed and len(book.rate) * at.size > 2**24
        if (
            bulky
            or book.is_chunked
            or not (plain and crossed and np.isinf(book.claims.limit).all())
        ):
            return None
        rows = book.label(np.arange(len(book.rate)))
        places, reserves = rows.to_numpy().ravel(), at.to_numpy().reshape(1, -1)
        found = process.closed_form(places, (book.profit / book.rate)[places], reserves)
        result = Layout(rows, at).wrap(found)
        if self._mixed:
            result = result.mean(sample_dims(rows), skipna=False)
        result.attrs["relative_error"] = 1e-12
        return result

    def reserve(self, probability: Values, horizon: Values | None = None) -> xr.DataArray:
        """The least reserve that keeps ruin to `probability`.

        For ultimate ruin it is infinite in a draw without net profit. It is infinite too at or
        below a floor between 0 and 1, and then a `RuinFloorWarning` gives the loading that would
        clear that floor.
        """
        level, until = self._book.probability(probability), self._book.horizon(horizon)
        return self._reserve(level, until, *self._book.accuracy)

    def _reserve(
        self, level: xr.DataArray, until: xr.DataArray, aim: float, tolerance: float
    ) -> xr.DataArray:
        book = self._book

        def solver(cases: Cases, level: Floats, time: Floats) -> Floats:
            cases = solvers.with_each(cases, horizon=time)
            found = solvers.reserve(book.process, cases, level, aim)
            if self._mixed or book.process.alpha is not None:
                explain_floor(book, cases, level)
            return found

        return book.answer(solver, self._mixed, "reserve", tolerance, level, until, negligible=0)

    def required_loading(
        self, reserve: Values, probability: Values, horizon: Values | None = None
    ) -> xr.DataArray:
        """The least loading at which this `reserve` keeps ruin to `probability`.

        Like the surplus's own, which plays no part, it applies to the posterior mean of expected
        claims. It is -1 if the reserve lasts the horizon without any premium.
        """
        book = self._priced()
        at, level = book.reserve(reserve), book.probability(probability)
        until = book.horizon(horizon)
        return self._loading(at, level, until, *book.accuracy)

    def _loading(
        self,
        at: xr.DataArray,
        level: xr.DataArray,
        until: xr.DataArray,
        aim: float,
        tolerance: float,
    ) -> xr.DataArray:
        book = self._book

        def solver(cases: Cases, level: Floats, u: Floats, time: Floats) -> Floats:
            cases = solvers.with_each(cases, reserve=u, horizon=time)
            found = solvers.premium(book.process, cases, book.expected[cases.rows], level, aim)
            return np.asarray(found / np.maximum(book.average[cases.rows[:, 0]], 1e-300))

        tolerance = max(tolerance, 100 * aim)
        share = book.answer(
            solver, self._mixed, "premium", tolerance, level, at, until, negligible=0
        )
        return (share - 1).assign_attrs(share.attrs)

    def best_retention(
        self, probability: Values, reinsurer_loading: Values, horizon: Values | None = None
    ) -> xr.Dataset:
        """The excess-of-loss retention on each claim that needs the least reserve.

        The reinsurer charges the posterior mean of the ceded claims, plus `reinsurer_loading`.

        Returns
        -------
        The `retention`, to about 1%; the `reserve` that it needs; and the `premium` that is left.
        The retention is infinite if no cover saves reserve, and 0 if it is best to cede everything.
        """
        if not (book := self._priced()).premium.all():
            raise InputError("There is no premium to pay a reinsurer from.")
        level, until = book.probability(probability), book.horizon(horizon)
        loading = book.argument(reinsurer_loading, "reinsurer_loading", "finite and above -1")

        def solver(cases: Cases, level: Floats, time: Floats, loading: Floats) -> Floats:
            found = Search(book, cases, level, time, loading).best(ROUGH[0])
            if self._mixed or book.process.alpha is not None:
                stuck = np.isinf(found[0])
                own = solvers.with_each(cases, horizon=time).take(stuck)
                explain_floor(book, own, level[stuck], " at any retention")
            return found

        layout, found = book.solve(solver, self._mixed, level, until, loading)
        reserve = judged(layout, found[:2], layout.flat(level), "net reserve", ROUGH[1], 0)
        retention, premium = map(layout.wrap, found[2:])
        return xr.Dataset({"retention": retention, "reserve": reserve, "premium": premium})

    def time_of_ruin(self, reserve: Values) -> TimeOfRuin:
        """The law of the time at which this `reserve` is exhausted, given that it ever is."""
        if self._book.process.interval is not None:
            raise InputError(
                "The time of ruin is for a surplus that is watched all the time. With check_every, "
                "give `ruin` a list of horizons instead."
            )
        if not self._book.premium.all():
            raise InputError(
                "The time of ruin is worked out only for a surplus with a premium. Without one, "
                "give `ruin` a list of horizons instead."
            )
        return TimeOfRuin(self._book, self._book.reserve(reserve), self._mixed, repr(self))

    def floor(self) -> xr.DataArray:
        """The probability that there is no net profit: no reserve brings ultimate ruin below it."""
        layout, found = self._book.solve(partial(_floor, self._book), self._mixed)
        return layout.wrap(found[0])

    def _priced(self) -> Book:
        if np.isinf(self._book.expected).any():
            raise InputError(
                "The mean claim is infinite, in some draws at least, so a loading sets no premium. "
                "Limit the claims by a retention."
            )
        return self._book


def _floor(book: Book, cases: Cases) -> Floats:
    return solvers.floor_of(book.process, cases)[None]
