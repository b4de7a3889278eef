"""The section of the report of `almer sizes` that sets the families' tails side by side."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.figure import Figure

from almer._core.errors import collected
from almer._core.labelled import SAMPLE_DIMS, Floats
from almer._core.text import figure
from almer.data._amounts import Amounts
from almer.inference import ClaimSizesFit
from almer.inference._fit import thinned
from almer.laws import SizeLaw
from almer.models._model import spec_of
from almer.report._drawing import ORANGE, PALE, family_line, image, new_panels, plain
from almer.report._families.comparison import (
    Candidates,
    Picture,
    Report,
    central,
    clearly_behind,
    named,
    spoken,
)
from almer.report._text_tables import Grid
from almer.validation import compare

_LEAST_CLAIMS = 100
_FEWEST_FOR_HILL = 10


def add_tail(result: Report, candidates: Candidates[ClaimSizesFit]) -> None:
    fits = {family: candidates.fits[family] for family in candidates.scores.index}
    data = spec_of(candidates.fits[candidates.leader()]).data
    laws = {family: thinned(fit, 400).recorded_law for family, fit in fits.items()}
    parts = result.sections["The tail"] = []
    if len(fits) > 1 and (start := _start(data)) is not None:
        parts += _scores(result, candidates, start)
    limit = data.common_limit()
    if len(data.exact) >= _LEAST_CLAIMS and limit is not None and len(hill(data)[0]) > 1:
        parts += [
            Picture(image(_hill_plot)(data, limit, laws), "Hill's estimate of the tail index"),
            "Hill's estimate uses only the claims above each amount. It levels off under a Pareto "
            "tail and keeps rising under a lighter one. A tail index of 2 or less means that a "
            "claim has no variance, and one of 1 or less that it has no mean.",
        ]
    parts += _layers(result, data, laws, candidates.leader())


def _start(data: Amounts) -> float | None:
    """The amount above which about a tenth of the claims lie, if there are enough of them."""
    used = data.claims > 0
    ends = np.r_[data.exact, data.upper[used]]
    weights = np.r_[np.ones(len(data.exact)), data.claims[used]]
    below = ends[(ends < ends.max()) & (ends > data.threshold)]
    if data.count < _LEAST_CLAIMS or not len(below):
        return None
    level = np.quantile(ends, 0.9, weights=weights, method="inverted_cdf")
    return float(np.clip(level, below.min(), below.max()))


def _scores(
    result: Report, candidates: Candidates[ClaimSizesFit], start: float
) -> list[str | Grid]:
    with collected():  # The main comparison has warned of any unreliable score.
        scores = compare(candidates.fits, above=start)
    result.tables["tail_comparison.csv"], best = scores.assign(above=start), candidates.leader()
    result.findings["Score for the tail"] = (
        f"Above {figure(start, 3)} the {spoken(str(scores.index[0]))} law predicts best."
    )
    if best != scores.index[0]:
        result.findings["Score for the tail"] += (
            f" The {spoken(best)} law is clearly worse there, so do not price high layers by it."
            if clearly_behind(scores)[best]
            else f" The {spoken(best)} law is not clearly worse there."
        )
    rows = [
        [named(str(row.Index)), f"{row.difference:,.1f}", f"{row.difference_se:,.1f}"]
        for row in scores.itertuples()
    ]
    return [
        f"This score leaves the small claims out of the ranking. Of a claim up to "
        f"{figure(start, 3)}, it counts only that the claim was no larger.",
        Grid(["Family", "Behind the best in the tail", "Standard error"], rows),
    ]


def _layers(result: Report, data: Amounts, laws: dict[str, SizeLaw], best: str) -> list[str | Grid]:
    quantiles = laws[best].ppf([0.9, 0.99, 0.999]).median(SAMPLE_DIMS).to_numpy()
    for digits in (1, 2, 3):  # The roundest figures that stay apart, and above the threshold.
        edges = np.unique([float(f"{x:.{digits}g}") for x in quantiles])
        if len(edges) == len(set(quantiles)) and edges[0] > data.threshold:
            break
    edges = np.r_[edges[edges < data.largest], np.inf]
    if len(edges) < 2:
        return ["Nearly all of the tail is total losses, so it has no layers."]
    index = pd.MultiIndex.from_arrays([edges[:-1], np.diff(edges)], names=["retention", "limit"])
    tables = {}
    for family, law in laws.items():
        costs = law.limited(edges).mean().diff("retention").clip(0).transpose("retention", ...)
        tables[family] = pd.DataFrame(map(central, costs), index, ["median", "lower", "upper"])
    result.tables["layers.csv"] = pd.concat(tables, names=["family"])
    names = [
        f"{figure(width, 3) if width < np.inf else 'Unlimited'} xs {figure(low, 3)}"
        for low, width in index
    ]
    rows = [
        [named(family), *(figure(x, 3) for x in own["median"])] for family, own in tables.items()
    ]
    if len(data.exact) == data.count:
        seen = np.diff(np.minimum(data.exact[:, None], edges).mean(0))
        rows.insert(0, ["Observed", *(figure(x, 3) for x in seen)])
    return [
        "This is the expected cost of each layer for one recorded claim, as a posterior median. "
        "Multiply by the expected number of such claims for the layer's pure premium.",
        Grid(["Family", *names], rows),
    ]


def hill(data: Amounts) -> tuple[Floats, Floats, Floats]:
    """Amounts, the tail index that the claims above each one give, and its standard error."""
    logs = np.log(np.r_[data.exact, np.repeat(data.lower, data.claims.astype(int))])
    ranks = np.geomspace(len(data.exact) / 2, _FEWEST_FOR_HILL + 1, 150).astype(int)
    amounts = np.unique(data.exact[-ranks])
    amounts = amounts[amounts >= data.thresholds()[0][-1]]  # Below that, some claims are missing.
    first = np.searchsorted(data.exact, amounts, "right")
    enough = len(data.exact) - first >= _FEWEST_FOR_HILL
    first, amounts = first[enough], amounts[enough]
    # A censored claim adds to the sum of the logs, but is not counted.
    exact, excess = len(data.exact) - first, logs[::-1].cumsum()[::-1][first]
    index = exact / (excess - (len(logs) - first) * np.log(amounts))
    return amounts, index, index / np.sqrt(exact)


def expected_hill(law: SizeLaw, low: float, high: float, limit: float) -> tuple[Floats, Floats]:
    """Amounts from `low` to `high`, and the median of what `hill` would give for many claims."""
    x = np.geomspace(low, min(limit * (1 - 1e-9), 1e6 * high), 1200)
    tail = law.sf(xr.DataArray(x, dims="x")).transpose(..., "x").to_numpy().reshape(-1, len(x))
    areas = (tail[:, 1:] + tail[:, :-1]) / 2 * np.diff(np.log(x))
    with np.errstate(divide="ignore", invalid="ignore"):
        index = (tail[:, :-1] - tail[:, -1:]) / areas[:, ::-1].cumsum(1)[:, ::-1]
    shown = x[:-1] <= high
    return x[:-1][shown], np.median(index[:, shown], 0)


def _hill_plot(data: Amounts, limit: float, laws: dict[str, SizeLaw]) -> Figure:
    amounts, index, error = hill(data)
    picture, (axes,) = new_panels(1, 3.6)
    axes.fill_between(
        amounts, index - 2 * error, index + 2 * error, color=PALE, label="two standard errors"
    )
    for i, (family, law) in enumerate(laws.items()):
        axes.plot(
            *expected_hill(law, amounts[0], amounts[-1], limit),
            label=spoken(family),
            **family_line(i),
        )
    axes.plot(amounts, index, ".", color=ORANGE, markersize=3.5, label="recorded claims")
    axes.set(xscale="log", ylim=(0, 1.3 * np.quantile(index + 2 * error, 0.95)), xmargin=0.02)
    picture.legend(loc="outside lower center", ncols=5)
    axes.set(title="Tail index from the claims above the amount (Hill plot)")
    axes.set_xlabel("Degree of damage" if data.degrees else "Amount")
    if amounts[-1] < 100 * amounts[0]:
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    plain(axes.xaxis)
    return picture
