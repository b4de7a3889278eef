"""What can be asked of a surplus both for each draw and averaged over the draws."""

from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Layout, Values, sample_dims
from almer.laws._law import COMPONENT
from almer.risk._answers import ROUGH, judged
from almer.risk._route import recording_route
from almer.risk._ruin import solvers
from almer.risk._ruin.floor import explain_floor
from almer.risk._ruin.process import Cases
from almer.risk._ruin.retention import RetentionSearch
from almer.risk._ruin.surplus_model import SurplusModel
from almer.risk._ruin.time_of_ruin import TimeOfRuin


class SurplusMethods:
    """A `horizon` is in the unit of time of the claim rate. Without one, ruin is ultimate.

    Results control their own error, and carry its estimate in `attrs["relative_error"]`.
    """

    _mixed: ClassVar[bool]
    _model: SurplusModel

    def ruin(self, reserve: Values, horizon: Values | None = None) -> xr.DataArray:
        """The probability that an initial `reserve` is exhausted, within the `horizon` or ever."""
        model = self._model
        at, until = model.reserve(reserve), model.horizon(horizon)
        if horizon is None and (quick := self._in_closed_form(at)) is not None:
            return quick
        return solve_ruin(model, self._mixed, at, until, *model.accuracy)

    @recording_route
    def _in_closed_form(self, at: xr.DataArray) -> xr.DataArray | None:
        """Every draw crossed with every reserve, with the roots found once, if that applies."""
        model, process = self._model, self._model.process
        plain = process.alpha is None and process.interval is None and model.claims.is_exponential
        crossed = {COMPONENT, *model.layout.sizes}.isdisjoint(at.dims)
        bulky = self._mixed and len(model.rate) * at.size > 2**24
        if (
            bulky
            or model.is_chunked
            or not (plain and crossed and np.isinf(model.claims.limit).all())
        ):
            return None
        rows = model.label(np.arange(len(model.rate)))
        places, reserves = rows.to_numpy().ravel(), at.to_numpy().reshape(1, -1)
        found = process.closed_form(places, (model.profit / model.rate)[places], reserves)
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
        level, until = self._model.probability(probability), self._model.horizon(horizon)
        return solve_reserve(self._model, self._mixed, level, until, *self._model.accuracy)

    def required_loading(
        self, reserve: Values, probability: Values, horizon: Values | None = None
    ) -> xr.DataArray:
        """The least loading at which this `reserve` keeps ruin to `probability`.

        Like the surplus's own, which plays no part, it applies to the posterior mean of expected
        claims. It is -1 if the reserve lasts the horizon without any premium.
        """
        model = self._priced()
        at, level = model.reserve(reserve), model.probability(probability)
        until = model.horizon(horizon)
        return solve_loading(model, self._mixed, at, level, until, *model.accuracy)

    @recording_route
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
        if not (model := self._priced()).premium.all():
            raise InputError("There is no premium to pay a reinsurer from.")
        level, until = model.probability(probability), model.horizon(horizon)
        loading = model.argument(reinsurer_loading, "reinsurer_loading", "finite and above -1")

        def solver(cases: Cases, level: Floats, time: Floats, loading: Floats) -> Floats:
            found = RetentionSearch(model, cases, level, time, loading).best(ROUGH[0])
            if self._mixed or model.process.alpha is not None:
                stuck = np.isinf(found[0])
                own = solvers.with_each(cases, horizon=time).take(stuck)
                explain_floor(model, own, level[stuck], " at any retention")
            return found

        layout, found = model.solve(solver, self._mixed, level, until, loading)
        reserve = judged(layout, found[:2], layout.flat(level), "net reserve", ROUGH[1], 0)
        retention, premium = map(layout.wrap, found[2:])
        return xr.Dataset({"retention": retention, "reserve": reserve, "premium": premium})

    def time_of_ruin(self, reserve: Values) -> TimeOfRuin:
        """The law of the time at which this `reserve` is exhausted, given that it ever is."""
        if self._model.process.interval is not None:
            raise InputError(
                "The time of ruin is for a surplus that is watched all the time. With check_every, "
                "give `ruin` a list of horizons instead."
            )
        if not self._model.premium.all():
            raise InputError(
                "The time of ruin is worked out only for a surplus with a premium. Without one, "
                "give `ruin` a list of horizons instead."
            )
        return TimeOfRuin(self._model, self._model.reserve(reserve), self._mixed, repr(self))

    def floor(self) -> xr.DataArray:
        """The probability that there is no net profit: no reserve brings ultimate ruin below it."""
        layout, found = self._model.solve(partial(_floor, self._model), self._mixed)
        return layout.wrap(found[0])

    def _priced(self) -> SurplusModel:
        if np.isinf(self._model.expected).any():
            raise InputError(
                "The mean claim is infinite, in some draws at least, so a loading sets no premium. "
                "Limit the claims by a retention."
            )
        return self._model


def model_of(surplus: SurplusMethods) -> SurplusModel:
    return surplus._model  # noqa: SLF001


def solve_ruin(
    model: SurplusModel,
    mixed: bool,
    at: xr.DataArray,
    until: xr.DataArray,
    aim: float,
    tolerance: float,
    slight: float = 1e-100,
) -> xr.DataArray:
    def solver(cases: Cases, u: Floats, time: Floats) -> Floats:
        cases = solvers.with_each(cases, reserve=u, horizon=time, negligible=slight + 0 * u)
        return solvers.mean(model.process, cases, aim)

    name = "probability of ruin"
    return model.answer(solver, mixed, name, tolerance, at, until, negligible=slight)


def solve_reserve(
    model: SurplusModel,
    mixed: bool,
    level: xr.DataArray,
    until: xr.DataArray,
    aim: float,
    tolerance: float,
) -> xr.DataArray:
    def solver(cases: Cases, level: Floats, time: Floats) -> Floats:
        cases = solvers.with_each(cases, horizon=time)
        found = solvers.reserve(model.process, cases, level, aim)
        if mixed or model.process.alpha is not None:
            explain_floor(model, cases, level)
        return found

    return model.answer(solver, mixed, "reserve", tolerance, level, until, negligible=0)


def solve_loading(
    model: SurplusModel,
    mixed: bool,
    at: xr.DataArray,
    level: xr.DataArray,
    until: xr.DataArray,
    aim: float,
    tolerance: float,
) -> xr.DataArray:
    def solver(cases: Cases, level: Floats, u: Floats, time: Floats) -> Floats:
        cases = solvers.with_each(cases, reserve=u, horizon=time)
        found = solvers.premium(model.process, cases, model.expected[cases.rows], level, aim)
        return np.asarray(found / np.maximum(model.average[cases.rows[:, 0]], 1e-300))

    tolerance = max(tolerance, 100 * aim)
    share = model.answer(solver, mixed, "premium", tolerance, level, at, until, negligible=0)
    return (share - 1).assign_attrs(share.attrs)


def _floor(model: SurplusModel, cases: Cases) -> Floats:
    return solvers.floor_of(model.process, cases)[None]
