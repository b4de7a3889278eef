"""Recorded claims, exact or in classes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from almer import laws
from almer._core.labelled import Floats, Integers
from almer.data._amounts import Amounts, Covers, Sample, individual
from almer.data._distinct import distinct
from almer.data._origin import Origin
from almer.inference import ClaimSizesFit
from almer.inference._fit import at_draws, draw_count, posterior_of
from almer.laws._plain import plain
from almer.models._model import spec_of
from almer.validation._parts.base import Part, Replicate, Seen, units_of


class Sizes(Part):
    """A claim in a class has the class's lower bound as its value.

    A condensed `sample` may stand in for the claims, where only the likelihood is asked for.
    """

    name, noun, single, discrete = "amount", "claims", "claim", False
    consequence = (
        "What rests on the claims curve, such as a net figure or the capital, is less sure."
    )

    def __init__(self, fit: ClaimSizesFit, sample: Sample | None = None) -> None:
        self.fit, self.data, self.count = fit, _opened(spec_of(fit).data), draw_count(fit)
        self.subject = "Individual claims" if len(self.data.exact) else "Amount classes"
        if sample is None and self.data.covers is not None:
            self._by_cover(self.data.covers)
            return
        own = self.data.distinct() if sample is None else sample
        # An exact amount has both bounds at it.
        self._bounds = np.array([np.r_[own.points, own.lower], np.r_[own.points, own.upper]])
        values = np.r_[np.unique(self.data.exact) if sample is None else own.points, own.lower]
        self.observed = Seen(np.zeros(len(values), np.int64), values, own.weights)
        if sample is None and (origin := spec_of(fit).data.origin) is not None:
            ranks = np.unique(np.r_[self.data.exact, np.inf], return_inverse=True)[1]
            self.origin = origin._replace(places=ranks[origin.places])
        elif not len(self.data.exact):  # Classes have only one order.
            places = np.arange(len(values))
            self.origin = Origin(pd.Index(places), places, own.weights.astype(np.int64))
        self.conditions, self._floors = pd.DataFrame(index=range(1)), np.full(1, own.threshold)
        self.ceilings = self.data.lower[-1:] if len(self.data.lower) else None

    def _by_cover(self, covers: Covers) -> None:
        """Claims with the same threshold and limit are a unit."""
        first, unit = distinct(covers[:2], len(covers.amount))
        self._floors, self.ceilings = covers.threshold[first], covers.limit[first]
        self.conditions = pd.DataFrame({"threshold": self._floors, "limit": self.ceilings})
        rows, which = distinct(covers, len(unit))
        self.observed = Seen(unit[rows], covers.amount[rows], np.bincount(which).astype(float))
        low = np.maximum(self.observed.value, self.data.threshold + self.data.excesses().min())
        self._bounds = np.array([low, np.where(self.is_open(self.observed), np.inf, low)])
        if (origin := self.data.origin) is not None:
            self.origin = origin._replace(places=which[origin.places])

    def _laws(self, draws: Integers) -> Iterator[tuple[laws.SizeLaw, list[Floats]]]:
        law = spec_of(self.fit).law(posterior_of(at_draws(self.fit, draws)))
        return ((law, list(p)) for p in zip(*plain(law).flat(), strict=True))

    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]:
        data, unknown = self.data, np.full(len(sizes), np.nan)
        for law, p in self._laws(draws):
            if len(data.exact):
                units = units_of(sizes)
                seen = Seen(units, _above(law, p, self._floors, units, rng), np.ones(len(units)))
            else:
                with np.errstate(all="ignore"):
                    shares = np.maximum(-np.diff(plain(law).sf(data.lower, *p), append=0), 0)
                shares[0] += not shares.any()
                weight = rng.multinomial(sizes[0], shares / shares.sum()).astype(float)
                seen = Seen(np.zeros(len(weight), np.int64), data.lower, weight)
            yield Replicate(seen, unknown, unknown)

    def log_likelihood(self, rows: Any) -> Floats:
        low, high = self._bounds[:, rows]
        return self._log_chances(low, high, self._floors[self.observed.unit[rows]])

    def in_body(self, top: float) -> Integers:
        """The rows of claims that are known to be `top` or less."""
        return np.flatnonzero(self._bounds[1] <= top * (1 + 1e-12))  # Condensing rounds.

    def log_chance_of_body(self, top: float, rows: Integers) -> Floats:
        """By draw, that of a claim like those in these rows being known to be `top` or less."""
        units, which = np.unique(self.observed.unit[rows], return_inverse=True)
        if not len(self.data.exact):  # Of classes, only the edges are known.
            top = self._bounds[1, self.in_body(top)].max()
        ends = np.minimum(top, np.inf if self.ceilings is None else self.ceilings[units])
        floors = self._floors[units]
        return self._log_chances(floors, ends + 0 * floors, floors)[:, which]

    def _log_chances(self, low: Floats, high: Floats, floors: Floats) -> Floats:
        exact, higher = low == high, floors > self.data.threshold
        passed, which = np.unique(floors[higher], return_inverse=True)
        classes = np.r_[low[~exact], passed], np.r_[high[~exact], passed + np.inf]
        sample = Sample(low[exact], *classes, np.empty(0), self.data.threshold)
        logs = spec_of(self.fit).log_probabilities(posterior_of(self.fit), sample)
        found = logs[:, np.argsort(np.argsort(~exact, kind="stable"))]
        found[:, higher] -= logs[:, len(low) + which]
        return found

    def log_total(self) -> Floats:
        return Part.log_total(Sizes(self.fit, spec_of(self.fit).condensed(1.0, 0.06)))

    @np.errstate(all="ignore")
    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        ends = np.nextafter(self._bounds, 0)  # So that a class holds any atom at its lower end.
        ends[1] = np.where(self._bounds[0] == self._bounds[1], self._bounds[1], ends[1])
        beyond = sum(
            plain(law).sf(ends, *p) / plain(law).sf(self._floors, *p)[self.observed.unit]
            for law, p in self._laws(draws)
        )
        return np.asarray(1 - beyond / len(draws))

    def swapped(self, seen: Seen) -> Amounts:
        """The fit's data with these claims in place of its own."""
        data = self.data
        if not len(data.exact):
            return Amounts(data.exact, data.lower, data.upper, seen.weight, data.threshold)
        if data.covers is not None and self.ceilings is not None:
            return individual(seen.value, self._floors[seen.unit], self.ceilings[seen.unit])[0]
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
    law: laws.SizeLaw, p: list[Floats], floors: Floats, units: Integers, rng: np.random.Generator
) -> Floats:
    """For each of these units, a claim from above its threshold."""
    own, found = plain(law), floors[units]
    kept = own.sf(floors, *p)[units]
    # Below this chance the law is a draw of the prior, and its claims would barely pass.
    if (rare := (kept > 1e-280) & (kept < 0.02)).any():
        above = (1 - rng.random(rare.sum())) * kept[rare]
        found[rare] = np.maximum(own.quantile(1 - above, above, *p), found[rare])
    waiting = np.flatnonzero(kept >= 0.02)
    while len(waiting):
        tries = int(1 / kept[waiting].mean()) * (1 + 200 // len(waiting))
        values = own.rvs(rng, (tries, len(waiting)), *p)
        passing = values >= found[waiting]
        done = passing.any(0)
        found[waiting[done]] = values[passing.argmax(0)[done], done]
        waiting = waiting[~done]
    return found
