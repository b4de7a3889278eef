"""When ruin comes, if it does."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers, Values, labelled
from almer.risk._answers import ROUGH, judged
from almer.risk._route import recording_route
from almer.risk._ruin.process import Cases
from almer.risk._ruin.search import least_root
from almer.risk._ruin.series import DENSITY, MEAN_TIME, PROBABILITY
from almer.risk._ruin.solvers import mean, with_each
from almer.risk._ruin.surplus_model import SurplusModel

_AIM, _TOLERANCE = ROUGH
_FINE = 1e-10  # The aim where one probability is taken from another.


class TimeOfRuin:
    """The law of the time of ruin, given that it comes, as returned by `Surplus.time_of_ruin`.

    If predictive, the draws count in proportion to their probability of ruin.

    Examples
    --------
    >>> from almer import laws, risk
    >>> time = risk.Surplus(laws.Gamma(1, 1), loading=0.1).time_of_ruin(10)
    >>> round(float(time.ppf(0.5)), 2), round(float(time.mean()), 2)
    (49.77, 100.91)
    """

    def __init__(self, book: SurplusModel, reserve: xr.DataArray, mixed: bool, name: str) -> None:
        self._model, self._reserve, self._mixed, self._name = book, reserve, mixed, name

    def cdf(self, t: Values) -> xr.DataArray:
        """The probability that ruin has come by the time `t`."""
        return self._answer(self._by_time, t, "distribution function").clip(max=1, keep_attrs=True)

    def sf(self, t: Values) -> xr.DataArray:
        """The probability that ruin comes after `t`. Being a difference, it may warn below 1e-4."""

        def solver(cases: Cases, t: Floats, ever: Floats) -> Floats:
            value, error = self._by_time(cases, t, ever, aim=_FINE)
            return np.where(t < np.inf, np.clip([1 - value, error], 0, None), 0)

        return self._answer(solver, t, "tail probability")

    def pdf(self, t: Values) -> xr.DataArray:
        """The density. At 0 and at a jump it is the limit from the right."""

        def solver(cases: Cases, t: Floats, ever: Floats) -> Floats:
            soon = 1e-8 * ((1 - cases.profit / cases.premium).clip(1e-30, 1) / cases.rate).min(1)
            found = self._by_time(cases, np.where(t > 0, t, soon / 100), ever, DENSITY)
            if len(at := np.flatnonzero(t == 0)):
                later = self._by_time(cases.take(at), soon[at], ever[:, at], DENSITY)[0]
                found[1, at] += 3 * np.abs(later - found[0, at])
            return found

        return self._answer(solver, t, "density")

    def ppf(self, q: Values) -> xr.DataArray:
        """The time by which the share `q` of ruin has come."""

        def solver(cases: Cases, q: Floats, ever: Floats) -> Floats:
            found = np.array([np.where(q == 0, 0, np.inf), 0 * q])
            at = np.flatnonzero((q > 0) & (q < 1))
            aim = _AIM if q[at].max(initial=0) <= 0.9 else _FINE

            def gap(own: Integers, t: Floats) -> Floats:
                own = at[own]
                value, error = self._by_time(cases.take(own), t, ever[:, own], aim=aim)
                value = value.clip(1e-300, 1 - 1e-16)
                odds = q[own] * (1 - value) / (value * (1 - q[own]))
                return np.array([np.log(odds), error / (value * (1 - value))])

            speed = np.abs(cases.profit).clip(max=cases.premium) + cases.premium / 20
            guess = (cases.reserve / speed + 1 / cases.rate).mean(1)
            found[:, at] = least_root(gap, guess[at], 1.5, _AIM)
            return found

        return self._answer(solver, q, "quantile", "q", "between 0 and 1")

    def mean(self) -> xr.DataArray:
        """The expected time. It is infinite at a loading of 0, or if the claims have no variance.

        With a negative loading it is finite even then, and with `alpha` it never is.
        """
        if np.isinf(self._model.expected).any():
            raise InputError("The mean time of ruin is worked out only for claims with a mean.")
        return self._answer(
            lambda cases, t, ever: self._by_time(cases, t, ever, MEAN_TIME), np.inf, "mean"
        )

    def _by_time(
        self, cases: Cases, t: Floats, ever: Floats, kind: int = PROBABILITY, aim: float = _AIM
    ) -> Floats:
        value, error = mean(self._model.process, with_each(cases, horizon=t), aim, kind)
        share = value / ever[0]
        return np.array([share, np.where(share < np.inf, (error + share * ever[1]) / ever[0], 0)])

    @recording_route
    def _answer(
        self,
        work: Callable[[Cases, Floats, Floats], Floats],
        value: Values,
        noun: str,
        name: str = "t",
        domain: str = "zero or more",
    ) -> xr.DataArray:
        """`work` is told the cases, the argument, and ultimate ruin with its error."""
        model = self._model
        at = labelled(value, name, domain, [*model.layout.sizes, *self._reserve.dims])

        def solver(cases: Cases, u: Floats, x: Floats) -> Floats:
            cases = with_each(cases, reserve=u)
            ever = mean(model.process, cases, _FINE)
            if (never := ever[0] < 1e-80).any():
                raise InputError(
                    f"A reserve of {u[never][0]:g} is as good as never exhausted, in some draws at "
                    "least, so its ruin has no time."
                )
            return work(cases, x, ever)

        layout, found = model.solve(solver, self._mixed, self._reserve, at)
        name = f"{noun} of the time of ruin"
        return judged(layout, found, layout.flat(at), name, _TOLERANCE, 1e-30)

    def __repr__(self) -> str:
        return f"{self._name}.time_of_ruin(…)"
