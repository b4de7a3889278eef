"""The surplus process on plain arrays: which route takes which case."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from almer._core.errors import InputError, collected
from almer._core.labelled import Floats, Integers
from almer._core.threads import in_slices
from almer.laws._cumulants import times
from almer.laws._plain import plain
from almer.risk._route import note_route
from almer.risk._ruin import discrete_time, lattice
from almer.risk._ruin.events import Batch, EventClaims
from almer.risk._ruin.exponentials import ultimate_each
from almer.risk._ruin.gamma_rate import over_rates
from almer.risk._ruin.series import DENSITY, MEAN_TIME, PROBABILITY, invert_each
from almer.risk._ruin.tapers import tapers

_AT_ONCE = 2**18
_MOST_CHECKS = 1000
_ROUGH = 1e-3  # From this aim on, as in a report, a rough table of the claims is tried first.
# The operations that the exact route on a lattice may take: at once, and if the series falls short.
_CHEAP, _AFFORDABLE = 5e6, 1e10


class Cases(NamedTuple):
    """What is asked, in the user's units. The premium and the profit are for a unit of time."""

    rows: Integers
    reserve: Floats
    horizon: Floats
    rate: Floats
    premium: Floats
    profit: Floats
    limit: Floats  # A retention beside any that the claims have.
    negligible: Floats
    weight: Floats  # The number of draws that a case stands for.

    def take(self, which: Any) -> "Cases":
        return Cases._make(array[which] for array in self)


class Process:
    """Each row has its claims, the shape `alpha` of its rate, and the time between its checks."""

    def __init__(self, claims: EventClaims, alpha: Floats | None, interval: float | None) -> None:
        self.claims, self.alpha, self.interval = claims, alpha, interval

    def solve(self, cases: Cases, kind: int, aim: float) -> Floats:
        """The values and their absolute errors."""
        step = _AT_ONCE if self.alpha is None else _AT_ONCE // 128
        found = np.empty((2, len(cases.rows)))
        with np.errstate(all="ignore"):
            if (unpaid := (cases.premium == 0) & (cases.limit > 0)).any():
                found[:, unpaid] = self._unpaid(cases.take(unpaid))
            paid = np.flatnonzero(~unpaid)
            for start in range(0, len(paid), step):
                part = paid[start : start + step] if unpaid.any() else slice(start, start + step)
                solve = self._steady if self.alpha is None else self._mixed
                found[:, part] = solve(cases.take(part), kind, aim)
        found[1, np.isnan(found).any(0)] = np.inf
        found[0] = found[0].clip(0, 1 if kind == PROBABILITY else np.inf)
        return found

    def _unpaid(self, cases: Cases) -> Floats:
        """With no premium the surplus only falls, so ruin is a total above the reserve."""
        horizon = cases.horizon if self.interval is None else self.last_check(cases.horizon)
        found = np.array([np.isinf(horizon) & ~self._costless[cases.rows], 0 * cases.rate])
        if len(at := np.flatnonzero((horizon > 0) & (horizon < np.inf))):
            own = cases.take(at)
            alpha = None if self.alpha is None else self.alpha[own.rows]
            total = self.claims.total(own.rows, own.rate * horizon[at], alpha, own.limit)
            with collected():  # The error goes with the answer, and is judged there.
                tail = total.sf(xr.DataArray(own.reserve, dims="case"))
            found[:, at] = tail.to_numpy(), tail.to_numpy() * tail.attrs["relative_error"]
        return found

    def _mixed(self, cases: Cases, kind: int, aim: float) -> Floats:
        assert self.alpha is not None
        expected = cases.premium - cases.profit
        if kind == MEAN_TIME:  # Rates that nearly break even are too likely for a mean.
            return np.array([np.where(expected > 0, np.inf, 0), 0 * cases.rate])

        def given(own: Integers, factor: Floats, negligible: Floats) -> Floats:
            profit = cases.profit[own] - times(factor - 1, expected[own])
            profit = np.where(np.isinf(expected[own]), -np.inf, profit)
            rate = cases.rate[own] * factor
            one = cases.take(own)._replace(rate=rate, profit=profit, negligible=negligible)
            return self._steady(one, kind, aim)

        corner = (cases.premium + cases.reserve / cases.horizon) / expected
        return over_rates(
            given, self.alpha[cases.rows], np.nan_to_num(corner), aim, cases.negligible
        )

    def _steady(self, cases: Cases, kind: int, aim: float) -> Floats:
        if self.interval is not None:
            cases = cases._replace(horizon=self.last_check(cases.horizon))
        found, waiting = self._plain(cases, kind)
        ever, claims = np.isinf(cases.horizon), self.claims
        if kind == PROBABILITY and claims.is_exponential:
            closed = waiting & ever & np.isinf(np.minimum(cases.limit, claims.limit[cases.rows]))
            own = cases.take(closed)
            values = self.closed_form(own.rows, own.profit / own.rate, own.reserve[:, None])[:, 0]
            found[:, closed], waiting = (values, 1e-12 * values), waiting & ~closed
            note_route(*["closed form"] * bool(closed.any()))
        found[1, waiting] = np.inf

        def improve(name: str, where: Any, route: Any, *options: Any) -> Any:
            """Try a route, and say which cases are still short of the aim."""
            if len(places := np.flatnonzero(where)):
                again = route(cases.take(places), kind, *options)
                better = ~(again[1] >= found[1, places]) & ~np.isnan(again).any(0)
                found[:, places[better]] = again[:, better]
                note_route(*[name] * bool(better.any()))
            return waiting & ~(found[1] <= np.maximum(50 * aim * found[0], 2 * cases.negligible))

        on_lattice, short = ~ever & (claims.atoms is not None), waiting
        if on_lattice.any():
            short = improve("lattice", waiting & on_lattice, self._on_lattice, _CHEAP)
        by_terms = claims.has_cheap_terms()
        if aim >= _ROUGH and not by_terms and claims.atoms is None and kind == PROBABILITY:
            improve("series", short, self._by_series, aim, False, True)
            short = short & ~(found[1] <= np.maximum(2 * aim * found[0], 2 * cases.negligible))
        short = improve("series", short, self._by_series, aim, by_terms)
        if by_terms:  # Panels can be capped, which helps where a slow term is very rare.
            short = improve("series", short, self._by_series, aim, False)
        if self.interval is None:
            short = improve("lattice", short & on_lattice, self._on_lattice, _AFFORDABLE)
        if kind == PROBABILITY and aim < 1e-6:
            rough = short & on_lattice & (found[1] > 1e-5 * found[0])
            improve("between lattices", rough, self._between_lattices)
        return found

    def last_check(self, horizon: Floats) -> Floats:
        assert self.interval is not None
        number = np.floor(horizon / self.interval * (1 + 1e-12))
        if (number > _MOST_CHECKS).any():
            raise InputError(
                f"A surplus that is checked every {self.interval:g} needs a horizon, of at most "
                f"{_MOST_CHECKS:,} checks; found {horizon.max():g}."
            )
        return np.asarray(number * self.interval)

    def _plain(self, cases: Cases, kind: int) -> tuple[Floats, Any]:
        """The answers that take no work, and which cases are left."""
        found, ever = np.zeros((2, len(cases.rows))), np.isinf(cases.horizon)
        none = (
            ~(cases.rate * cases.horizon >= 1e-200)
            | self._costless[cases.rows]
            | (cases.limit == 0)
        )
        if kind == PROBABILITY:
            certain, at_once = ever & (cases.profit <= 0), ever & (cases.reserve == 0)
            own = cases.take(at_once)
            found[0, at_once] = 1 - own.profit / own.premium
            if (slight := at_once & (found[0] < 1e-3)).any():  # The difference has lost digits.
                own = cases.take(slight)
                found[0, slight] = self.expected(own.rows, own.rate, own.limit) / own.premium
            found[0, certain], found[0, none] = 1, 0
            return found, ~(none | certain | at_once | (cases.horizon == 0))
        if kind == DENSITY:
            return found, ~(none | ever)
        endless = (cases.profit == 0) | (cases.profit > 0) & np.isinf(self.moments[1][cases.rows])
        found[0, endless & ~none] = np.inf
        return found, ~(none | endless)

    def expected(self, rows: Integers, rate: Floats, limit: Floats) -> Floats:
        """Expected claims in a unit of time, under a further retention."""
        claims = self.claims
        limit, own = np.minimum(limit, claims.limit[rows]), claims.arguments(claims.laws[rows])
        mean = plain(claims.whole).moment(1, limit, *own) if rows.size else 0
        return np.asarray(rate * claims.numbers[claims.counts[rows]] * mean)

    @cached_property
    def _costless(self) -> Any:
        claims = self.claims
        return (
            plain(claims.whole).sf(np.zeros(()), *claims.arguments(slice(None)))[claims.laws] == 0
        )

    @cached_property
    def moments(self) -> list[Floats]:
        """The first two of an event, for each row."""
        return self.claims.moments(2)

    def closed_form(self, rows: Integers, profits: Floats, reserves: Floats) -> Floats:
        """Ultimate ruin for exponential terms, along each row of `reserves` or the only one."""
        terms, laws = self.claims.terms, self.claims.laws[rows]
        profits, reserves = np.array(profits), np.array(reserves)

        def work(part: slice) -> Floats:
            own = reserves[part] if len(reserves) > 1 else reserves
            return ultimate_each(terms, laws[part], profits[part], own)  # type: ignore[arg-type]

        parts = in_slices(work, len(rows), 1 + 50_000 // (10 + reserves.shape[1]))
        return np.concatenate(parts) if parts else np.empty((0, reserves.shape[1]))

    def _by_series(
        self, cases: Cases, kind: int, aim: float, by_terms: bool, rough: bool = False
    ) -> Floats:
        found = np.empty((2, len(cases.rows)))
        for batch in self.claims.batches(cases.rows, cases.limit, by_terms, rough):
            own = cases.take(batch.places)
            u, events = own.reserve / batch.unit, own.horizon * own.rate
            premium, profit = (a / (own.rate * batch.unit) for a in (own.premium, own.profit))
            if self.interval is None:
                moment = self.moments[1][own.rows] / batch.unit**2 if kind == MEAN_TIME else 0 * u
                table = np.column_stack(
                    [u * (u > 1e-60), events, premium, profit, batch.limit, moment]
                )
                scale = own.rate ** {PROBABILITY: 0, DENSITY: 1, MEAN_TIME: -1}[kind]
                values = _inverted(batch, table, kind, aim, own.negligible / scale) * scale
            else:
                number, between = np.rint(own.horizon / self.interval), own.rate * self.interval
                walks = discrete_time.Walks(u, number, between, premium, profit, own.negligible)
                values = discrete_time.at_checks(batch, walks, aim)
            # Past the end of its table, a heavy tail is known only to be below what is left out.
            ever, past = np.isinf(events), (u > batch.end / 2) & (batch.beyond > 0)
            values[1, past] += (
                batch.beyond * np.where(ever, 1 / np.abs(profit), events / batch.end)
            )[past]
            values[1, u > 1e60] = np.where(values[0] > 1e-100, np.inf, values[1])[u > 1e60]
            found[:, batch.places] = values
        return found

    def _on_lattice(self, cases: Cases, kind: int, budget: float, side: int = 0) -> Floats:
        """The exact route. Its error is infinite where there is no lattice, or it is too slow."""
        lattice_of = lru_cache(8)(lambda *case: lattice.lattice_of(self.claims, *case))

        @np.errstate(all="ignore")
        def work(part: slice) -> tuple[float, float]:
            row, u, horizon, rate, premium, _, limit, *_ = (a[part.start] for a in cases)
            grid = lattice_of(row, limit, 1.01 * (u + premium * horizon), side)
            if grid is None or grid.chance == 0:
                return 0.0, np.inf
            rate = rate * grid.chance
            u, premium = u / grid.span, premium / (rate * grid.span)
            if self.interval is not None:
                number = round(horizon / self.interval)
                found = lattice.at_checks(grid, u, number, rate * self.interval, premium)
                return found or (0.0, np.inf)
            if lattice.work_of(grid, u, rate * horizon, premium) > budget:
                return 0.0, np.inf
            if kind == DENSITY:
                value, error = lattice.density(grid, u, rate * horizon, premium)
                return value * rate, error * rate
            return lattice.probability(grid, u, rate * horizon, premium)

        return np.transpose(in_slices(work, len(cases.rows), 1))

    def _between_lattices(self, cases: Cases, kind: int) -> Floats:
        """For a few claims of amounts with no common span, which put kinks all over ruin."""
        low, high = (self._on_lattice(cases, kind, _AFFORDABLE / 5, side) for side in (-1, 1))
        return np.array([(low[0] + high[0]) / 2, np.abs(high[0] - low[0]) / 2 + low[1] + high[1]])


def _inverted(batch: Batch, table: Floats, kind: int, aim: float, negligible: Floats) -> Floats:
    def work(p: slice) -> Floats:
        own = batch.laws[p], batch.counts[p], table[p], batch.beyond[p]
        return invert_each(batch.events, *own, kind, aim, negligible[p], tapers())

    return np.hstack(in_slices(work, len(table), 1 + min(len(table) // 8, 100)))
