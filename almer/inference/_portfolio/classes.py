"""Next year's portfolio from a tariff for each class of amounts."""

from collections.abc import Mapping, Sequence

import numpy as np

from almer import laws, risk
from almer._core.labelled import Floats, single
from almer.inference._portfolio.compression import merge
from almer.inference._portfolio.portfolio import Portfolio
from almer.inference._portfolio.rates import Rates
from almer.inference._portfolio.unit_curve import whole_law


class ClassPortfolio(Portfolio):
    """Each class's tariff gives its claim numbers, and the curve the sizes within its limits."""

    def __init__(
        self,
        classes: Sequence[Rates],
        limits: Floats,
        sizes: object,
        retention: float | None,
        prognosis: Mapping[str, float] | None,
    ) -> None:
        law, largest = whole_law(classes[0], sizes)
        top = (
            largest
            if retention is None
            else min(single(retention, "retention", "positive"), largest)
        )
        ahead = [rates.next_year(prognosis) for rates in classes]
        self._rates, self.errors, label = ahead[0], {"curve": 0.0, "total": 0.0}, ahead[0].label
        growth = [
            label(np.exp(later.log_mean_claim() - fitted.log_mean_claim()))
            for fitted, later in zip(classes, ahead, strict=True)
        ]
        counts = [
            merge(own, [np.arange(len(own.data.groups[0]))], 4, np.arange(own.count), ones)
            for own in ahead
            for ones in [np.ones(len(own.data.cells))]
        ]
        claims = np.array([own.mu[:, 0] for own in counts])
        # Fitted years move each class by itself. A prognosis that is given moves the limits too.
        dated = classes[0].data.year_column is not None
        each = [law.scaled(own) if dated else law for own in growth]
        lows, onward = np.r_[0, limits], claims[::-1].cumsum(0)[::-1]
        curve = each[-1].above(lows[-1]).layer(lows[-1])
        for k in reversed(range(len(limits))):
            body = each[k].above(lows[k]).layer(lows[k]) if k else each[k]
            curve = laws.Spliced(
                body, lows[k + 1] - lows[k], label(onward[k + 1] / onward[k]), curve
            )
        curve = curve.scaled(growth[0]) if prognosis and not dated else curve
        self.claim_rate, self.curve = (
            label(onward[0]),
            curve.limited(top) if top < np.inf else curve,
        )
        amounts = [
            own.mu[:, 0] * np.minimum((own.weights * own.means).sum(-1)[:, 0], top)
            for own in counts
        ]
        swings = [
            a**2 / own.alpha[:, 0]
            for a, own in zip(amounts, counts, strict=True)
            if own.alpha is not None
        ]
        count: laws.CountLaw = laws.Poisson(self.claim_rate)
        if swings:  # One gamma factor with the variance that the classes' own have together.
            count = laws.NegativeBinomial(
                self.claim_rate, label(np.sum(amounts, 0) ** 2 / sum(swings))
            )
        self.total = risk.Aggregate(count, self.curve)
