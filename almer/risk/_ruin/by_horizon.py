"""One surplus over several horizons, to the accuracy that a report's tables and figures need."""

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Integers, Layout
from almer.risk._answers import judged
from almer.risk._ruin import solvers
from almer.risk._ruin.floor import explain_floor
from almer.risk._ruin.process import Cases
from almer.risk._ruin.surplus import Surplus
from almer.risk._ruin.surplus_methods import model_of, solve_loading, solve_ruin

# The aim and the tolerance. The Monte Carlo error of a predictive figure is 1% or more.
_TABLE = (1e-3, 1e-2)
_FIGURE = (1e-2, 1e-1)


class RuinByHorizon:
    """The `horizons` fall from infinity, so each one's reserves are a start for the next."""

    def __init__(self, surplus: Surplus, probability: float, horizons: list[float]) -> None:
        self._surplus, self._model = surplus, model_of(surplus)
        self._probability, self._horizons = probability, horizons

    def reserves(self) -> Floats:
        """The predictive reserve for each horizon."""
        model = self._model
        cases = model.cases(np.zeros(1, np.int64), model.draws)
        found = self._reserves(cases, *_TABLE)[:, 0]
        explain_floor(model, cases, np.array([self._probability]))
        return found

    def draws(self, chosen: Integers) -> Floats:
        """The own reserves of these draws, by horizon and draw."""
        return self._reserves(self._model.cases(chosen, 1), *_FIGURE)

    @np.errstate(all="ignore")
    def _reserves(self, cases: Cases, aim: float, tolerance: float) -> Floats:
        count, draws = cases.rows.shape
        level, found = np.full(count, self._probability), [np.full(count, np.inf)]
        for horizon in self._horizons:
            own, longer = solvers.with_each(cases, horizon=np.full(count, horizon)), found[-1]
            # With many draws to a case, a search on strata gives a better start.
            guess = longer if np.isfinite(longer).any() and draws <= solvers.MANY else None
            roots = solvers.reserve(self._model.process, own, level, aim, guess)
            values = judged(Layout(xr.DataArray(level)), roots, level, "reserve", tolerance, 0)
            found.append(np.minimum(values.to_numpy(), longer))
        return np.array(found[1:])

    def loadings(self, reserve: float) -> Floats:
        """The predictive loading that a reserve needs, for each horizon."""
        at, level, until = map(xr.DataArray, (reserve, self._probability, self._horizons))
        found = solve_loading(self._model, True, at, level, until, *_TABLE)
        return np.minimum.accumulate(found.to_numpy())

    def ruin(self, reserve: float, horizon: float, rough: bool = False) -> float:
        """Predictive ruin, to six decimals at best. If `rough`, it is good to two digits."""
        if reserve == np.inf:
            return float(self._surplus.predictive().floor()) * (horizon == np.inf)
        at, until = xr.DataArray(reserve), xr.DataArray(horizon)
        accuracy, negligible = (_FIGURE, 1e-5) if rough else (_TABLE, 1e-6)
        found = solve_ruin(self._model, True, at, until, *accuracy, negligible)
        return round(float(found), 6)

    @np.errstate(all="ignore")
    def curve(self, reserves: Floats, horizon: float) -> Floats:
        """Predictive ruin for a figure, from strata of the draws."""
        model, same = self._model, np.zeros(len(reserves), np.int64)
        cases = model.cases(same[:1], model.draws)
        cases = solvers.stratified(cases, solvers.safety(model.process, cases), 50).take(same)
        until, slight = (np.full(len(reserves), value) for value in (horizon, 1e-5))
        cases = solvers.with_each(cases, reserve=reserves, horizon=until, negligible=slight)
        return np.asarray(solvers.mean(model.process, cases, _FIGURE[0])[0])
