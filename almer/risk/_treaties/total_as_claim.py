"""A total in the role of one claim, so that a cover can be applied to it."""

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import Floats, Rows
from almer._core.quadrature import on_panels
from almer.laws._cumulants import moments_from
from almer.laws._law import selected
from almer.laws._plain import plain
from almer.laws._sizes.base import Derived, offset_band
from almer.laws._sizes.outline import Outline, joined, outline
from almer.risk._aggregate.aggregate import Aggregate, changed_total, plan_of
from almer.risk._aggregate.any_count_sum import AnyCountSum
from almer.risk._aggregate.compound import PDF
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.inversion import ATOM
from almer.risk._aggregate.kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._aggregate.plan import leaves
from almer.risk._aggregate.total import compound_of

_MOST_ATOMS = 2000
_TOLERANCE = 1e-5


class TotalAsClaim(Derived):
    """The kernels take the row of the total's flattened parameters."""

    _names = ("total",)
    total: Aggregate

    def __init__(self, total: Aggregate) -> None:
        self._freeze(compound_of(total).layout.index(), total=total)

    def _select(self, selection: Mapping[Hashable, slice | int]) -> Self:
        return type(self)(Aggregate(*selected(plan_of(self.total), selection)))

    def _solved(self, kind: int, x: Floats, rows: Rows, negligible: float = 0.0) -> Floats:
        compound = compound_of(self.total)
        # The kernels can split only Poisson and negative binomial totals at a retention.
        if kind == PDF or (isinstance(compound, AnyCountSum) and compound.limit.min() < np.inf):
            compound = compound_of(self.total).general
        return compound.each(kind, rows, x, negligible)

    def _checked(self, kind: int, x: Floats, rows: Rows) -> Floats:
        values, errors = self._solved(kind, x, rows, 1e-18)
        self._check(errors, _TOLERANCE * values + 1e-13)
        return np.asarray(values)

    def _check(self, errors: Floats, allowed: Floats) -> None:
        if (errors > allowed).any():
            warn(
                f"A figure that rests on {self.total!r:.100} may miss the relative tolerance of "
                f"{_TOLERANCE:g}.",
                AccuracyWarning,
            )

    def _sources(self) -> list[Any]:
        return [stretch.size for stretch in leaves(plan_of(self.total))]

    def _shape(self, *p: Floats) -> tuple[int, ...]:
        return p[0].shape

    def _log_pdf(self, x: Floats, *p: Floats) -> Floats:
        return np.asarray(np.log(np.maximum(self._solved(PDF, x, p[0])[0], 0)))

    def _cdf(self, x: Floats, *p: Floats) -> Floats:
        return self._checked(CDF, x, p[0])

    def _sf(self, x: Floats, *p: Floats) -> Floats:
        return self._checked(SF, x, p[0])

    def _quantile(self, below: Floats, above: Floats, *p: Floats) -> Floats:
        lower = below <= above
        by_cdf = self._solved(PPF, np.where(lower, below, 0), p[0])[0]
        by_sf = self._solved(ISF, np.where(lower, 1, above), p[0])[0]
        return np.asarray(np.where(lower, by_cdf, by_sf))

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        above = 1 - rng.random(shape)
        return self._quantile(1 - above, above, *p)

    def _band(self, order: int, low: Floats, high: Floats, *p: Floats) -> Floats:
        low, high, rows = np.broadcast_arrays(low, high, p[0])
        mean, *higher = (c[rows] for c in compound_of(self.total).cumulants(order))
        if np.isinf(mean).any():
            return self._without_mean(order, low, high, rows)
        ends, doubts = self._solved(STOP_LOSS, np.stack([low, high]), rows)
        if order == 1:
            self._check(doubts.sum(0), _TOLERANCE * (ends[0] - ends[1]) + 1e-13 * mean)
            return np.asarray(np.maximum(ends[0] - ends[1], 0))
        # Below this the total never falls, so that stretch needs no quadrature.
        start = np.minimum(self._solved(PPF, np.array(1e-14), rows)[0], high)
        bounded, first = high < np.inf, np.maximum(start, low)
        # An unlimited band is the whole moment about `low`, less what falls short of it.
        edge, width = np.where(bounded, first, low), np.where(bounded, high - first, start - first)
        width = np.where(bounded, width, np.minimum(start - low, 0))

        def band(j: int) -> Floats:
            if j == 1:
                return np.asarray(self._solved(STOP_LOSS, first, rows)[0] - ends[1])
            return self._integral(j, edge, width, np.where(bounded, ends[1], np.nan), mean, rows)

        whole = moments_from([mean - low, *higher])[-1]
        if not bounded.any():
            found = whole - band(order)
        else:
            inside = (first - low) ** order + offset_band(order, first - low, band)
            found = np.where(bounded, inside, whole - band(order)) if not bounded.all() else inside
        self._check(
            np.where(bounded | (whole == np.inf), 0, 1e-9 * np.abs(whole)), _TOLERANCE * found
        )
        return np.asarray(np.maximum(found, 0))

    def _integral(
        self, order: int, edge: Floats, width: Floats, end: Floats, mean: Floats, rows: Rows
    ) -> Floats:
        """The moment about `edge` over a signed width, from premiums less that at the `end`.

        With no `end` they are those for falling short. Panels are halved until it settles.
        """
        previous = np.full(edge.shape, np.inf)
        for panels in 4 * 2 ** np.arange(9):
            shares = np.unique(
                np.r_[np.linspace(0, 1, panels + 1), np.geomspace(1e-9, 1, 2 * panels)]
            )
            found = np.zeros(edge.shape)
            for part in np.array_split(np.arange(len(shares) - 1), 1 + panels * edge.size // 10**4):
                if len(part):
                    x, weights = on_panels(np.multiply.outer(shares[part[0] : part[-1] + 2], width))
                    premiums = self._solved(STOP_LOSS, edge + x, rows, 1e-15 * mean.min())[0]
                    premiums -= np.where(np.isnan(end), mean - edge - x, end)
                    found += (
                        order * (order - 1) * (np.abs(weights) * x ** (order - 2) * premiums).sum(0)
                    )
            change, previous = np.abs(found - previous), found
            if (change <= 0.1 * _TOLERANCE * np.abs(found)).all():
                break
        self._check(change, _TOLERANCE * np.abs(found) + 1e-13 * mean**order)
        return found

    def _without_mean(self, order: int, low: Floats, high: Floats, rows: Rows) -> Floats:
        """Claims beyond the top of a band count alike, and capped there they have a mean."""
        top = float(high.max(where=high < np.inf, initial=1e-300))
        capped = TotalAsClaim(
            changed_total(self.total, lambda s: s._replace(size=s.size.limited(top)))
        )
        found = plain(capped).band(order, low, np.where(high < np.inf, high, low), rows)
        endless = np.isinf(compound_of(self.total).cumulants(1)[0])
        if not endless[rows].all() and np.isinf(high).any():
            raise InputError("The mean claim is infinite in some draws. Give the cover a limit.")
        return np.where(high < np.inf, found, np.inf)

    def _outline(self, *p: Floats) -> Outline:
        rows, (size,) = p[0], self._sources()
        layout = compound_of(self.total).layout
        claim = plain(size).outline(*(array[rows] for array in plain(size).flat(layout)))
        none = outline(rows.shape, values=[0.0], masses=[self._cdf(np.zeros(()), rows)])
        smooth = claim._replace(values=claim.values[:0], masses=claim.masses[:0])
        if not (claim.masses * (claim.values > 0) > 1e-15).any():
            return joined([smooth, none])
        if (claim.masses.sum(0) < 1 - 1e-12).any():
            raise InputError(
                "A cover per event cannot follow claims that have both exact amounts and a "
                "density, such as limited claims. Apply it to the gross claims."
            )
        inversion = GeneralSum(plan_of(self.total), ()).inversion
        span, end = inversion.span[rows], self._quantile(np.array(1.0), np.array(1e-14), rows)
        if not (end < _MOST_ATOMS * span).all():
            raise InputError(
                f"An event's loss can take more than {_MOST_ATOMS:,} exact amounts, which is too "
                "many for a cover per event. Round the claims' values to a coarser unit."
            )
        values = np.multiply.outer(np.arange(1, (end / span).max() + 1), span)
        places = np.broadcast_to(rows, values.shape).ravel().astype(np.int64)
        found, errors = inversion.at(places, values.ravel(), False, lambda i, *_: i >= 0)
        masses = np.where(found[ATOM] > errors[ATOM], found[ATOM], 0).reshape(values.shape)
        return joined([smooth, none, outline(rows.shape, values=values, masses=masses)])

    def __repr__(self) -> str:
        return repr(self.total)
