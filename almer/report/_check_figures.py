"""The figures of the predictive checks."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.errors import InputError
from almer.report._drawing import BLUE, GREY, ORANGE, PALE, image, new_panels, plain, styled
from almer.validation import PredictiveChecks
from almer.validation._predictive import LEVEL, Check, Statistic, each_check, transformed

_BAND: Any = {"color": PALE, "label": "95% of the replicates"}
_ACROSS = 4


@styled
def plot_checks(checks: PredictiveChecks) -> Figure:
    """For each part: a rootogram or a survival band, the PIT, and each statistic's replicates.

    The PIT is each observation's predictive probability of so much or less. It is level if the
    model is right, and high at both ends if the model is too narrow.
    """
    if not isinstance(checks, PredictiveChecks):
        raise InputError(f"plot_checks takes a validation.PredictiveChecks; found {checks!r:.60}.")
    parts = each_check(checks)
    rows = [-(-len(part.statistics) // _ACROSS) for part in parts]
    heights = [3.4 + 1.35 * count for count in rows]
    figure = Figure((9.2, sum(heights)), layout="constrained")
    sheets = figure.subfigures(len(parts), 1, squeeze=False, height_ratios=heights)[:, 0]
    for sheet, part, count in zip(sheets, parts, rows, strict=True):
        sheet.suptitle(part.subject, x=0.01, ha="left", fontweight="bold", fontsize=11)
        top, bottom = sheet.subfigures(2, 1, height_ratios=[3.1, 1.35 * count])
        *panels, last = top.subplots(1, 2 + part.part.discrete)
        if part.part.discrete:
            hang(panels[0], part.profile)
            gaps(panels[1], part.profile)
            panels[0].set(title="Hanging rootogram", ylabel=f"Square root of {part.part.noun}")
            panels[1].set(title="Data less fit, on that scale")
            for axes in panels:
                axes.set_xlabel(part.part.single.capitalize())
        else:
            _survival(panels[0], part.profile)
            panels[0].set_title("Survival function")
        top.legend(loc="outside lower center", ncols=3)
        _pit(last, part)
        grid = bottom.subplots(count, _ACROSS, squeeze=False).ravel()
        for axes, statistic in zip(grid, part.statistics, strict=False):
            _replicates(axes, statistic)
        for axes in grid[len(part.statistics) :]:
            axes.set_axis_off()
    return figure


def hang(axes: Any, profile: pd.DataFrame) -> None:
    """The bars of the data hang from the fitted curve, on a square-root scale."""
    expected, observed = (profile[name].to_numpy() ** 0.5 for name in ("expected", "observed"))
    place = _classes(axes, profile)
    axes.bar(place, observed, bottom=expected - observed, color=BLUE, alpha=0.45, label="data")
    axes.plot(place, expected, "o-", color=ORANGE, markersize=4, linewidth=1, label="fit")


def gaps(axes: Any, profile: pd.DataFrame) -> None:
    """The ends of those bars, enlarged."""
    roots, place = (profile**0.5).sub(profile["expected"] ** 0.5, axis=0), _classes(axes, profile)
    axes.bar(place, roots["upper"] - roots["lower"], bottom=roots["lower"], **_BAND)
    axes.plot(place, roots["observed"], "o", color=BLUE, markersize=4)


def _classes(axes: Any, profile: pd.DataFrame) -> Any:
    place = np.arange(len(profile))
    axes.set_xticks(place, profile.index, rotation=90 if len(place) > 10 else 0)
    axes.tick_params("x", labelsize=7 if len(place) > 13 else 9)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.use_sticky_edges = False
    return place


def _survival(axes: Any, profile: pd.DataFrame) -> None:
    least = profile["observed"].replace(0, np.nan).min() / 2
    band = (profile[name].clip(least) for name in ("lower", "upper"))
    axes.fill_between(profile.index, *band, **_BAND)
    median = profile["median"].where(profile["median"] > 0)
    axes.plot(median, color=GREY, linewidth=0.8, label="median replicate")
    axes.plot(profile["observed"], color=BLUE, label="data")
    axes.set(xscale="log" if profile.index[0] > 0 else "linear", xlabel="Amount")
    axes.set(yscale="log", ylim=(least, 1.3), ylabel="Share above the amount")
    plain(axes.xaxis)
    plain(axes.yaxis)


def _pit(axes: Any, check: Check) -> None:
    counts = transformed(check.part, np.random.default_rng(0))
    total, share = round(counts.sum()), 1 / len(counts)
    axes.axhspan(*scipy.stats.binom.ppf([0.025, 0.975], total, share) / (total * share), **_BAND)
    edges = np.linspace(0, 1, len(counts) + 1)
    axes.stairs(counts / (total * share), edges, baseline=None, color=BLUE)
    axes.set(title="PIT, with the band of chance", xlabel="Predictive probability", xlim=(0, 1))
    axes.set_ylabel("Density")


def _replicates(axes: Any, statistic: Statistic) -> None:
    observed = float(statistic.observed.mean())
    finite = np.r_[statistic.replicated[np.isfinite(statistic.replicated)], observed]
    low, high = np.quantile(finite, [0.005, 0.98])
    low, high = min(low, observed), max(high, observed)
    bins: Any = np.linspace(low, high + (high == low), 26)
    if whole := bool((finite == finite.round()).all()):  # Bins of whole numbers keep the bars even.
        bins = np.arange(low - 0.5, high + 1 + (step := (high - low) // 25), step + 1)
    axes.hist(finite[:-1].clip(low, high), bins, color=GREY, alpha=0.35)
    colour = ORANGE if statistic.fails else BLUE
    axes.axvline(observed, color=colour)
    name = textwrap.shorten(statistic.name.removeprefix("the "), 58, placeholder="…")
    p_value = f"=\xa0{statistic.p_value:.3f}" if statistic.p_value else f"<\xa0{LEVEL}"
    title = textwrap.fill(f"{name}: p\xa0{p_value}", 36)
    axes.set_title(title, fontsize=8, color=colour if statistic.fails else "black")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(3, integer=whole))
    plain(axes.xaxis)


@image
def profiles(results: list[Check]) -> Figure:
    """The report's figure, with a panel for each check."""
    figure, panels = new_panels(len(results), 3.4)
    for axes, check in zip(panels, results, strict=True):
        axes.set_title(check.subject)
        if not check.part.discrete:
            _survival(axes, check.profile)
            continue
        profile = check.profile
        place = _classes(axes, profile)
        axes.bar(place, profile["upper"] - profile["lower"], bottom=profile["lower"], **_BAND)
        median = {"color": GREY, "linewidth": 0.8, "label": "median replicate"}
        axes.hlines(profile["median"], place - 0.4, place + 0.4, **median)
        axes.plot(place, profile["observed"], "o", color=BLUE, markersize=4, label="data")
        axes.set_yscale("symlog", linthresh=1, linscale=0.3)
        axes.set(xlabel="Claims in a row", ylabel="Rows", ylim=(-0.3, 2 * profile.max(axis=None)))
        plain(axes.yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
