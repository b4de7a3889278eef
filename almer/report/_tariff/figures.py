"""The figures of the tariff report."""

import math

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.text import percent
from almer.report._drawing import BLUE, GREY, ORANGE, PALE, VIEWS, image, new_panels, plain
from almer.report._tariff.claim_numbers import ClaimNumbers
from almer.report._tariff.next_year import NextYear


@image
def relativities(table: pd.DataFrame) -> Figure:
    """One factor's relativities over bars of exposure, with the truth if the table has it."""
    parts = table.groupby("part", sort=False)
    levels = list(table["level"].unique())
    figure, panels = new_panels(len(parts), min(0.9 + 0.3 * len(levels), 9), sharey=True)
    place, size = np.arange(len(levels)), 4.5 if len(levels) < 40 else 2
    for axes, (part, rows) in zip(panels, parts, strict=True):
        share = 0.97 * rows["exposure"] / rows["exposure"].max()
        # The bars' lengths are fractions of the panel, so they need no axis of their own.
        axes.barh(place, share, color=PALE, transform=axes.get_yaxis_transform())
        axes.axvline(1, color=GREY, linewidth=0.8)
        axes.hlines(place, rows["lower"], rows["upper"], color=BLUE, linewidth=size / 3)
        axes.plot(rows["median"], place, "o", color=BLUE, markersize=size)
        ends = rows.filter(["lower", "upper", "truth", "relativity", "one_way"])
        ends = ends.where(ends > 0)
        marks = {"color": "black", "linestyle": "", "markersize": 4, "markeredgewidth": 0.7}
        axes.plot(ends["relativity"], place - 0.27, marker="v", fillstyle="none", **marks)
        axes.plot(ends["one_way"], place - 0.27, marker="x", **marks)
        if "truth" in rows:
            axes.plot(rows["truth"], place, "|", color=ORANGE, markersize=11, markeredgewidth=2)
        low, high = ends.min(axis=None), ends.max(axis=None)
        if high > 15 * low:
            axes.set(xscale="log", xlim=(low / 1.2, high * 1.2))
        else:
            axes.set_xlim(low - 0.08 * (high - low) - 0.01, high + 0.08 * (high - low) + 0.01)
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5]))
        plain(axes.xaxis)
        axes.set_title("Risk premium" if part == "premium" else part.capitalize())
        axes.tick_params(axis="y", length=0)
    step = math.ceil(len(levels) / 42)
    names = [name if len(name) <= 42 else f"{name[:41]}…" for name in levels[::step]]
    panels[0].set_yticks(place[::step], names)
    panels[0].set_ylim(len(levels) - 0.4, -0.6)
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
        axes.set(
            title=_title(basis), xlabel="Next year's total; upright lines mark the 99.5% quantile"
        )
        axes.set(yticks=[], ylim=(0, None), ylabel="Density")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7))
        plain(axes.xaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@image
def claim_numbers(law: ClaimNumbers) -> Figure:
    figure, (axes,) = new_panels(1)
    shown = (law.numbers >= law.ppf(0.0005)) & (law.numbers <= law.ppf(0.9995))
    axes.fill_between(
        law.numbers[shown], law.probabilities[shown], step="mid", color=BLUE, alpha=0.4
    )
    axes.axvline(law.ppf(0.995), ymax=0.35, color=BLUE, linewidth=1)
    axes.set(ylim=(0, None), ylabel="Probability")
    axes.set_xlabel("Next year's number of claims; the upright line marks the 99.5% quantile")
    return figure
