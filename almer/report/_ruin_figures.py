"""The figures of ruin."""

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.errors import InputError
from almer._core.labelled import sample_dims
from almer._core.text import percent
from almer.report._drawing import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    VIEWS,
    image,
    new_panels,
    plain,
    styled,
)
from almer.report._tariff.next_year_ruin import RUIN_TARGET, Ruin
from almer.report._tariff.retention_study import RetentionStudy
from almer.report._tariff.ruin import WHEN
from almer.risk import RuinApproximations, SurplusPaths

_METHOD_NAMES = {
    "lundberg_bound": "Lundberg's bound",
    "cramer_lundberg": "Cramér-Lundberg",
    "beekman_bowers": "Beekman-Bowers",
    "de_vylder": "De Vylder",
}


@image
def by_horizon(ruin: Ruin) -> Figure:
    figure, panels = new_panels(len(WHEN), sharey=True)
    for axes, (horizon, when) in zip(panels, WHEN.items(), strict=True):
        for name, style in VIEWS.items():
            axes.plot(ruin.curves[horizon][name], **style)
        axes.axhline(RUIN_TARGET, color=GREY, lw=0.8, label=f"target of {percent(RUIN_TARGET)}")
        axes.set(title=f"Ruin {when}", xlabel="Initial capital", xmargin=0)
        axes.set(yscale="log", ylim=(RUIN_TARGET / 10, 1.2))
        axes.yaxis.set_major_formatter(lambda value, _: percent(value))
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4))
        plain(axes.xaxis)
    if ruin.floor > RUIN_TARGET / 10:
        axes.axhline(ruin.floor, color=BLUE, ls=":", label="floor from draws without profit")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


@image
def by_retention(study: RetentionStudy) -> Figure:
    figure, (axes,) = new_panels(1)
    covers = study.covers
    for (name, style), row in zip(VIEWS.items(), ("best", "plug_in"), strict=True):
        axes.plot(study.curves[name], **style)
        if 0 < covers.loc[row, "retention"] < np.inf:
            axes.plot(*covers.loc[row, ["retention", "reserve"]], "o", color=style["color"])
    if (uncovered := covers.loc["none", "reserve"]) < np.inf:
        axes.axhline(uncovered, color=GREY, linewidth=0.8, label="without cover")
    if "given" in covers.index:
        axes.axvline(covers.loc["given", "retention"], color=GREY, ls=":", label="your retention")
    ends = [*study.curves.iloc[-1], *covers["reserve"].drop("given", errors="ignore")]
    top = max((end for end in ends if 0 < end < np.inf), default=1)
    axes.set(xscale="log", xlim=study.curves.index[[0, -1]], ylim=(0, 1.25 * top))
    axes.set(title=f"Capital for {percent(RUIN_TARGET)} ruin {WHEN[study.horizon]}")
    axes.set_xlabel("Retention on each claim; dots mark the best")
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    plain(axes.xaxis)
    plain(axes.yaxis)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


@styled
def plot_ruin_approximations(comparison: RuinApproximations) -> Figure:
    """Each bound and approximation beside exact ultimate ruin, and its ratio to it.

    All are averaged over the draws. The shading holds the exact ruin of 95% of the draws.
    """
    if not isinstance(comparison, RuinApproximations):
        raise InputError(f"comparison must be a risk.RuinApproximations; found {comparison!r:.60}.")
    draws = comparison.results["exact"].sortby("reserve")
    dims = sample_dims(draws)
    if extra := [dim for dim in draws.dims if dim not in (*dims, "reserve")]:
        raise InputError(f"The figure is for one surplus, but this one runs along {extra[0]!r}.")
    table = comparison.summary().sort_index()
    exact = table.pop("exact").where(lambda ruin: ruin > 0)
    figure, (left, right) = new_panels(2, 4.1)
    if dims:
        lower, upper = draws.quantile([0.025, 0.975], dims)
        left.fill_between(
            table.index, lower, upper, color=GREY, alpha=0.15, lw=0, label="95% of the draws"
        )
    left.plot(exact, color="black", linewidth=2.5, label="exact")
    right.axhline(1, color="black", linewidth=0.8)
    for name, colour in zip(RuinApproximations.methods, COLOURS, strict=True):
        if name in table:
            style = {"color": colour, "linestyle": "--" if "bound" in name else "-", "lw": 1.2}
            left.plot(table[name], label=_METHOD_NAMES.get(name, name.replace("_", " ")), **style)
            right.plot(table[name] / exact, marker=".", **style)
    left.set(yscale="log", title="Probability of ultimate ruin")
    left.set_ylim(np.fmin(exact.min(), 0.5) / 3, 1.3)
    left.yaxis.set_major_formatter(lambda value, _: percent(value))
    right.set(yscale="log", ylim=(1 / 3.2, 3.2), title="Ratio to the exact probability")
    right.set_yticks([1 / 3, 0.5, 0.8, 1, 1.25, 2, 3], ["1/3", "1/2", "0.8", "1", "1.25", "2", "3"])
    right.yaxis.set_minor_locator(ticker.NullLocator())
    for axes in (left, right):
        axes.set(xlabel="Initial reserve", xmargin=0.01)
        plain(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


@styled
def plot_paths(paths: SurplusPaths, reserve: float) -> Figure:
    """A fan chart of the surplus from an initial `reserve`, and the share of paths ruined so far.

    The fan includes the paths that go on after ruin. A few paths are drawn on it.
    """
    if not isinstance(paths, SurplusPaths):
        raise InputError(f"paths must come from Surplus.simulate; found {paths!r:.60}.")
    fan = paths.fan(reserve)
    if extra := [dim for dim in fan["ruined"].dims if dim != "time"]:
        raise InputError(f"The figure is for one surplus, but this one runs along {extra[0]!r}.")
    figure, (left, right) = new_panels(2, 3.6, width_ratios=[3, 2])
    time, bands = fan["time"].to_numpy(), fan["quantile"].to_numpy()
    for k, (part, alpha) in enumerate({"99%": 0.12, "90%": 0.2, "50%": 0.35}.items()):
        label = f"{part} of the paths"
        left.fill_between(time, bands[k], bands[-1 - k], color=BLUE, alpha=alpha, lw=0, label=label)
    left.plot(time, fan["surplus"][:5].T, color=GREY, linewidth=0.6)
    left.plot(time, bands[3], color=BLUE, label="median")
    left.axhline(0, color=ORANGE, linewidth=1, label="ruin")
    left.set_title("Surplus")
    plain(left.yaxis)
    share = fan["ruined"].to_numpy()
    spread = 2 * np.sqrt(share * (1 - share) / fan.sizes["path"])
    band = {"color": ORANGE, "alpha": 0.2, "lw": 0, "label": "two standard errors"}
    right.fill_between(time, share - spread, share + spread, **band)
    right.plot(time, share, color=ORANGE)
    right.set(title=f"Ruined so far, of {fan.sizes['path']:,} paths", ylim=(0, None))
    right.yaxis.set_major_formatter(lambda value, _: percent(value))
    for axes in (left, right):
        axes.set(xlabel="Time", xmargin=0)
    figure.legend(loc="outside lower center", ncols=6)
    return figure
