"""Recorded claims, exact or in classes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from almer import laws
from almer._core.labelled import Floats, Integers
from almer.data._amounts import Amounts, Sample
from almer.data._origin import Origin
from almer.inference import ClaimSizesFit
from almer.inference._fit import at_draws, draw_count, posterior_of
from almer.laws._plain import plain
from almer.models._model import spec_of
from almer.validation._parts.base import Part, Replicate, Seen


class Sizes(Part):
    """A claim in a class has the class's lower bound as its value.

    A condensed `sample` may stand in for the claims, where only the likelihood is asked for.
    """

    name, noun, single, discrete = "amount", "claims", "claim", False
    consequence = "What rests on the claims curve, such as a net figure or a reserve, is less sure."

    def __init__(self, fit: ClaimSizesFit, sample: Sample | None = None) -> None:
        self.fit, self.data, self.count = fit, _opened(spec_of(fit).data), draw_count(fit)
        self.sample = own = self.data.distinct() if sample is None else sample
        values = np.r_[np.unique(self.data.exact) if sample is None else own.points, own.lower]
        self.observed = Seen(np.zeros(len(values), np.int64), values, own.weights)
        if sample is None and (origin := spec_of(fit).data.origin) is not None:
            ranks = np.unique(np.r_[self.data.exact, np.inf], return_inverse=True)[1]
            self.origin = origin._replace(places=ranks[origin.places])
        elif not len(self.data.exact):  # Classes have only one order.
            places = np.arange(len(values))
            self.origin = Origin(pd.Index(places), places, own.weights.astype(np.int64))
        self.conditions = pd.DataFrame(index=range(1))
        self.subject = "Individual claims" if len(self.data.exact) else "Amount classes"
        self.ceilings = self.data.lower[-1:] if len(self.data.lower) else None

    def _laws(self, draws: Integers) -> Iterator[tuple[laws.SizeLaw, list[Floats]]]:
        law = at_draws(self.fit, draws).law
        return ((law, list(p)) for p in zip(*plain(law).flat(), strict=True))

    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]:
        data, unknown, count = self.data, np.full(1, np.nan), int(sizes[0])
        for law, p in self._laws(draws):
            if len(data.exact):
                values, weight = _above(law, p, data.threshold, count, rng), np.ones(count)
            else:
                with np.errstate(all="ignore"):
                    shares = np.maximum(-np.diff(plain(law).sf(data.lower, *p), append=0), 0)
                shares[0] += not shares.any()
                values = data.lower
                weight = rng.multinomial(count, shares / shares.sum()).astype(float)
            seen = Seen(np.zeros(len(values), np.int64), values, weight)
            yield Replicate(seen, unknown, unknown)

    def log_likelihood(self, rows: Any) -> Floats:
        own, chosen = self.sample, np.arange(len(self.sample.weights))[rows]
        exact = chosen < len(own.points)
        classes = chosen[~exact] - len(own.points)
        logs = spec_of(self.fit).log_probabilities(
            posterior_of(self.fit),
            Sample(own.points[chosen[exact]], own.lower[classes], own.upper[classes], *own[3:]),
        )
        return logs[:, np.argsort(np.argsort(~exact, kind="stable"))]

    def log_total(self) -> Floats:
        joins = spec_of(self.fit).joins
        return Part.log_total(Sizes(self.fit, self.data.condensed(1.0, 0.06, joins)))

    @np.errstate(all="ignore")
    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        own, floor = self.sample, np.array(self.data.threshold)
        ends = np.array([np.r_[own.points, own.lower], np.r_[own.points, own.upper]])
        beyond = sum(
            plain(law).sf(ends, *p) / plain(law).sf(floor, *p) for law, p in self._laws(draws)
        )
        return np.asarray(1 - beyond / len(draws))

    def swapped(self, seen: Seen) -> Amounts:
        """The fit's data with these claims in place of its own."""
        data = self.data
        if not len(data.exact):
            return Amounts(data.exact, data.lower, data.upper, seen.weight, data.threshold)
        exact = np.sort(seen.value[~self.is_open(seen)])
        censored = np.full(len(data.lower), float(data.count - len(exact)))
        return Amounts(exact, data.lower, data.upper, censored, data.threshold)


def _opened(data: Amounts) -> Amounts:
    """Above a last class that is closed, the curve could have had claims, and none were seen."""
    if not len(data.upper) or data.upper[-1] == np.inf:
        return data
    classes = np.r_[data.lower, data.upper[-1]], np.r_[data.upper, np.inf], np.r_[data.claims, 0]
    return Amounts(data.exact, *classes, data.threshold)


@np.errstate(all="ignore")
def _above(
    law: laws.SizeLaw, p: list[Floats], floor: float, count: int, rng: np.random.Generator
) -> Floats:
    """So many claims from above the threshold."""
    kept = float(plain(law).sf(np.array(floor), *p))
    if not kept > 1e-280:  # A draw of the prior, whose claims would barely pass.
        return np.full(count, floor)
    if kept < 0.02:
        above = (1 - rng.random(count)) * kept
        return np.maximum(plain(law).quantile(1 - above, above, *p), floor)
    found = np.empty(0)
    while len(found) < count:
        values = plain(law).rvs(rng, (int((count - len(found)) / kept) + 1,), *p)
        found = np.r_[found, values[values >= floor]]
    return found[:count]
