"""The statistics that a predictive check works out on the data and on each replicate."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from almer._core.labelled import Floats
from almer._core.text import figure
from almer.data._amounts import Amounts
from almer.data._tally import count_classes
from almer.validation._parts import sizes, tariff
from almer.validation._parts.base import Part, Replicate, Seen

_NONE = {"claims": "without claims", "events": "without events"}


class Measure(NamedTuple):
    name: str
    of: Callable[[Replicate], float]
    two_sided: bool = True


class Profile(NamedTuple):
    """The numbers in classes of counts, or the shares above some amounts."""

    index: pd.Index
    of: Callable[[Seen], Floats]

    def distances(self, profiles: Floats, centre: Floats) -> Floats:
        if pd.api.types.is_float_dtype(self.index):
            return np.asarray(np.abs(profiles - centre).max(-1))
        # Freeman and Tukey's distance is not ruled by classes that expect next to nothing.
        return np.asarray(((profiles**0.5 - centre**0.5) ** 2).sum(-1))


def standard(part: Part) -> tuple[list[Measure], Profile]:
    return _of_counts(part) if part.discrete else _of_amounts(part)


def _number(name: str, low: float, high: float = np.inf) -> Measure:
    def of(r: Replicate) -> float:
        return float(r.seen.weight @ ((r.seen.value >= low) & (r.seen.value <= high)))

    return Measure(name, of)


def _moments(r: Replicate) -> tuple[Floats, Floats]:
    """By unit. Where a law has none, any numbers serve that are alike for data and replicate."""
    return np.nan_to_num(r.mean, posinf=0), np.nan_to_num(r.variance, nan=1, posinf=1)


def _dispersion(r: Replicate) -> float:
    """Pearson's for large counts. Small ones weigh alike, or the least exposures would rule."""
    unit, value, weight = r.seen
    if not np.isfinite(r.variance).all():
        mean = np.average(value, weights=weight)
        return float(np.average((value - mean) ** 2, weights=weight) / max(mean, 1e-300))
    shares = weight / (1 + r.variance)[unit]
    return float(shares @ (value - r.mean[unit]) ** 2 / (shares @ r.variance[unit]))


def _of_counts(part: Part) -> tuple[list[Measure], Profile]:
    least, seen = part.least, part.censored(part.observed)
    ceilings = np.full(1, np.inf) if part.ceilings is None else part.ceilings
    edges, names = count_classes(least, seen.value.max(), ceilings.min())

    def classes(own: Seen) -> Floats:
        place = np.searchsorted(edges, own.value, "right") - 1
        return np.asarray(np.bincount(place, own.weight, len(edges)), float)

    lowest = "with a single claim" if least else _NONE.get(part.name, "that are 0")
    measures = [
        _number(f"the number of {part.noun} {lowest}", least, least),
        Measure("the dispersion", _dispersion),
    ]
    reaching = classes(seen)[::-1].cumsum()[::-1] / seen.weight.sum()
    tails = [edges[(reaching <= share) & (reaching > 0)][:1] for share in (0.02, 0.002)]
    for edge in np.unique(np.concatenate([*tails, [ceilings.min()]])):
        if edge < np.inf:
            measures.append(_number(f"the number of {part.noun} with {edge:,.0f} or more", edge))
    if ceilings.max() == np.inf:
        measures.append(Measure(f"the largest {part.single}", lambda r: r.seen.value.max()))
    return measures, Profile(pd.Index(names), classes)


def _of_amounts(part: Part) -> tuple[list[Measure], Profile]:
    def values(seen: Seen) -> Floats:
        return seen.value / (part.volume[seen.unit] if isinstance(part, tariff.Amounts) else 1)

    def v(r: Replicate) -> float:
        unit, value, weight = r.seen
        if isinstance(part, tariff.Amounts):
            squares = part.volume[unit] * (value / r.mean[unit] - 1) ** 2
            return float(np.sqrt(1 + np.average(squares, weights=weight)))
        ratios = value / np.average(np.abs(value), weights=weight)
        return float(np.sqrt(np.average(ratios**2, weights=weight)))

    own, measures = values(part.observed), []
    data = part.data if isinstance(part, sizes.Sizes) else None
    exact = data is None or len(data.exact)
    if data is not None and data.covers is not None and len(data.upper):
        name = "the number of claims at their limit"
        measures.append(Measure(name, lambda r: float(r.seen.weight @ part.is_open(r.seen))))
    elif data is not None and len(data.upper) and (data.claims[-1] or not exact):
        name = f"the number of claims from {figure(data.lower[-1])} upward"
        measures.append(_number(name, data.lower[-1]))
    else:
        measures.append(Measure(f"the largest {part.single}", lambda r: values(r.seen).max()))
    if exact:
        measures.append(Measure("Almer's v", v))
    measures += _spike(data) if data is not None else ()
    grid = _grid(own, part.observed.weight, data)

    def survival(seen: Seen) -> Floats:
        place = np.searchsorted(grid, values(seen), "right")
        counts = np.bincount(place, seen.weight, len(grid) + 1)
        return np.asarray(counts[:0:-1].cumsum()[::-1] / counts.sum())

    return measures, Profile(pd.Index(grid), survival)


def _grid(values: Floats, weight: Floats, data: Amounts | None) -> Floats:
    if data is not None and not len(data.exact):
        return data.lower[1:]
    if (values < 0).any() or not values.any():
        return np.linspace(values.min(), values.max(), 121)[:-1]
    first = np.quantile(values, 0.02, weights=weight * (values > 0), method="inverted_cdf")
    low = max(first / 1.5, 0 if data is None else data.threshold)
    grid, amounts = np.geomspace(low, values.max() * 0.999, 121)[1:], np.unique(values)
    if not 2 < len(amounts) < weight.sum() / 2:
        return grid
    # Rounded amounts show the curve only halfway between them.
    middles = (amounts[1:] + amounts[:-1]) / 2
    return np.asarray(np.unique(middles[(np.searchsorted(amounts, grid) - 1).clip(0)]))


def _spike(data: Amounts) -> Iterator[Measure]:
    """A range around the commonest amount, if it is common, that allows for its being rounded."""
    amount, ties = data.commonest()
    if ties >= max(20, 0.01 * data.count):
        distinct = np.unique(data.exact)
        end = np.nextafter(np.r_[data.lower[data.lower > distinct[-1]], 2 * distinct[-1]][0], 0)
        middles = np.r_[0, (distinct[1:] + distinct[:-1]) / 2, end]
        first, last = np.searchsorted(distinct, [0.995 * amount, 1.005 * amount])
        yield _number(f"the number of claims of about {figure(amount)}", *middles[[first, last]])


class Margin:
    """The totals by the levels of one of a part's conditions."""

    def __init__(self, part: Part, name: str) -> None:
        column = part.conditions[name].cat.remove_unused_categories()
        self.name, self.levels = name, pd.Index(column.cat.categories, name=name)
        self._codes = column.cat.codes.to_numpy(np.int64)
        self._sizes = part.sizes

    def totals(self, seen: Seen) -> Floats:
        sums = np.bincount(self._codes[seen.unit], seen.weight * seen.value, len(self.levels))
        return np.asarray(sums, float)

    def measure(self) -> Measure:
        def chi_square(r: Replicate) -> float:
            mean, variance = (np.bincount(self._codes, self._sizes * m) for m in _moments(r))
            return float(((self.totals(r.seen) - mean) ** 2 / variance.clip(1e-300)).sum())

        return Measure(f"the chi-square of the totals by {self.name}", chi_square, False)
