"""The figures of the tariff report."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.text import percent
from almer.report._drawing import BLUE, GREY, ORANGE, PALE, VIEWS, image, new_panels, plain
from almer.report._tariff.claim_numbers import ClaimNumbers
from almer.report._tariff.next_year import NextYear
from almer.report._tariff.structure import PARTS

SOLID = 10  # The claims that a level needs to set a scale, or to be named as an extreme.
_MOST_SHOWN = 12  # The levels that the overview names for one factor.
_KEYS: Any = {
    "relativity": {"marker": "v", "fillstyle": "none", "label": "marginal totals (balayage)"},
    "one_way": {"marker": "x", "label": "one-way"},
    "truth": {"marker": "|", "color": ORANGE, "ms": 11, "mew": 2, "label": "truth"},
}


def _limits(rows: pd.DataFrame) -> tuple[float, float]:
    """From the levels that the data fix well, so that a thin one does not squash the rest."""
    widths = np.log(rows["upper"] / rows["lower"])
    usual = widths[widths > 0].median()
    solid = ~(widths > 2.5 * usual) & ((rows["claims"] > 0) | (widths == 0))
    if (firm := solid & ((rows["claims"] >= SOLID) | (widths == 0))).sum() > 1:
        solid = firm
    own = rows[solid if solid.any() else slice(None)]
    low, high = min(own["lower"].min(), 1), max(own["upper"].max(), 1)
    # Other marks may widen that range, but by no more than half.
    room = max(high / low, 1.2) ** 0.25
    marks = rows.filter(["lower", "upper", *_KEYS]).to_numpy()
    marks = marks[(marks > low / room) & (marks < high * room)]
    # A thin level may still be known to lie far out.
    low, high = min(low, *marks, rows["upper"].min()), max(high, *marks, rows["lower"].max())
    margin = max(high / low, 1.2) ** 0.07
    return low / margin, high * margin


def _estimates(axes: Any, rows: pd.DataFrame, low: float, high: float, upright: bool) -> None:
    """Medians and intervals over bars of exposure. An arrow ends an interval that runs off."""
    place, size = np.arange(len(rows)), 4.5 if len(rows) < 20 else 2.5
    share, way = 0.97 * rows["exposure"] / rows["exposure"].max(), 1 if upright else -1
    bars, lines = (axes.bar, axes.vlines) if upright else (axes.barh, axes.hlines)
    # The bars' lengths are fractions of the panel, so they need no axis of their own.
    along = axes.get_xaxis_transform() if upright else axes.get_yaxis_transform()
    bars(place, share * (0.35 if upright else 1), color=PALE, transform=along, label="exposure")
    (axes.axhline if upright else axes.axvline)(1, color=GREY, linewidth=0.8)
    lines(place, rows["lower"], rows["upper"], color=BLUE, lw=size / 3, label="95% interval")
    axes.plot(*(place, rows["median"])[::way], "o", color=BLUE, ms=size, label="posterior median")
    ends = (rows["lower"] < low, low, "v<"), (rows["upper"] > high, high, "^>")
    for off, end, arrows in ends:
        if off.any():
            points = place[off], np.full(off.sum(), end)
            style = {"color": GREY, "ms": 4, "clip_on": False, "label": "runs off the chart"}
            axes.plot(*points[::way], arrows[not upright], **style)


def _scale(axes: Any, which: str, low: float, high: float) -> None:
    axis = getattr(axes, f"{which}axis")
    axes.set(**{f"{which}scale": "log" if high > 4 * low else "linear", f"{which}lim": (low, high)})
    if high > 4 * low:
        steps = (1, 1.5, 2, 3, 5, 7) if high < 9 * low else (1, 2, 5) if high < 300 * low else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=steps))
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5]))
    plain(axis)


def _legend(figure: Figure) -> None:
    pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
    keys = {label: handle for own in pairs for handle, label in own}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=7, columnspacing=1.2)


def _short(name: str, most: int) -> str:
    return name if len(name) <= most else f"{name[: most - 1]}…"


@image
def overview(table: pd.DataFrame, long: Collection[str]) -> Figure:
    """The last part's relativities, side by side on one scale. The `long` factors are ranked."""
    part = table["part"].iloc[-1]
    factors = dict(iter(table[table["part"] == part].groupby("factor", sort=False)))
    lows, highs = zip(*map(_limits, factors.values()), strict=True)
    widths = [max(min(len(own), _MOST_SHOWN), 2.5) + 0.5 for own in factors.values()]
    figure, panels = new_panels(len(factors), 3.5, sharey=True, width_ratios=widths)
    for axes, width, (factor, rows) in zip(panels, widths, factors.items(), strict=True):
        is_long = factor in long
        _estimates(
            axes, rows.sort_values("median") if is_long else rows, min(lows), max(highs), True
        )
        room = int(100 * width / sum(widths))
        step = math.ceil(len(rows) / min(_MOST_SHOWN, max(room // 1.5, 1)))
        names = [] if is_long else [_short(name, 16) for name in rows["level"][::step]]
        fits = max(map(len, names), default=0) * len(names) < room
        axes.set_xticks(np.arange(len(names)) * step, names, rotation=0 if fits else 90, size=8)
        axes.set(xlim=(-0.7, len(rows) - 0.3), xlabel=f"{len(rows)} levels, ranked" * is_long)
        axes.set_title(_short(factor, room + 2), size=9 if len(factor) < room else 7.5)
        axes.tick_params(axis="y", length=3 * (axes is panels[0]))
    _scale(panels[0], "y", min(lows), max(highs))
    panels[0].set_ylabel(f"{PARTS[part]}, relative to the base")
    _legend(figure)
    return figure


@image
def relativities(table: pd.DataFrame) -> Figure:
    """One factor's relativities beside the classical ones, and the truth if the table has it."""
    parts = table.groupby("part", sort=False)
    levels = list(table["level"].unique())
    figure, panels = new_panels(len(parts), min(1.15 + 0.26 * len(levels), 9), sharey=True)
    place = np.arange(len(levels))
    for axes, (part, rows) in zip(panels, parts, strict=True):
        _estimates(axes, rows, *(limits := _limits(rows)), False)
        for name in rows.filter(_KEYS):
            style = {"color": "black", "ls": "", "ms": 4, "mew": 0.7} | _KEYS[name]
            axes.plot(rows[name].where(rows[name] > 0), place - 0.27 * (name != "truth"), **style)
        _scale(axes, "x", *limits)
        axes.set_title(PARTS[part])
        axes.tick_params(axis="y", length=0)
    step = math.ceil(len(levels) / 42)
    panels[0].set_yticks(place[::step], [_short(name, 42) for name in levels[::step]])
    panels[0].set_ylim(len(levels) - 0.4, -0.6)
    _legend(figure)
    return figure


@image
def balance(parts: dict[str, pd.DataFrame]) -> Figure:
    figure, panels = new_panels(len(parts))
    for axes, (part, bands) in zip(panels, parts.items(), strict=True):
        name = "frequency" if part == "frequency" else "mean claim"
        rate, spread = bands["expected"] / bands["volume"], 1.96 * bands["sd"] / bands["expected"]
        place = np.arange(len(bands))
        axes.bar(place, 2 * spread, bottom=1 - spread, color=PALE, label="95% range under the fit")
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.plot(place, bands["actual"] / bands["expected"], "o", color=BLUE, label="actual")
        axes.set_xticks(place, [f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in rate], rotation=45)
        axes.set(title=f"Actual over expected {name}", xlabel=f"Expected {name} of the band")
        axes.yaxis.set_major_formatter(lambda value, _: percent(value, 4))
        axes.use_sticky_edges = False
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _title(basis: NextYear) -> str:
    return "Gross" if basis.retention is None else f"Net of a retention of {basis.retention:,.10g}"


@image
def totals(next_year: list[NextYear]) -> Figure:
    figure, panels = new_panels(len(next_year))
    for axes, basis in zip(panels, next_year, strict=True):
        for name, style in VIEWS.items():
            axes.plot(*basis.densities[name], **style)
            axes.axvline(
                basis.quantiles.loc[0.995, name], ymax=0.35, color=style["color"], linewidth=1
            )
        axes.fill_between(*basis.densities["predictive"], color=BLUE, alpha=0.1, linewidth=0)
        axes.set(title=_title(basis), xlabel="Next year's total; upright lines mark the 99.5% VaR")
        axes.set(yticks=[], ylim=(0, None), ylabel="Density")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7))
        plain(axes.xaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@image
def claim_numbers(law: ClaimNumbers) -> Figure:
    figure, (axes,) = new_panels(1)
    shown = (law.numbers >= law.ppf(0.0005)) & (law.numbers <= law.ppf(0.9995))
    style: Any = {"color": BLUE, "alpha": 0.4, "label": "with parameter uncertainty"}
    axes.fill_between(law.numbers[shown], law.probabilities[shown], step="mid", **style)
    axes.axvline(law.ppf(0.995), ymax=0.35, color=BLUE, linewidth=1, label="99.5% VaR")
    axes.set(ylim=(0, None), ylabel="Probability", xlabel="Next year's number of claims")
    _legend(figure)
    return figure
