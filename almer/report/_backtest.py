"""The report of `almer backtest`."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import scipy
from matplotlib import ticker
from matplotlib.figure import Figure

from almer import laws, risk
from almer._core.labelled import SAMPLE_DIMS
from almer._core.text import counted, figure, listed, percent
from almer._core.version import __version__
from almer.inference import Fit
from almer.report._drawing import BLUE, ORANGE, PALE, image, new_panels, plain
from almer.report._families.comparison import Picture, Report, records
from almer.report._tariff.claim_numbers import ClaimNumbers
from almer.report._text_tables import Grid, between

FILES = "report.html", "summary.json", "study.toml", "backtest.csv"
_LEVELS = [0.05, 0.5, 0.95, 0.99]
_TITLES = {"claims": "Number of claims", "amount": "Total amount"}


class Outcome(NamedTuple):
    """A year's result in its predictive law. `level` is the chance of less, with ties halved."""

    year: int
    outcome: str
    actual: float
    expected: float
    quantile_5: float
    median: float
    quantile_95: float
    quantile_99: float
    level: float

    @classmethod
    def of_numbers(cls, year: int, actual: float, law: ClaimNumbers) -> Self:
        level = law.probabilities @ np.heaviside(actual - law.numbers, 0.5)
        low, middle, high, far = map(law.ppf, _LEVELS)
        return cls(
            year, "claims", actual, law.mean(), low, middle, high, far, float(level.clip(0, 1))
        )

    @classmethod
    def of_counts(cls, year: int, actual: float, law: laws.CountLaw) -> Self:
        """From a law over the draws, on at most 2,000 numbers."""
        top = max(float(law.isf(1e-3).quantile(0.998)), actual + 1)
        grid = np.unique(np.r_[0, np.geomspace(1, top, 2000).round(), max(actual - 1, 0), actual])
        below = law.cdf(grid).mean(SAMPLE_DIMS).to_numpy()
        low, middle, high, far = np.r_[grid, np.inf][np.searchsorted(below, _LEVELS)]
        level = np.interp([actual - 1, actual], grid, below, left=0).mean()
        return cls(year, "claims", actual, float(law.mean().mean()), low, middle, high, far, level)

    @classmethod
    def of_total(cls, year: int, actual: float, total: risk.Aggregate) -> Self:
        law = total.predictive()
        low, middle, high, far = law.ppf(_LEVELS).to_numpy()
        level = float(law.cdf(actual))
        return cls(year, "amount", actual, float(law.mean()), low, middle, high, far, level)


def report(source: str, outcomes: list[Outcome], fits: dict[str, Fit]) -> Report:
    table = (
        pd.DataFrame(outcomes).set_index(["outcome", "year"]).sort_index(ascending=[False, True])
    )
    rows = [
        [
            f"{year} {name}",
            figure(row.actual),
            figure(row.expected),
            between(row.quantile_5, row.quantile_95),
            figure(row.quantile_99),
            _level(row.level),
        ]
        for (name, year), row in table.iterrows()
    ]
    header = ["Year", "Actual", "Expected", "90% interval", "99% quantile", "Percentile"]
    summary = {
        "almer": __version__,
        "seed": next(iter(fits.values())).seed,
        "years": records(table),
    }
    result = Report(
        "Backtest", source, Grid(header, rows), fits, {}, {"backtest.csv": table}, summary
    )
    parts = {str(name): own.droplevel(0) for name, own in table.groupby("outcome", sort=False)}
    result.findings |= {_TITLES[name]: _verdict(own["level"]) for name, own in parts.items()}
    result.sections["Year by year"] = [
        "Each year was predicted by a fit to the earlier years alone. Its percentile is the "
        "predicted chance of a smaller outcome. If the predictions are right, the percentiles "
        "spread evenly from 0% to 100%, and nine years in ten lie within the 90% interval.",
        Picture(_bands(parts), "Each year's outcome within its predictive interval"),
        "So few years can show that the predictions are wrong, but not that a 99% quantile holds.",
    ]
    return result


def _level(level: float) -> str:
    return "below 0.1%" if level < 0.001 else "above 99.9%" if level > 0.999 else f"{level:.1%}"


def _verdict(levels: pd.Series) -> str:
    outside = levels[(levels < 0.05) | (levels > 0.95)]
    text = (
        f"The 90% interval held in {len(levels) - len(outside)} of {counted(len(levels), 'year')}."
    )
    if len(outside):
        misses = [f"{year} ({_level(level)})" for year, level in outside.items()]
        text += f" It missed {listed(misses, 12)}."
    extreme = np.minimum(levels, 1 - levels).min() * 2 * len(levels)
    if min(scipy.stats.binom.sf(len(outside) - 1, len(levels), 0.1), extreme) < 0.025:
        text += " That is more than chance accounts for, so do not rely on these intervals."
    if scipy.stats.kstest(levels, "uniform").pvalue < 0.05 and abs(levels.mean() - 0.5) > 0.2:
        side = "low" if levels.mean() > 0.5 else "high"
        text += (
            f" The predictions ran too {side}: the mean percentile is {percent(levels.mean(), 2)}."
        )
    return text


@image
def _bands(parts: dict[str, pd.DataFrame]) -> Figure:
    drawing, panels = new_panels(len(parts))
    for axes, (name, own) in zip(panels, parts.items(), strict=True):
        low, high = own["quantile_5"], own["quantile_95"]
        axes.bar(own.index, high - low, 0.6, low, color=PALE, label="90% interval")
        axes.plot(own.index, own["median"], "_", color=BLUE, markersize=14, label="median")
        axes.plot(own.index, own["actual"], "o", color=ORANGE, label="actual")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.set_title(_TITLES[name])
        axes.use_sticky_edges = False
        plain(axes.yaxis)
    drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return drawing
