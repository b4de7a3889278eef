"""Reinsurance: what the reinsurer pays, and what the insurer keeps."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import Floats, Values, labelled, sample_dims
from almer.laws import Clustered
from almer.laws._cumulants import cumulants_from
from almer.laws._plain import plain
from almer.laws._sizes.cover import Layer, NetOfLayer
from almer.risk._aggregate.aggregate import Aggregate, changed_total, plan_of
from almer.risk._aggregate.compound import PDF, Compound, Query
from almer.risk._aggregate.kernels.atoms import STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._aggregate.plan import Stretch, leaves
from almer.risk._aggregate.total import Total, compound_of, derived_total
from almer.risk._treaties.total_as_claim import TotalAsClaim

T = TypeVar("T", bound=Total)


class Reinsured(NamedTuple, Generic[T]):
    """The laws of a total before a cover, of the reinsurer's share, and of the insurer's."""

    gross: Aggregate
    ceded: T
    net: T


def excess_of_loss(
    total: Aggregate, retention: Values, limit: Values = np.inf, *, per: str = "claim"
) -> Reinsured[Aggregate]:
    """Cede the part of each loss above `retention`, up to `limit`.

    A loss is a claim. With `per="event"` it is all the claims of one event of a `laws.Clustered`.

    Examples
    --------
    >>> from almer import laws
    >>> cover = excess_of_loss(Aggregate(laws.Poisson(100), laws.Lomax(2, 1)), 9, limit=10)
    >>> [round(float(total.mean()), 6) for total in cover]
    [100.0, 5.0, 95.0]
    """
    if per not in ("claim", "event"):
        raise InputError(f"per must be 'claim' or 'event'; found {per!r}.")
    stretches = leaves(plan_of(_aggregate(total)))
    if per == "event" and not any(isinstance(s.number, Clustered) for s in stretches):
        raise InputError("A cover per event needs a count that has events: a laws.Clustered.")
    start = _term(total, retention, "retention", "finite and zero or more")
    width = _term(total, limit, "limit", "positive")

    def covered(method: str) -> Aggregate:
        def change(stretch: Stretch) -> Stretch:
            count, size = stretch
            if per == "event" and isinstance(count, Clustered):
                size, count = TotalAsClaim(Aggregate(count.multiplicity, size)), count.events
                plain(size).outline(
                    np.zeros(1, np.int64)
                )  # Claims that will not do are refused now.
            return Stretch(count, getattr(size, method)(start, width))

        return changed_total(total, change)

    return Reinsured(total, covered("layer"), covered("net_of_layer"))


def quota_share(total: Aggregate, share: Values) -> Reinsured[Aggregate]:
    """Cede the same `share` of every claim."""
    ceded = _term(_aggregate(total), share, "share", "between 0 and 1")

    def scaled(factor: Any) -> Aggregate:
        return changed_total(
            total, lambda stretch: stretch._replace(size=stretch.size.scaled(factor))
        )

    return Reinsured(total, scaled(ceded), scaled(1 - ceded))


def stop_loss_cover(
    total: Aggregate, retention: Values, limit: Values = np.inf
) -> Reinsured[Total]:
    """Cede the part of the year's total above `retention`, up to `limit`.

    Examples
    --------
    >>> from almer import laws
    >>> cover = stop_loss_cover(Aggregate(laws.Poisson(16), laws.Gamma(1, 1)), 20, limit=10)
    >>> round(float(cover.ceded.mean()), 4), float(cover.net.ppf(0.95))
    (0.8532, 20.0)
    """
    start = _term(_aggregate(total), retention, "retention", "finite and zero or more")
    width = _term(total, limit, "limit", "positive")
    if sample_dims(start) or sample_dims(width):
        raise InputError("One treaty serves all draws, so it cannot vary by chain or draw.")
    laws = (kind(TotalAsClaim(total), start, width) for kind in (Layer, NetOfLayer))
    ceded, net = (derived_total(_Covered(total, law), repr(law)) for law in laws)
    return Reinsured(total, ceded, net)


def _aggregate(total: object) -> Aggregate:
    if not isinstance(total, Aggregate):
        raise InputError(
            f"total must be a risk.Aggregate, not a {type(total).__name__}. A stop-loss cover "
            "comes after the other covers, and predictive() after them all."
        )
    return total


def _term(total: Aggregate, value: Values, name: str, domain: str) -> Any:
    return labelled(value, name, domain, taken=compound_of(total).wide.sizes)


class _Covered(Compound):
    """A share of a total. It rises with the total, so it can be applied after mixing the draws."""

    def __init__(self, total: Aggregate, share: Layer | NetOfLayer) -> None:
        super().__init__([], [share])
        self._total, self._share, self._arguments = total, share, plain(share).flat(self.layout)
        self.accuracy = compound_of(total).accuracy

    def cumulants(self, count: int) -> list[Floats]:
        return cumulants_from([moment[:, 0] for moment in self._claim_moments(count)])

    def solve(self, query: Query) -> Floats:
        p = [array[query.group * query.size] for array in self._arguments]
        inner = compound_of(self._total).general if query.kind == PDF else compound_of(self._total)

        def at(points: Floats) -> Floats:
            group = p[2].astype(np.int64) // query.size
            return inner.solve(query._replace(group=group, points=points + 0.0 * group))

        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            if query.kind in (PPF, ISF):
                x, error = at(query.points).T
                low, share, high = (self._share.share(x + e, *p) for e in (-error, 0, error))
                return np.column_stack([share, np.where(high > low, (high - low) / 2, 0)])
            x = self._share.largest_claim(query.points, *p)[0]
            if query.kind != STOP_LOSS:
                return at(x)
            found = np.zeros((len(x), 2))
            for start, length, slope, _ in self._share.pieces(*p):
                if slope:
                    first, last = (at(np.maximum(x, end)) for end in (start, start + length))
                    found += np.where((x < start + length)[:, None], first + last * [-1, 1], 0)
        if (unknown := np.isnan(found[:, 0])).any():  # The total has no mean.
            rows = query.group[unknown, None] * query.size + np.arange(query.size)
            p = [array[rows] for array in self._arguments]
            band = plain(self._share).band(1, query.points[unknown, None], np.array(np.inf), *p)
            found[unknown, 0], found[unknown, 1] = band.mean(1), 0
        return found
