"""The report's figures, each as an SVG image in a data address."""

import base64
import contextlib
import functools
import io
import math
import warnings
from collections.abc import Callable
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._text import percent
from almer.inference._claim_numbers import ClaimNumbers
from almer.inference._outlook import RUIN_TARGET, Outlook
from almer.validation._predictive import Check

P = ParamSpec("P")

_BLUE, _ORANGE, _GREY, _PALE = "#1f5c99", "#c8651b", "#6b7280", "#dfe4ea"
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": _GREY,
    "legend.frameon": False,
    "svg.hashsalt": "almer",
    "text.parse_math": False,  # A dollar sign in a level's name is a dollar sign.
}
_CURVES = {
    "predictive": {"color": _BLUE, "label": "with parameter uncertainty"},
    "plug_in": {"color": _ORANGE, "linestyle": "--", "label": "estimates taken as true"},
}


def _image(draw: Callable[P, Figure]) -> Callable[P, str]:
    @functools.wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> str:
        svg = io.BytesIO()
        with contextlib.ExitStack() as stack:
            stack.enter_context(mpl.rc_context(mpl.rcParamsDefault | _STYLE | {"backend": "svg"}))
            stack.enter_context(warnings.catch_warnings())
            # The table under a figure shows any letters that its font lacks.
            warnings.filterwarnings("ignore", "Glyph .* missing")
            blank = dict.fromkeys(["Creator", "Date", "Format", "Type"])
            draw(*args, **kwargs).savefig(svg, format="svg", metadata=blank)
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"

    return render


def _panels(count: int, height: float = 3.0, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((9.2, height), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False, **options)[0]


def _plain(axis: Any) -> None:
    """Write an axis's numbers out, with k, m and bn for large ones."""

    def write(value: float, _: object) -> str:
        scale, suffix = next(
            (pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= pair[0]),
            (1, ""),
        )
        return f"{value / scale:.6g}{suffix}"

    axis.set_major_formatter(write)
    axis.set_minor_locator(ticker.NullLocator())


@_image
def relativities(table: pd.DataFrame) -> Figure:
    """One factor's relativities over bars of exposure, with the truth if the table has it."""
    parts = table.groupby("part", sort=False)
    levels = list(table["level"].unique())
    figure, panels = _panels(len(parts), min(0.9 + 0.25 * len(levels), 9), sharey=True)
    place, size = np.arange(len(levels)), 4.5 if len(levels) < 40 else 2
    for axes, (part, rows) in zip(panels, parts, strict=True):
        share = 0.97 * rows["exposure"] / rows["exposure"].max()
        # The bars' lengths are fractions of the panel, so they need no axis of their own.
        axes.barh(place, share, color=_PALE, transform=axes.get_yaxis_transform())
        axes.axvline(1, color=_GREY, linewidth=0.8)
        axes.hlines(place, rows["lower"], rows["upper"], color=_BLUE, linewidth=size / 3)
        axes.plot(rows["median"], place, "o", color=_BLUE, markersize=size)
        ends = rows.filter(["lower", "upper", "truth"])
        if "truth" in rows:
            axes.plot(rows["truth"], place, "|", color=_ORANGE, markersize=11, markeredgewidth=2)
        low, high = ends.min(axis=None), ends.max(axis=None)
        if high > 15 * low:
            axes.set(xscale="log", xlim=(low / 1.2, high * 1.2))
        else:
            axes.set_xlim(low - 0.08 * (high - low) - 0.01, high + 0.08 * (high - low) + 0.01)
            axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5]))
        _plain(axes.xaxis)
        axes.set_title("Risk premium" if part == "premium" else part.capitalize())
        axes.tick_params(axis="y", length=0)
    step = math.ceil(len(levels) / 42)
    names = [name if len(name) <= 42 else f"{name[:41]}…" for name in levels[::step]]
    panels[0].set_yticks(place[::step], names)
    panels[0].set_ylim(len(levels) - 0.4, -0.6)
    return figure


@_image
def balance(parts: dict[str, pd.DataFrame]) -> Figure:
    figure, panels = _panels(len(parts))
    for axes, (part, bands) in zip(panels, parts.items(), strict=True):
        name = "frequency" if part == "frequency" else "mean claim"
        rate, spread = bands["expected"] / bands["volume"], 1.96 * bands["sd"] / bands["expected"]
        place = np.arange(len(bands))
        axes.bar(place, 2 * spread, bottom=1 - spread, color=_PALE, label="95% range under the fit")
        axes.axhline(1, color=_GREY, linewidth=0.8)
        axes.plot(place, bands["actual"] / bands["expected"], "o", color=_BLUE, label="actual")
        axes.set_xticks(place, [f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in rate], rotation=45)
        axes.set(title=f"Actual over expected {name}", xlabel=f"Expected {name} of the band")
        axes.yaxis.set_major_formatter(lambda value, _: percent(value, 4))
        axes.use_sticky_edges = False
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@_image
def checks(results: list[Check]) -> Figure:
    figure, panels = _panels(len(results), 3.4)
    for axes, check in zip(panels, results, strict=True):
        profile, band = check.profile, {"color": _PALE, "label": "95% of the replicates"}
        axes.set_title(check.subject)
        if pd.api.types.is_float_dtype(profile.index):
            least = profile["observed"].min() / 2
            axes.fill_between(
                profile.index, profile["lower"].clip(least), profile["upper"].clip(least), **band
            )
            axes.plot(profile["median"].where(profile["median"] > 0), color=_GREY, linewidth=0.8)
            axes.plot(profile["observed"], color=_BLUE)
            axes.set(xscale="log", yscale="log", ylim=(least, 1.3), xlabel="Amount")
            axes.set_ylabel("Share above the amount")
            _plain(axes.xaxis)
        else:
            place = np.arange(len(profile))
            axes.bar(place, profile["upper"] - profile["lower"], bottom=profile["lower"], **band)
            axes.hlines(
                profile["median"],
                place - 0.4,
                place + 0.4,
                color=_GREY,
                linewidth=0.8,
                label="their median",
            )
            axes.plot(place, profile["observed"], "o", color=_BLUE, markersize=4, label="data")
            axes.set_xticks(
                place,
                profile.index,
                rotation=45 if len(place) > 8 else 0,
                ha="right" if len(place) > 8 else "center",
            )
            axes.set_yscale("symlog", linthresh=1, linscale=0.3)
            axes.set(
                xlabel="Claims in a row", ylabel="Rows", ylim=(-0.3, 2 * profile.max(axis=None))
            )
        _plain(axes.yaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _title(outlook: Outlook) -> str:
    return (
        "Gross" if outlook.retention is None else f"Net of a retention of {outlook.retention:,.10g}"
    )


@_image
def totals(outlooks: list[Outlook]) -> Figure:
    figure, panels = _panels(len(outlooks))
    for axes, outlook in zip(panels, outlooks, strict=True):
        for name, style in _CURVES.items():
            axes.plot(*outlook.densities[name], **style)
            axes.axvline(
                outlook.quantiles.loc[0.995, name], ymax=0.35, color=style["color"], linewidth=1
            )
        axes.fill_between(*outlook.densities["predictive"], color=_BLUE, alpha=0.1, linewidth=0)
        axes.set(
            title=_title(outlook), xlabel="Next year's total; upright lines mark the 99.5% quantile"
        )
        axes.set(yticks=[], ylim=(0, None), ylabel="Density")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7))
        _plain(axes.xaxis)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


@_image
def claim_numbers(law: ClaimNumbers) -> Figure:
    figure, (axes,) = _panels(1)
    shown = (law.numbers >= law.ppf(0.0005)) & (law.numbers <= law.ppf(0.9995))
    axes.fill_between(
        law.numbers[shown], law.probabilities[shown], step="mid", color=_BLUE, alpha=0.4
    )
    axes.axvline(law.ppf(0.995), ymax=0.35, color=_BLUE, linewidth=1)
    axes.set(ylim=(0, None), ylabel="Probability")
    axes.set_xlabel("Next year's number of claims; the upright line marks the 99.5% quantile")
    return figure


@_image
def ruin(outlooks: list[Outlook]) -> Figure:
    figure, panels = _panels(len(outlooks), sharey=True)
    for axes, outlook in zip(panels, outlooks, strict=True):
        for name, style in _CURVES.items():
            axes.plot(outlook.ruin.curve[name], **style)
        axes.axhline(
            RUIN_TARGET, color=_GREY, linewidth=0.8, label=f"target of {percent(RUIN_TARGET)}"
        )
        if outlook.ruin.floor > RUIN_TARGET / 10:
            axes.axhline(
                outlook.ruin.floor,
                color=_BLUE,
                linestyle=":",
                label="floor from draws without profit",
            )
        axes.set(title=_title(outlook), xlabel="Initial reserve", xlim=(0, None))
        axes.set(yscale="log", ylim=(RUIN_TARGET / 10, 1.2))
        axes.yaxis.set_major_formatter(lambda value, _: percent(value))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(7))
        _plain(axes.xaxis)
    panels[0].set_ylabel("Probability of ultimate ruin")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
