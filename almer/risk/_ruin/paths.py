"""The surplus by Monte Carlo, which shares no numerics with the exact routes."""

import math
from typing import Any

import numpy as np
import xarray as xr

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import (
    Floats,
    Integers,
    Layout,
    Values,
    generator,
    labelled,
    single,
    whole,
)
from almer.laws._plain import plain
from almer.risk._answers import grouped
from almer.risk._ruin.surplus_model import SurplusModel

_STEPS = 100
_SHOWN = 10_000
_AT_ONCE = 2**18
_MOST_CLAIMS = 3e9
_MOST_PATHS = 50_000_000
_FEW = 10
_ROUNDING = 1e-12  # A sum of decimal amounts may pass the reserve by about this much.


class SurplusPaths:
    """Simulated paths up to a horizon, as returned by `Surplus.simulate`. They are predictive.

    Examples
    --------
    >>> from almer import laws, risk
    >>> paths = risk.Surplus(laws.Gamma(1, 1), loading=0.1).simulate(100, 10_000, random_state=0)
    >>> round(float(paths.ruin(10).standard_error), 3)
    0.004
    """

    def __init__(
        self,
        book: SurplusModel,
        horizon: float,
        paths: int,
        random_state: int | np.random.Generator | None,
    ) -> None:
        end = single(horizon, "horizon", "positive and finite")
        whole(paths, "paths", 2)
        self._model = model = book
        claims, self._rng = model.claims, generator(random_state)
        self._layout, groups, draws = grouped(model.layout, model.order, True)
        each = model.rate * np.maximum(claims.numbers[claims.counts], 1) * end
        if (number := each.mean() * len(groups) * paths) > _MOST_CLAIMS:
            raise InputError(f"That would draw {number:.2g} claims. Simulate fewer paths.")
        if paths * len(groups) > _MOST_PATHS:
            raise InputError(f"At most {_MOST_PATHS:,} paths fit in memory. Simulate fewer paths.")
        self._times: Floats = np.linspace(0, end, _STEPS + 1)
        if (interval := model.process.interval) is not None:
            checks = round(float(model.process.last_check(np.array(end))) / interval)
            self._times = np.linspace(0, interval * checks, checks + 1)
        self._arguments = plain(claims.size).flat(model.layout)
        rows = groups[:, None] * draws + self._rng.integers(draws, size=(len(groups), paths))
        self._worst = np.empty(rows.shape)
        # For the first of the paths, at each time: the loss so far, and the most that it has been.
        self._shown = np.zeros((2, len(groups), min(paths, _SHOWN), len(self._times)))
        step = 1 + int(_AT_ONCE / (1 + each.mean() / len(self._times)))
        with np.errstate(divide="ignore", over="ignore"):
            for group in range(len(groups)):
                for start in range(0, paths, step):
                    self._walk(group, slice(start, start + step), rows[group, start : start + step])

    def _walk(self, group: int, part: slice, rows: Integers) -> None:
        model, rng, shown = self._model, self._rng, self._shown[:, group, part]
        rate, premium = model.rate[rows], model.premium[rows[0]]
        if model.process.alpha is not None:
            rate = rate * rng.gamma(model.process.alpha[rows], 1 / model.process.alpha[rows])
        paid, worst = np.zeros((2, len(rows)))
        for k, (start, end) in enumerate(zip(self._times, self._times[1:], strict=False), 1):
            events = rng.poisson(rate * (end - start))
            live = np.flatnonzero(events)
            counts = events[live]
            path = live.repeat(counts)
            amounts, first = self._amounts(rows[path]), counts.cumsum() - counts
            if model.process.interval is None and len(live):
                # Given their number, the times are partial sums of exponentials over their total.
                clock = _running(rng.standard_exponential(len(path)), first, counts)
                total = clock[first + counts - 1] + rng.standard_exponential(len(live))
                times = start + (end - start) * clock / total.repeat(counts)
                losses = paid[path] + _running(amounts, first, counts) - premium * times
                worst[live] = np.maximum(worst[live], np.maximum.reduceat(losses, first))
            paid += np.bincount(path, amounts, len(rows))
            loss = paid - premium * end
            worst = np.maximum(worst, loss - _ROUNDING * premium * end)
            shown[:, :, k] = loss[: shown.shape[1]], worst[: shown.shape[1]]
        self._worst[group, part] = worst

    def _amounts(self, rows: Integers) -> Floats:
        """What each event costs."""
        claims, rng, event = self._model.claims, self._rng, np.arange(len(rows))
        if (law := claims.multiplicity) is not None:
            own = (array[claims.counts[rows]] for array in plain(law).flat())
            event = event.repeat(plain(law).rvs(rng, rows.shape, *own).astype(np.int64))
        sizes = plain(claims.size).rvs(rng, event.shape, *(a[rows[event]] for a in self._arguments))
        return np.bincount(event, sizes, len(rows)).astype(float)

    def ruin(self, reserve: Values) -> xr.Dataset:
        """The share of paths that exhaust this `reserve`: a `value` and its `standard_error`."""
        layout, cases = self._cases(reserve)
        paths = self._worst.shape[1]
        ruined = np.array([np.count_nonzero(self._worst[group] > u) for group, u in cases])
        if (np.minimum(ruined, paths - ruined) < _FEW).any():
            warn(
                f"Fewer than {_FEW} of the paths are ruined, or fewer survive, so the estimate and "
                "its standard error are unreliable. Simulate more paths.",
                AccuracyWarning,
            )
        share = ruined / paths
        error = np.sqrt(share * (1 - share) / (paths - 1))
        return xr.Dataset({"value": layout.wrap(share), "standard_error": layout.wrap(error)})

    def fan(
        self, reserve: float, q: Values = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995)
    ) -> xr.Dataset:
        """How the first 10,000 paths develop from this `reserve`, along the dimension "time".

        Returns
        -------
        The `surplus` of each `path`, which goes on after ruin; its `quantile` at each level `q`;
        and the share of the paths that are `ruined` by then.
        """
        u = single(reserve, "reserve", "finite and zero or more")
        if taken := {"time", "path", "q"} & set(self._layout.sizes):
            raise InputError(f"The fan needs the dimension {taken.pop()!r}. Rename the surplus's.")
        levels = labelled(np.ravel(q), "q", "between 0 and 1")
        losses, worst = (
            xr.DataArray(
                array.reshape(*self._layout.shape, *array.shape[1:]),
                {**self._layout.labels, "time": self._times},
                [*self._layout.sizes, "path", "time"],
            )
            for array in self._shown
        )
        surplus = u - losses
        quantile = surplus.quantile(levels.to_numpy(), "path", method="inverted_cdf", skipna=False)
        ruined = (worst > u).mean("path")
        return xr.Dataset(
            {"surplus": surplus, "quantile": quantile.rename(quantile="q"), "ruined": ruined}
        )

    def _cases(self, reserve: Values) -> tuple[Layout, Any]:
        at = labelled(reserve, "reserve", "finite and zero or more", self._layout.sizes)
        layout = Layout(self._layout.index(), at)
        return layout, zip(layout.flat(self._layout.index()), layout.flat(at), strict=True)

    def __repr__(self) -> str:
        return f"<{self._worst.shape[1]:,} paths of a surplus, up to the time {self._times[-1]:g}>"


def _running(values: Floats, first: Integers, counts: Integers) -> Floats:
    """Cumulative sums that start anew at each of `first`."""
    if values.max() < 1e6 * np.median(values[:100]):
        sums = values.cumsum()
        return np.asarray(sums - (sums[first] - values[first]).repeat(counts))
    # One huge amount would swamp the sums of all later paths, so each is doubled up by itself.
    sums, place = values.copy(), np.arange(len(values)) - first.repeat(counts)
    for step in 2 ** np.arange(math.ceil(math.log2(counts.max()))):
        sums[step:] += np.where(place[step:] >= step, sums[:-step], 0)
    return sums
