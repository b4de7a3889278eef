"""From a fitted tariff to the laws of next year's claims."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from almer import laws, risk
from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout, Values, single
from almer.inference._portfolio.compression import CompressedCells, merge, partitions, unmerged
from almer.inference._portfolio.rates import Rates
from almer.inference._sizes_fit import ClaimSizesFit
from almer.laws._law import COMPONENT
from almer.laws._sizes.base import warn_if_unrecorded
from almer.laws._sizes.gamma_family import limited_moment
from almer.models._model import spec_of

# The relative errors that compression aims at. A hundred times as much gives a warning.
_AIMS = {"curve": 1e-4, "total": 1e-5}
_NODES = (4, 6, 8, 12, 16, 24, 32)
_MOST_NODES_IN_ALL = 96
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
        total's 99.5% quantile ("total").
    """

    claim_rate: xr.DataArray
    curve: laws.SizeLaw
    total: risk.Aggregate
    errors: dict[str, float]

    def __init__(self, rates: Rates, sizes: ClaimSizesFit | None, retention: float | None) -> None:
        if retention is not None:
            single(retention, "retention", "positive")
        self._rates, self._retention = rates, retention
        self._weights, self._betas = unit_curve(rates, sizes)
        self._shapes = rates.shape if sizes is None else None
        every = np.arange(rates.count)
        probes = np.unique(np.linspace(0, rates.count - 1, _PROBES).astype(np.int64))
        self.errors = {}

        whole = [np.arange(len(rates.data.groups[0]))]
        # Not on the probes, for the errors measured there would then flatter the other draws.
        self._kept = self._kept_shares(every[:: max(1, rates.count // 20)])
        cells = unmerged(rates, probes, by_cell=True)
        nodes = self._nodes_for_curve(whole, probes, self._size(cells, probes, _label_probes))
        one_line = self._merge(whole, nodes, every)
        self.claim_rate = rates.label(one_line.mu[:, 0])
        self.curve = self._size(one_line, every, lambda a, *dims: rates.label(a[:, 0], *dims[1:]))

        partition, line_nodes = self._lines_for_total(nodes, probes)
        same = len(partition) == 1 and line_nodes == nodes
        lines = one_line if same else self._merge(partition, line_nodes, every)
        self.total = self._total(lines, every, rates.label)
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
        `yearly` variation, and the uncertainty of the `parameters`.
        """
        poisson = float((self.claim_rate * self.curve.moment(2)).mean())
        chance = float(self.total.var().mean())
        steady = means = self.total.mean().transpose(*SAMPLE_DIMS).to_numpy().ravel()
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
        """The share of each cell's mean claim that is retained, averaged over a few draws."""
        if self._retention is None:
            return np.ones(len(self._rates.data.cells))
        means = self._rates.of("severity", draws)
        shapes = np.ones(len(draws)) if self._shapes is None else self._shapes[draws]
        curve = (self._weights[draws, None], shapes[:, None, None], self._betas[draws, None])
        net, gross = (limited_moment(1, top / means, *curve) for top in (self._retention, np.inf))
        return np.asarray((net / gross).mean(0))

    def _merge(self, partition: list[Integers], nodes: int, draws: Integers) -> CompressedCells:
        return merge(self._rates, partition, nodes, draws, self._kept)

    def _size(
        self, lines: CompressedCells, draws: Integers, label: Callable[..., xr.DataArray]
    ) -> laws.SizeLaw:
        """Each line's mean claims crossed with the terms of the unit curve."""
        weights, betas = (
            label(product.reshape(*lines.mu.shape, -1), "line", COMPONENT)
            for product in (
                lines.weights[..., None] * self._weights[draws, None, None],
                self._betas[draws, None, None] / lines.means[..., None],
            )
        )
        weights = weights.clip(max=1)
        size: laws.SizeLaw
        if self._shapes is None:
            size = laws.ExponentialMixture(weights, betas)
        else:
            shapes = np.broadcast_to(self._shapes[draws, None], lines.mu.shape)
            size = laws.GammaMixture(weights, label(shapes, "line"), betas)
        return size if self._retention is None else size.limited(self._retention)

    def _total(
        self, lines: CompressedCells, draws: Integers, label: Callable[..., xr.DataArray]
    ) -> risk.Aggregate:
        mu = label(lines.mu, "line")
        count: laws.CountLaw = laws.Poisson(mu)
        if lines.alpha is not None:
            count = laws.NegativeBinomial(mu, label(lines.alpha, "line"))
        return risk.Aggregate(count, self._size(lines, draws, label)).sum("line")

    def _nodes_for_curve(self, whole: list[Integers], probes: Integers, exact: laws.SizeLaw) -> int:
        for nodes in _NODES:
            size = self._size(self._merge(whole, nodes, probes), probes, _label_probes)
            points = size.isf([0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-4]) * 0.999
            self.errors["curve"] = float(abs(size.sf(points) / exact.sf(points) - 1).max())
            if self.errors["curve"] <= _AIMS["curve"]:
                break
        return nodes

    def _lines_for_total(self, nodes: int, probes: Integers) -> tuple[list[Integers], int]:
        def quantile(lines: CompressedCells) -> Floats:
            return self._total(lines, probes, _label_probes).ppf(0.995).to_numpy()

        exact = quantile(unmerged(self._rates, probes, by_cell=False))
        shape = 1 if self._shapes is None else self._shapes[:, None]
        mean = (self._weights * shape / self._betas).sum(1)
        second = (self._weights * shape * (shape + 1) / self._betas**2).sum(1) / mean**2
        tried = []
        for partition in partitions(self._rates, self._kept, float(np.median(second))):
            line_nodes = min(nodes, _MOST_NODES_IN_ALL // len(partition))
            found = quantile(self._merge(partition, line_nodes, probes))
            error = (np.abs(found - exact) / np.maximum(exact, np.finfo(float).tiny)).max()
            tried.append((float(error), partition, line_nodes))
            if error <= _AIMS["total"]:
                break
        self.errors["total"], partition, line_nodes = min(tried, key=lambda attempt: attempt[0])
        return partition, line_nodes

    def __repr__(self) -> str:
        claims, amount = (float(a.mean(SAMPLE_DIMS)) for a in (self.claim_rate, self.total.mean()))
        return f"Portfolio expecting {claims:,.1f} claims of {amount:,.6g} in all"


def unit_curve(rates: Rates, sizes: ClaimSizesFit | None) -> tuple[Floats, Floats]:
    """The weights and rates, by draw and term, of the curve that a cell's mean claim scales."""
    if sizes is None:
        if rates.shape is None:
            raise InputError("The tariff has no amounts, so it needs a claims curve as sizes.")
        return np.ones((rates.count, 1)), rates.shape[:, None]
    if not isinstance(sizes, ClaimSizesFit):
        raise InputError(f"sizes must be a fit of models.ClaimSizes; found {sizes!r:.60}.")
    if spec_of(sizes).data.degrees:
        raise InputError("A tariff's curve must be one of amounts, not of degrees of damage.")
    if not isinstance(law := sizes.law, laws.ExponentialMixture):
        raise InputError(
            f"A tariff's curve must be an 'exponential_mixture', not {spec_of(sizes).name!r}."
        )
    warn_if_unrecorded(law, "The tariff takes them to be among its own claims.")
    layout = Layout(rates.label(np.empty(rates.count)), law.weights, core=[COMPONENT])
    scale = law.mean() if rates.shape is not None else 1
    return layout.flat(law.weights, COMPONENT), layout.flat(law.rates * scale, COMPONENT)


def _label_probes(values: Floats, *dims: str) -> xr.DataArray:
    return xr.DataArray(values, dims=["draw", *dims])
