"""The figures of the reports on claim numbers and on clusters."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.labelled import SAMPLE_DIMS
from almer._core.text import percent
from almer.report._check_figures import gaps, hang
from almer.report._drawing import BLUE, GREY, ORANGE, PALE, image, new_panels, plain


@image
def rootograms(profiles: dict[str, pd.DataFrame], unit: str, noun: str) -> Figure:
    """A hanging rootogram for each family, over its gaps enlarged."""
    figure = Figure((9.2, 5), layout="constrained")
    panels = figure.subplots(
        2, len(profiles), squeeze=False, sharex=True, sharey="row", height_ratios=[3, 2]
    )
    for (top, bottom), (name, profile) in zip(panels.T, profiles.items(), strict=True):
        hang(top, profile)
        gaps(bottom, profile)
        top.set_title(name)
        bottom.set_xlabel(unit.capitalize())
    panels[0, 0].set_ylabel(f"Square root of {noun}")
    panels[1, 0].set_ylabel("Data less fit")
    entries = (axes.get_legend_handles_labels() for axes in panels[:, 0])
    handles, labels = (first + second for first, second in zip(*entries, strict=True))
    figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure


@image
def structure(shares: dict[str, xr.DataArray]) -> Figure:
    """The share of policies above each rate, with a band for the first family."""
    figure, (axes,) = new_panels(1, 3.6)
    styles = [(BLUE, "-"), (ORANGE, "--"), (GREY, ":"), (GREY, "-.")]
    for (name, draws), (colour, line) in zip(shares.items(), styles, strict=False):
        axes.plot(draws["rate"], draws.mean(SAMPLE_DIMS), color=colour, linestyle=line, label=name)
    first = next(iter(shares.values()))
    band = first.quantile([0.025, 0.975], SAMPLE_DIMS).clip(1e-9)
    axes.fill_between(first["rate"], *band, color=PALE, label="95% interval of the first")
    axes.set(xscale="log", yscale="log", ylim=(1e-4, 1.5), xmargin=0)
    axes.set(xlabel="A policy's own claim frequency", ylabel="Share of policies above it")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    plain(axes.xaxis)
    axes.yaxis.set_major_formatter(lambda value, _: percent(value))
    axes.legend(loc="lower left")
    return figure


@image
def groups(table: pd.DataFrame, overall: float) -> Figure:
    figure, (axes,) = new_panels(1, min(1.3 + 0.25 * len(table), 9))
    place, step = np.arange(len(table)), 1 + len(table) // 40
    axes.axvline(overall, color=GREY, linewidth=0.8, label="all groups together")
    axes.hlines(place, table["lower"], table["upper"], color=BLUE)
    axes.plot(
        table["several"],
        place,
        "o",
        color=BLUE,
        markersize=4.5,
        label="posterior, with 95% interval",
    )
    axes.plot(table["observed"], place, "x", color=ORANGE, label="observed")
    axes.set_yticks(place[::step], [name[:40] for name in table.index[::step]])
    axes.set(ylim=(len(table) - 0.4, -0.6), xlabel="Share of events with more than one claim")
    axes.xaxis.set_major_formatter(lambda value, _: percent(value))
    figure.legend(loc="outside lower center", ncols=3)
    return figure
