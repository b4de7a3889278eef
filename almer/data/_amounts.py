"""Recorded claims: exact amounts, and classes of which only the bounds are known."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from almer._core.errors import InputError
from almer._core.labelled import Floats, check_pairing, numbers
from almer._core.quadrature import by_classes
from almer._core.text import counted, figure, listed, percent
from almer.data._origin import Origin, labels_of

_MOST_SPIKES = 8
_MOST_BOUNDS = 100  # Up to so many different thresholds and limits are taken as they are.


class Sample(NamedTuple):
    """Amounts in some unit, ready for a likelihood.

    The weights are those of the points, then those of the classes. Claims with a higher threshold
    than the common one had to pass it, which is an open class from there with a negative weight.
    """

    points: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    threshold: float


class Covers(NamedTuple):
    """Each claim with its own threshold and limit, sorted by these. None exceeds its limit."""

    threshold: Floats
    limit: Floats
    amount: Floats


@dataclass(frozen=True)
class Amounts:
    """Claims from `threshold` upward. Those censored at a limit are a class with no upper bound."""

    exact: Floats  # Sorted.
    lower: Floats
    upper: Floats
    claims: Floats
    threshold: float
    # The places are among any `covers`, or else among the exact amounts and then the classes.
    origin: Origin | None = None
    covers: Covers | None = None  # If they differ between claims. `threshold` is then the least.
    degrees: bool = False  # Whether they are shares of the sums insured, which are at most 1.
    top: float = np.inf  # The largest possible claim, if one was given.

    @property
    def count(self) -> int:
        return len(self.exact) + int(self.claims.sum())

    @property
    def recorded(self) -> tuple[Any, ...]:
        """All that a likelihood sees, which must agree between fits to the same claims."""
        return self.exact, self.lower, self.upper, self.claims, self.threshold, self.covers or ()

    @property
    def largest(self) -> float:
        """The most that a claim can be."""
        return 1.0 if self.degrees else self.top

    def common_limit(self) -> float | None:
        """For individual claims, the limit that all have, or infinity; None if theirs differ."""
        limits = np.unique(
            np.r_[self.lower, np.inf][:1] if self.covers is None else self.covers.limit
        )
        return float(limits[0]) if len(limits) == 1 else None

    def thresholds(self) -> tuple[Floats, Floats]:
        """Those that occur, in rising order, and the claims that have each."""
        if self.covers is None:
            return np.array([self.threshold]), np.array([float(self.count)])
        values, counts = np.unique(self.covers.threshold, return_counts=True)
        return values, counts.astype(float)

    def excesses(self) -> Floats:
        # A claim right at the threshold would reward a term of mean zero without bound.
        excesses = self.exact - self.threshold
        least = np.r_[excesses[excesses > 0], self.lower - self.threshold, np.inf]
        return np.where(excesses > 0, excesses, least[least > 0].min() / 2)

    def typical(self) -> tuple[Floats, Floats]:
        """Rough excesses over the threshold, and the claims at each."""
        middles = np.where(self.upper < np.inf, (self.lower + self.upper) / 2, 2 * self.lower)
        values = np.r_[self.excesses(), (middles - self.threshold)[self.claims > 0]]
        return values, np.r_[np.ones(len(self.exact)), self.claims[self.claims > 0]]

    def whole(self, unit: float) -> Sample:
        return self._sample(self.threshold + self.excesses(), np.ones(len(self.exact)), unit)

    def distinct(self) -> Sample:
        """In money, with tied amounts as one."""
        _, first, ties = np.unique(self.exact, return_index=True, return_counts=True)
        return self._sample(self.threshold + self.excesses()[first], ties.astype(float), 1.0)

    def spikes(self) -> Floats:
        """The amounts that 1% of the claims or more have, and that rounding cannot account for."""
        values, ties = np.unique(self.exact[self.exact > self.threshold], return_counts=True)
        found = [
            i
            for i in np.argsort(-ties, kind="stable")[:_MOST_SPIKES]
            if ties[i] >= max(5, self.count / 100)
            and ties[i] > 4 * np.median(ties[max(i - 5, 0) : i + 6])
        ]
        return values[sorted(found)] if len(values) >= len(found) + 2 else values[:0]

    def without(self, amounts: Any) -> "Amounts":
        """For what does not depend on the covers: the claims that have none of these amounts."""
        return replace(self, exact=self.exact[~np.isin(self.exact, amounts)])

    def condensed(self, unit: float, width: float, joins: Any = (), atoms: Any = ()) -> Sample:
        """Replace the exact amounts by a few hundred weighted ones that give the same likelihood.

        Each class keeps its first seven moments. Classes have this `width` in the log of the excess
        over the threshold, or over the last of the `joins`, at which a density may jump. Claims at
        the `atoms` stay where they are.
        """
        rest = self.excesses()[~np.isin(self.exact, atoms)]
        points, weights = self._few(rest, np.ones(len(rest)), unit, width, joins)
        points, ties = np.r_[points, atoms], [np.sum(self.exact == atom) for atom in atoms]
        weights = np.r_[weights, ties]
        whole = self._sample(points, weights, unit)
        if self.covers is None or len(whole.lower) <= _MOST_BOUNDS:
            return whole
        # The limits, and then the thresholds. All of these classes are open.
        signed, bounds = whole.weights[len(points) :], whole.lower * unit - self.threshold
        (limits, reached), (floors, passed) = (
            self._few(bounds[own], np.abs(signed[own]), unit, width, joins)
            for own in (signed > 0, signed < 0)
        )
        lower, weights = np.r_[limits, floors] / unit, np.r_[weights, reached, -passed]
        return whole._replace(lower=lower, upper=lower + np.inf, weights=weights)

    def _few(
        self, excesses: Floats, claims: Floats, unit: float, width: float, joins: Any
    ) -> tuple[Floats, Floats]:
        distinct, which = np.unique(excesses, return_inverse=True)
        counts, starts = np.bincount(which, claims), np.r_[0, np.sort(joins) - self.threshold]
        stretch, points, weights = np.searchsorted(starts, distinct) - 1, [], []
        for i in np.unique(stretch):
            own = (distinct[stretch == i] - starts[i]) / unit
            narrow = min(1.0, np.log(own + (self.threshold + starts[i]) / unit).std() + 1e-9)
            x, shares = by_classes(own, counts[stretch == i].astype(float), width * narrow**0.5)
            points += list(x * unit + starts[i] + self.threshold)
            weights += list(shares)
        return np.array(points), np.array(weights)

    def _sample(self, points: Floats, weights: Floats, unit: float) -> Sample:
        used, (floors, passed) = self.claims > 0, (own[1:] for own in self.thresholds())
        lower, upper = np.r_[self.lower[used], floors], np.r_[self.upper[used], floors + np.inf]
        weights = np.r_[weights, self.claims[used], -passed]
        return Sample(points / unit, lower / unit, upper / unit, weights, self.threshold / unit)

    def cautions(self, atoms: Any = ()) -> list[str]:
        """What the claims cannot show, to a curve that has these atoms."""
        notes = []
        if self.threshold:
            varies = self.degrees or len(self.thresholds()[0]) > 1
            floor = "their thresholds" if varies else f"{self.threshold:g}"
            notes.append(
                f"Claims below {floor} went unrecorded, so that part of the curve, and with it "
                "the mean claim, is extrapolated. The fit's recorded_law leaves it out."
            )
        if self.count < 30:
            notes.append(
                f"A claims curve from {counted(self.count, 'claim')} says little of the tail."
            )
        open_ended = len(self.upper) and self.upper[-1] == np.inf and self.claims[-1]
        if open_ended and self.exact.max(initial=0) <= self.lower[-1] < self.largest:
            notes.append(
                f"The curve beyond {figure(self.lower[-1])} is extrapolated: all that is known of "
                f"{counted(self.claims[-1], 'claim')} is that they reach it."
            )
        amount, ties = self.commonest()
        if ties >= max(20, 0.05 * self.count) and amount not in atoms:
            notes.append(
                f"{percent(ties / self.count)} of the claims are exactly {figure(amount)}. No "
                "smooth curve can follow such a spike; the family 'open_tail' makes it an atom."
            )
        if len(atoms) and max(atoms) == self.exact[-1] and self.largest == np.inf:
            notes.append(
                f"Many claims are exactly {figure(max(atoms))}, and none is larger. If that is a "
                "policy limit, give it as the largest possible claim."
            )
        return notes

    def commonest(self) -> tuple[float, int]:
        """The exact amount that occurs most often, and how often."""
        amounts, ties = np.unique(self.exact, return_counts=True)
        return (float(amounts[ties.argmax()]), int(ties.max())) if len(ties) else (np.nan, 0)


def for_each_claim(
    amounts: ArrayLike, threshold: ArrayLike | None, limit: ArrayLike | None
) -> tuple[Floats, ...]:
    values = numbers(amounts, "amounts", "finite")
    floor = numbers(0 if threshold is None else threshold, "threshold", "finite and zero or more")
    top = numbers(np.inf if limit is None else limit, "limit", "positive")
    if values.ndim != 1:
        raise InputError("amounts must be a list of claims.")
    for name, own in {"threshold": floor, "limit": top}.items():
        if own.ndim and own.shape != values.shape:
            raise InputError(
                f"{name} must be a single number, or one for each of the {len(values):,} claims; "
                f"found {own.size:,}."
            )
    check_pairing(amounts=amounts, threshold=threshold, limit=limit)
    if top.ndim:  # Limits that were worked out may miss their claims by rounding.
        values = np.where(np.abs(values / top - 1) < 1e-6, top, values)
    return np.broadcast_arrays(values, floor, top)


def individual(
    amounts: ArrayLike, threshold: ArrayLike | None, limit: ArrayLike | None
) -> tuple[Amounts, int]:
    """Check individual claims. Those of zero or less are left out, and their number returned."""
    values, floors, tops = for_each_claim(amounts, threshold, limit)
    floors, tops = floors[values > 0], tops[values > 0]
    if len(floors) and ((floors != floors[0]).any() or (tops != tops[0]).any()):
        return _covered(values, floors, tops, labels_of(amounts)), len(values) - len(floors)
    floor, top = np.r_[floors, 0][0], np.r_[tops, np.inf][0]
    kept = np.sort(values[values > 0])
    if not (kept > floor).any():
        raise InputError(f"None of the {len(values):,} amounts is above {floor:g}.")
    if below := np.count_nonzero(kept < floor):
        raise InputError(
            f"{counted(below, 'amount')} lie{'s' * int(below == 1)} below the threshold of "
            f"{floor:g}, the least at {kept[0]:g}. Lower the threshold, or leave them out."
        )
    if top <= max(floor, kept[0]):
        raise InputError(f"The limit of {top:g} must be above the threshold and the least amount.")
    censored = np.array([[top], [np.inf], [(kept >= top).sum()]], float)[:, : int(top < np.inf)]
    lower, upper, claims = censored
    exact = kept[kept < top]
    origin = Origin(labels_of(amounts), np.arange(len(values)))
    origin = origin.moved(values > 0, np.searchsorted(exact, values[values > 0]))
    return Amounts(exact, lower, upper, claims, float(floor), origin), len(values) - len(kept)


def _covered(values: Floats, floors: Floats, tops: Floats, labels: Any) -> Amounts:
    """The positive `values`, with a threshold and a limit for each."""
    kept, rows = values[values > 0], labels[values > 0]
    rules = {
        "the amount is below the threshold. Give the whole loss, with any deductible added "
        "back": kept < floors,
        "the limit is not above the threshold. Give the limit on the whole loss, which is the "
        "deductible plus the most that is paid": tops <= floors,
    }
    for rule, broken in rules.items():
        if broken.any():
            shown = listed([str(label) for label in rows[broken]], 3)
            raise InputError(f"For {counted(broken.sum(), 'claim')} (in row {shown}), {rule}.")
    if not ((kept > floors) & (kept < tops)).any():
        raise InputError("None of the amounts lies between its threshold and its limit.")
    order = np.lexsort((kept, tops, floors))
    covers = Covers(floors[order], tops[order], np.minimum(kept, tops)[order])
    origin = Origin(labels, np.arange(len(values))).moved(values > 0, np.argsort(order))
    lower, claims = np.unique(tops[kept >= tops], return_counts=True)
    classes = lower, lower + np.inf, claims.astype(float)
    return Amounts(np.sort(kept[kept < tops]), *classes, float(floors.min()), origin, covers)


def grouped(edges: ArrayLike, claims: ArrayLike) -> Amounts:
    """Check amount classes. With as many edges as classes, the last is open."""
    bounds = numbers(edges, "edges", "zero or more")
    counts = numbers(claims, "claims", "a whole number, zero or more")
    if bounds.ndim != 1 or counts.ndim != 1 or len(bounds) - len(counts) not in (0, 1):
        raise InputError(
            f"edges must list the lower bound of each of the {counts.size} classes, and then the "
            f"upper bound of the last if it has one; found {bounds.size}."
        )
    bounds = np.r_[bounds, np.inf][: len(counts) + 1]
    if not (rising := bounds[1:] > bounds[:-1]).all():
        before, after = bounds[rising.argmin() :][:2]
        raise InputError(f"The classes' edges must rise, but {after:g} follows {before:g}.")
    if np.count_nonzero(counts) < 2:
        raise InputError("A curve needs claims in at least two classes.")
    return Amounts(np.empty(0), bounds[:-1], bounds[1:], counts, float(bounds[0]))
