"""From a fitted tariff to the laws of next year's claims."""

from typing import Any

import numpy as np
import xarray as xr

from almer import laws, risk
from almer._core.errors import AccuracyWarning, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout, Values, single
from almer.inference._portfolio.compression import CompressedCells, merge, partitions, unmerged
from almer.inference._portfolio.rates import Rates
from almer.inference._portfolio.unit_curve import PROBE, UnitCurve, unit_curve
from almer.laws._law import COMPONENT, averaged, selected
from almer.laws._plain import plain
from almer.risk._aggregate.aggregate import changed_total

# The relative errors that compression aims at. A hundred times as much gives a warning.
_AIMS = {"curve": 1e-4, "total": 1e-5}
_NODES = (4, 6, 8, 12, 16, 24, 32)
_MOST_NODES_IN_ALL = 96
_REFERENCE_NODES = 48
_MOST_UNMERGED = 5000
_PROBES = 5


class Portfolio:
    """Next year's claims of a fitted portfolio, as returned by `TariffFit.portfolio`.

    Attributes
    ----------
    claim_rate
        The expected number of claims in a year, for each draw.
    curve
        The law of a claim: the mixture over all cells, weighted by their expected claims.
    total
        The year's aggregate claims, overdispersion included.
    errors
        What compressing the cells cost, measured against the uncompressed portfolio on five
        draws: the largest relative error of the curve's survival function ("curve"), and of the
        total's 99.5% quantile ("total"). Unless the curve is a mixture of gammas and the cells
        are few, the measure is a far finer compression.
    """

    claim_rate: xr.DataArray
    curve: laws.SizeLaw
    total: risk.Aggregate
    errors: dict[str, float]

    def __init__(self, rates: Rates, sizes: object, retention: float | None) -> None:
        unit = sizes if isinstance(sizes, UnitCurve) else unit_curve(rates, sizes)
        top = np.inf if retention is None else single(retention, "retention", "positive")
        self._rates, self._unit, self._top = rates, unit, min(top, unit.largest)
        terms = plain(unit.law).gamma_terms() if plain(unit.law).is_light() else None
        self._is_gamma = terms is not None and terms.exact and bool(np.isinf(terms.limit).all())
        # Any other curve costs in proportion to its nodes, and its tail is far less sure than this.
        self._aims = {name: aim * (1 if self._is_gamma else 10) for name, aim in _AIMS.items()}
        every = np.arange(rates.count)
        # The error goes with the weight of the tail, so the probes range from least to most.
        some = every[:: max(1, rates.count // 200)]
        far = plain(unit.law).quantile(
            np.array(1 - 1e-5), np.array(1e-5), *unit.arguments(rates, some)
        )
        order = some[np.argsort(np.ravel(far) * unit.scale[some], kind="stable")]
        probes = np.unique(order[np.linspace(0, len(some) - 1, _PROBES).astype(np.int64)])
        self.errors = {}

        whole = [np.arange(len(rates.data.groups[0]))]
        # Not on the probes, for the errors measured there would then flatter the other draws.
        self._kept = self._kept_shares(every[:: max(1, rates.count // 20)])
        nodes = self._nodes_for_curve(whole, probes)
        one_line = self._merge(whole, nodes, every)
        self.claim_rate = rates.label(one_line.mu[:, 0])
        means, weights = (rates.label(array[:, 0], COMPONENT) for array in one_line[2:])
        self.curve = self._size(means, weights, unit)

        partition, line_nodes = self._lines_for_total(nodes, probes)
        same = len(partition) == 1 and line_nodes == nodes
        self.total = self._total(one_line if same else self._merge(partition, line_nodes, every))
        for name, error in self.errors.items():
            if error > 100 * _AIMS[name]:
                warn(
                    f"The portfolio's cells differ too much to be compressed well: its {name} "
                    f"has a relative error of about {error:.1g}.",
                    AccuracyWarning,
                )

    def surplus(
        self, *, loading: Values | None = None, premium: Values | None = None
    ) -> risk.Surplus:
        """The surplus process, in years. Its claims arrive as Poisson, without overdispersion."""
        return risk.Surplus(self.curve, self.claim_rate, loading=loading, premium=premium)

    def variance_shares(self) -> dict[str, float]:
        """The shares of the total's predictive variance.

        They are Poisson `chance` with the claims' sizes, the `overdispersion` between rows, the
        `yearly` variation, and the uncertainty of the `parameters`. If a claim may have no
        variance, it counts only up to the amount that one claim reaches once in 200 years.
        """
        total, curve = self.total, self.curve
        if np.isinf(curve.moment(2)).any():
            some: Any = {"draw": slice(None, None, max(1, self._rates.count // 200))}
            few, rate = selected([curve, self.claim_rate], some)
            top = float(few.isf((0.005 / rate).clip(max=0.5)).median())
            total = changed_total(total, lambda own: own._replace(size=own.size.limited(top)))
            curve = curve.limited(top)
        poisson = float((self.claim_rate * curve.moment(2)).mean())
        chance = float(total.var().mean())
        steady = means = total.mean().transpose(*SAMPLE_DIMS).to_numpy().ravel()
        if (shocks := self._rates.shocks).any():
            # Under a retention the mean follows the claims' sizes only in part.
            powers = np.linalg.lstsq(np.c_[shocks.T, np.ones(len(means))], np.log(means))[0][:-1]
            steady = means * np.exp(-powers @ shocks)
            steady *= means.mean() / steady.mean()
        parameters = min(steady.var(), means.var())
        parts = {
            "chance": poisson,
            "overdispersion": chance - poisson if chance > poisson * (1 + 1e-9) else 0.0,
            "yearly": means.var() - parameters,
            "parameters": parameters,
        }
        return {name: float(part / sum(parts.values())) for name, part in parts.items()}

    def _kept_shares(self, draws: Integers) -> Floats:
        """What is retained of a claim over each cell's mean claim, averaged over a few draws."""
        if self._top == np.inf:
            return np.ones(len(self._rates.data.cells))
        scale, arguments = self._unit.scale[draws, None], self._unit.arguments(self._rates, draws)
        logs = np.log(self._top / (scale * self._rates.of("severity", draws)))
        grid = np.linspace(logs.min(), logs.max(), 200)
        kept = scale * plain(self._unit.law).moment(1, np.exp(grid), *arguments)
        return np.mean([np.interp(x, grid, y) for x, y in zip(logs, kept, strict=True)], 0)

    def _merge(self, partition: list[Integers], nodes: int, draws: Integers) -> CompressedCells:
        return merge(self._rates, partition, nodes, draws, self._kept)

    def _size(self, means: xr.DataArray, weights: xr.DataArray, unit: UnitCurve) -> laws.SizeLaw:
        """The unit curve at each of these mean claims, which run along the components."""
        factors = means * (_label_probes if PROBE in means.dims else self._rates.label)(unit.scale)
        size: laws.SizeLaw
        if self._is_gamma and (terms := plain(unit.law).gamma_terms()) is not None:
            frame = means.isel({COMPONENT: 0}, drop=True)
            layout, arrays = Layout(frame), (weights, factors, *terms[:3])
            flat = [Layout(frame, a, core=[COMPONENT]).flat(a, COMPONENT) for a in arrays]
            shares, scales = (array[..., None] for array in flat[:2])
            own, shapes, rates = (array[:, None] for array in flat[2:])
            crossed = (shares * own).clip(max=1), shapes + 0 * scales, rates / scales
            first, second, third = (
                layout.wrap_with(a.reshape(len(a), -1), COMPONENT) for a in crossed
            )
            if isinstance(unit.law, laws.ExponentialMixture):
                size = laws.ExponentialMixture(first, third)
            else:
                size = laws.GammaMixture(first, second, third)
        else:
            size = unit.on_scales(weights.clip(max=1), factors)
        return size if self._top == np.inf else size.limited(self._top)

    def _total(self, lines: CompressedCells, probes: Integers | None = None) -> risk.Aggregate:
        label = self._rates.label if probes is None else _label_probes
        unit = self._unit if probes is None else self._unit.at(self._rates, probes)
        mu = label(lines.mu, "line")
        count: laws.CountLaw = laws.Poisson(mu)
        if lines.alpha is not None:
            count = laws.NegativeBinomial(mu, label(lines.alpha, "line"))
        means, weights = (label(array, "line", COMPONENT) for array in lines[2:])
        return risk.Aggregate(count, self._size(means, weights, unit)).sum("line")

    def _nodes_for_curve(self, whole: list[Integers], probes: Integers) -> int:
        unit = self._unit.at(self._rates, probes)
        has_steps = plain(unit.law).has_steps() and not unit.has_spikes

        def curve(cells: CompressedCells) -> laws.SizeLaw:
            means, weights = (_label_probes(array[:, 0], COMPONENT) for array in cells[2:])
            return self._size(means, weights, unit)

        def tail(size: laws.SizeLaw, x: xr.DataArray) -> xr.DataArray:
            """No few nodes can follow an atom's steps, so a layer then takes the place of sf."""
            return size.layer(x, x + 1e-300).mean() if has_steps else size.sf(x)

        if self._is_gamma and len(self._rates.data.cells) <= _MOST_UNMERGED:
            exact = curve(unmerged(self._rates, probes, by_cell=True))
        else:
            exact = curve(self._merge(whole, _REFERENCE_NODES, probes))
        for nodes in _NODES:
            size = curve(self._merge(whole, nodes, probes))
            points = size.isf([0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4]) * 0.999
            points = points.isel({points.dims[-1]: slice(4)}) / 2 if has_steps else points
            misses = abs(tail(size, points) / tail(exact, points) - 1)
            self.errors["curve"] = float(misses.fillna(0).max())
            if self.errors["curve"] <= self._aims["curve"]:
                break
        return nodes

    def _lines_for_total(self, nodes: int, probes: Integers) -> tuple[list[Integers], int]:
        def quantile(lines: CompressedCells) -> Floats:
            return self._total(lines, probes).ppf(0.995).to_numpy()

        law = self._unit.law
        if not self._is_gamma:
            law = averaged(law).limited(averaged(law).isf(1e-4) + 1e-300)
        splits = partitions(
            self._rates, self._kept, float((law.moment(2) / law.mean() ** 2).median())
        )
        if self._is_gamma and len(self._rates.data.groups[0]) <= _MOST_UNMERGED:
            exact = quantile(unmerged(self._rates, probes, by_cell=False))
        else:  # A line for each row would take minutes.
            splits = iter(every := list(splits))
            exact = quantile(self._merge(every[-1], 2 * nodes, probes))
        tried = []
        for partition in splits:
            line_nodes = min(nodes, _MOST_NODES_IN_ALL // len(partition))
            found = quantile(self._merge(partition, line_nodes, probes))
            error = (np.abs(found - exact) / np.maximum(exact, np.finfo(float).tiny)).max()
            tried.append((float(error), partition, line_nodes))
            if error <= self._aims["total"]:
                break
        self.errors["total"], partition, line_nodes = min(tried, key=lambda attempt: attempt[0])
        return partition, line_nodes

    def __repr__(self) -> str:
        claims, amount = (float(a.mean(SAMPLE_DIMS)) for a in (self.claim_rate, self.total.mean()))
        return f"Portfolio expecting {claims:,.1f} claims of {amount:,.6g} in all"


def _label_probes(values: Floats, *dims: str) -> xr.DataArray:
    return xr.DataArray(values, dims=[PROBE, *dims])
