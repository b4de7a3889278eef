"""The figures of a claims curve, and of the approximations to a total."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.errors import InputError
from almer._core.labelled import SAMPLE_DIMS, Floats, sample_dims
from almer._core.text import percent
from almer.data._amounts import Amounts
from almer.inference import ClaimSizesFit
from almer.inference._fit import thinned
from almer.models._model import spec_of
from almer.report._drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    family_line,
    new_panels,
    plain,
    styled,
)
from almer.risk import ApproximationErrors
from almer.risk._classical.approximation_errors import verdict_on_range


@styled
def plot_curve(*fits: ClaimSizesFit) -> Figure:
    """The survival function on log scales, and the mean excess, beside the recorded claims.

    The first fit gets its 95% band. Any others, of the same data, get a line. Where the top of the
    data is censored, the mean excess is that of the claims limited to it. Where the limits differ,
    the claims' own curve is Kaplan and Meier's, and they have no mean excess.
    """
    if not fits or not all(isinstance(fit, ClaimSizesFit) for fit in fits):
        raise InputError("plot_curve takes one or more fits of models.ClaimSizes.")
    data = spec_of(fits[0]).data
    x, beyond, excess = _observed(data)
    limit = (data.common_limit() or np.inf) if len(data.exact) else np.inf
    top = max(x[-1], data.lower.max(initial=0))
    figure, (left, right) = new_panels(2, 3.9)
    grids = (
        np.geomspace(x[0], min(2 * top, 0.999 * data.largest), 80),
        np.geomspace(x[0], min(top, 0.95 * limit, 0.95 * data.largest), 24),
    )
    for i, fit in enumerate(fits):
        law, at = thinned(fit, 100 if i else 400).recorded_law, xr.DataArray(grids[1], dims="x")
        with np.errstate(invalid="ignore"):
            mean = law.limited(limit).layer(at).mean() / law.sf(at).where(lambda sf: sf > 1e-200)
        for axes, grid, draws in zip((left, right), grids, (law.sf(grids[0]), mean), strict=True):
            lower, median, upper = draws.quantile([0.025, 0.5, 0.975], SAMPLE_DIMS, method="lower")
            name = spec_of(fit).family.label
            axes.plot(grid, median, label=name, **family_line(i))
            if not i:
                axes.fill_between(
                    grid, lower, upper.clip(max=1e300), color=PALE, label="its 95% band"
                )
    dots: dict[str, Any] = {"color": ORANGE, "linestyle": "", "marker": ".", "markersize": 3.5}
    left.plot(x, beyond, label="recorded claims", **dots)
    right.plot(x, excess, **dots)
    left.set(ylim=(beyond.min() / 30, 1.5), title="Share of claims above the amount")
    known = np.r_[excess[excess > 0], [] if (excess > 0).any() else [x[0], 3 * top]]
    right.set(ylim=(known.min() / 3, known.max() * 4), title="Mean excess over the amount")
    unit = "Degree of damage" if data.degrees else "Amount"
    for axes in (left, right):
        axes.set(xscale="log", yscale="log", xlabel=unit, xmargin=0.02)
        if x[-1] < 100 * x[0]:
            axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        plain(axes.xaxis)
    plain(right.yaxis)
    left.yaxis.set_major_formatter(lambda value, _: percent(value))
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def _observed(data: Amounts) -> tuple[Floats, Floats, Floats]:
    """Amounts, the share of claims from each upward, and the mean excess if that is known."""
    if not len(data.exact):
        beyond = data.claims[::-1].cumsum()[::-1] / data.count
        shown = (data.lower > 0) & (beyond > 0)
        return data.lower[shown], beyond[shown], np.full(shown.sum(), np.nan)
    every = np.r_[data.exact, np.repeat(data.lower, data.claims.astype(int))]
    end = len(every) if data.common_limit() else len(data.exact)
    places = np.r_[end - np.geomspace(end, 1, 150), np.linspace(0, end, 100)]
    places = np.unique(places.clip(len(every) // 100, len(data.exact) - 1).astype(int))
    if len(data.lower) and not data.common_limit():
        at_risk = len(every) - np.arange(len(data.exact))
        at_risk -= np.searchsorted(every[len(data.exact) :], data.exact, "right")
        beyond = np.r_[1, np.cumprod(1 - 1 / at_risk)][places]
        return data.exact[places], beyond, np.full(len(places), np.nan)
    passed = np.searchsorted(every, every[places], "right")
    rest = np.where(passed < len(every) - 2, len(every) - passed, np.nan)
    excess = np.r_[every[::-1].cumsum()[::-1], 0][passed] / rest - every[places]
    return every[places], 1 - places / len(every), excess


@styled
def plot_approximations(errors: ApproximationErrors) -> Figure:
    """Each method's error in the quantile, with its range over the draws, at each level.

    The shading is the standard deviation that uncertain parameters give the exact quantile.
    """
    if not isinstance(errors, ApproximationErrors):
        raise InputError(f"errors must be a risk.ApproximationErrors; found {errors!r:.60}.")
    results = errors.results
    dims = sample_dims(results["skewness"])
    if extra := [dim for dim in results["skewness"].dims if dim not in dims]:
        raise InputError(f"The figure is for one total, but this one runs along {extra[0]!r}.")
    methods, summary = list(results["approximation"].to_numpy()), errors.summary()
    figure, panels = new_panels(
        results.sizes["q"], 1.6 + 0.24 * len(methods), sharex=True, sharey=True
    )
    place = np.arange(len(methods))
    for axes, q in zip(panels, results["q"].to_numpy(), strict=True):
        error = results["error"].sel(q=q).transpose("approximation", ...)
        draws = error.to_numpy().reshape(len(place), -1)
        lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=1)
        if (spread := summary["uncertainty"].xs(q, level="q").max()) > 0:
            axes.axvspan(-spread, spread, color=PALE, label="uncertainty of the parameters")
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.hlines(place, lower, upper, color=BLUE)
        axes.plot(median, place, "o", color=BLUE, markersize=4, label="error of the approximation")
        for row in place[np.isnan(median)]:
            words = {"ha": "center", "va": "center", "color": GREY, "backgroundcolor": "white"}
            axes.text(0.5, row, "no figure", transform=axes.get_yaxis_transform(), size=7, **words)
        axes.set_title(f"{percent(q, 6)} quantile")
        axes.tick_params("x", labelrotation=90)
        axes.set_xscale("symlog", linthresh=1e-3, linscale=0.7)
    reach = 2 * max(np.nanmax(np.abs(np.r_[results["error"].to_numpy().ravel(), 0.01])), spread)
    ticks = [tick for tick in (-1, -0.01, 0, 0.01, 1) if abs(tick) <= reach]
    ticks = [-0.1, -0.01, 0, 0.01, 0.1] if 0.1 <= reach < 1 else ticks
    panels[0].set_xticks(ticks, [percent(tick) for tick in ticks])
    panels[0].xaxis.set_minor_locator(ticker.NullLocator())
    panels[0].set_yticks(place, [name.replace("_", " ") for name in methods])
    panels[0].set(xlim=(-reach, reach), ylim=(len(place) - 0.4, -0.6))
    figure.suptitle(verdict_on_range(errors), x=0.01, ha="left", size=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
