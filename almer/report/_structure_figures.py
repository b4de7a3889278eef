"""The figures of the analyses around a tariff."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.figure import Figure

from almer._core.errors import InputError
from almer._core.labelled import whole
from almer.report._drawing import BLUE, GREY, ORANGE, PALE, image, new_panels, plain, styled
from almer.report._tariff.structure import PARTS
from almer.validation import Holdout, Impact, TwoWayMargins
from almer.validation._margins import levels_of

_SHADES = colors.LinearSegmentedColormap.from_list("", ["#5b93cc", "white", "#e08a45"])


def _short(names: pd.Index) -> list[str]:
    return [name if len(name) <= 18 else f"{name[:17]}…" for name in names]


@styled
def plot_margins(margins: TwoWayMargins, count: int = 4) -> Figure:
    """Heat maps of the `count` tables that depart most from the tariff.

    The colour is the score z, and the number is the actual in percent of the expected.
    """
    if not isinstance(margins, TwoWayMargins) or margins.summary().empty:
        raise InputError("plot_margins takes a validation.TwoWayMargins with at least one table.")
    whole(count, "count", 1)
    shown = margins.summary().head(count)
    rows = (len(shown) + 1) // 2
    figure = Figure((9.2, 0.5 + 2.7 * rows), layout="constrained")
    for k, row in enumerate(shown.itertuples(), 1):
        axes = figure.add_subplot(rows, min(len(shown), 2), k)
        table = margins.table(row.first, row.second, row.part)
        order = [levels_of(margins, name) for name in (row.first, row.second)]
        z, ratio = (
            table[name].unstack().reindex(index=order[0], columns=order[1])
            for name in ("z", "ratio")
        )
        if len(z) > z.shape[1]:
            z, ratio = z.T, ratio.T
        mesh = axes.pcolormesh(z, cmap=_SHADES, vmin=-4, vmax=4, edgecolor=PALE, linewidth=0.3)
        for (i, j), value in np.ndenumerate(ratio.to_numpy() if z.shape[1] <= 12 else []):
            if value >= 0:
                axes.text(
                    j + 0.5, i + 0.5, f"{100 * value:.0f}", ha="center", va="center", size=7.5
                )
        names = _short(z.columns)
        slant: Any = (
            {"rotation": 40, "ha": "right"} if max(map(len, names)) * len(names) > 40 else {}
        )
        axes.set_xticks(np.arange(z.shape[1]) + 0.5, names, size=7.5, **slant)
        axes.set_yticks(np.arange(len(z)) + 0.5, _short(z.index), size=7.5)
        axes.set(xlabel=z.columns.name, ylabel=z.index.name, ylim=(len(z), 0))
        axes.set_title(f"{PARTS[row.part]}{': departs' * row.found}")
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    figure.colorbar(mesh, ax=figure.axes, label="Score z", shrink=0.7, aspect=25, extend="both")
    return figure


@styled
def plot_lift(holdout: Holdout) -> Figure:
    """The actual and the predicted rates of the rows held out, in bands of the prediction."""
    if not isinstance(holdout, Holdout):
        raise InputError(f"holdout must be a validation.Holdout; found {holdout!r:.60}.")
    parts = holdout.lift().groupby("part", sort=False)
    figure, panels = new_panels(len(parts))
    for axes, (part, bands) in zip(panels, parts, strict=True):
        place = np.arange(len(bands)) + 1
        axes.plot(place, bands["expected"], color=BLUE, marker=".", label="predicted")
        axes.plot(place, bands["actual"], "o", color=ORANGE, markersize=4.5, label="actual")
        axes.set(title=PARTS[part], xlabel="Band of the prediction", xticks=place)
        axes.set_ylim(0, 1.1 * bands[["actual", "expected"]].max(axis=None))
        plain(axes.yaxis)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


margins, lift = image(plot_margins), image(plot_lift)


@image
def pooled(table: pd.DataFrame) -> Figure:
    """A factor of many levels: each one's relativity against its credibility."""
    parts = table.groupby("part", sort=False)
    figure, panels = new_panels(len(parts), sharey=True)
    for axes, (part, rows) in zip(panels, parts, strict=True):
        weight = rows["credibility"]
        axes.vlines(weight, rows["lower"], rows["upper"], color=PALE, lw=0.8, label="95% interval")
        axes.plot(weight, rows["median"], ".", color=BLUE, ms=3.5, label="median of a level")
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.set(title=PARTS[part], xlabel="Credibility of the level", xlim=(0, 1))
        axes.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    panels[0].set_ylabel("Relativity to the centre")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@image
def years(table: pd.DataFrame) -> Figure:
    parts = table[~table["figure"].isin(["trend", "variation"])].groupby("part", sort=False)
    figure, panels = new_panels(len(parts))
    for axes, (part, rows) in zip(panels, parts, strict=True):
        year = rows["figure"].astype(int).to_numpy()
        for own, colour, label in (
            (slice(-1), BLUE, "fitted"),
            (slice(-2, None), ORANGE, "next year"),
        ):
            median, lower, upper = rows[["median", "lower", "upper"]].to_numpy()[own].T
            axes.fill_between(year[own], lower, upper, color=colour, alpha=0.18, linewidth=0)
            axes.plot(year[own], median, color=colour, marker=".", label=f"{label}, with 95%")
        axes.set(title=f"{PARTS[part]}, over the last year's", xlabel="Year")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@image
def changes(impact: Impact) -> Figure:
    rows = impact.changes()
    low, high = np.quantile(
        rows["change"], [0.002, 0.998], weights=rows["exposure"], method="inverted_cdf"
    )
    figure, (axes,) = new_panels(1, 2.6)
    edges = np.linspace(min(low, -0.05), max(high, 0.05), 51)
    shares = rows["exposure"] / rows["exposure"].sum()
    axes.hist(
        rows["change"].clip(edges[0], edges[-1]), edges, weights=shares, color=BLUE, alpha=0.7
    )
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set(
        xlabel="Change in the premium; the outer bars hold all beyond",
        ylabel="Share of the exposure",
    )
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:+.0%}" if abs(value) > 1e-9 else "0")
    axes.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    return figure
