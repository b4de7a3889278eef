"""Recorded claims: exact amounts, and classes of which only the bounds are known."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from almer._core.errors import InputError
from almer._core.labelled import Floats, numbers
from almer._core.quadrature import by_classes
from almer._core.text import counted, figure, percent
from almer.data._origin import Origin, labels_of


class Sample(NamedTuple):
    """Amounts in some unit, ready for a likelihood. The weights are those of the points, then those
    of the classes."""

    points: Floats
    lower: Floats
    upper: Floats
    weights: Floats
    threshold: float


@dataclass(frozen=True)
class Amounts:
    """Claims from `threshold` upward. Those censored at a limit are a class with no upper bound."""

    exact: Floats  # Sorted.
    lower: Floats
    upper: Floats
    claims: Floats
    threshold: float
    origin: Origin | None = None  # The places are among the exact amounts, and then the classes.

    @property
    def count(self) -> int:
        return len(self.exact) + int(self.claims.sum())

    @property
    def recorded(self) -> tuple[Any, ...]:
        """All that a likelihood sees, which must agree between fits to the same claims."""
        return self.exact, self.lower, self.upper, self.claims, self.threshold

    def excesses(self) -> Floats:
        # A claim right at the threshold would reward a term of mean zero without bound.
        excesses = self.exact - self.threshold
        least = np.r_[excesses[excesses > 0], self.lower - self.threshold, np.inf]
        return np.where(excesses > 0, excesses, least[least > 0].min() / 2)

    def typical(self) -> tuple[Floats, Floats]:
        """Rough excesses over the threshold, in rising order, and the claims at each."""
        middles = np.where(self.upper < np.inf, (self.lower + self.upper) / 2, 2 * self.lower)
        values = np.r_[self.excesses(), (middles - self.threshold)[self.claims > 0]]
        return values, np.r_[np.ones(len(self.exact)), self.claims[self.claims > 0]]

    def whole(self, unit: float) -> Sample:
        return self._sample(self.threshold + self.excesses(), np.ones(len(self.exact)), unit)

    def distinct(self) -> Sample:
        """In money, with tied amounts as one."""
        _, first, ties = np.unique(self.exact, return_index=True, return_counts=True)
        return self._sample(self.threshold + self.excesses()[first], ties.astype(float), 1.0)

    def condensed(self, unit: float, width: float, joins: Any = ()) -> Sample:
        """Replace the exact amounts by a few hundred weighted ones that give the same likelihood.

        Each class keeps its first seven moments. Classes have this `width` in the log of the excess
        over the threshold, or over the last of the `joins`, at which a density may jump.
        """
        distinct, counts = np.unique(self.excesses(), return_counts=True)
        starts = np.r_[0, np.sort(joins) - self.threshold]
        stretch, points, weights = np.searchsorted(starts, distinct) - 1, [], []
        for i in np.unique(stretch):
            own = (distinct[stretch == i] - starts[i]) / unit
            narrow = min(1.0, np.log(own + (self.threshold + starts[i]) / unit).std() + 1e-9)
            x, shares = by_classes(own, counts[stretch == i].astype(float), width * narrow**0.5)
            points += list(x * unit + starts[i] + self.threshold)
            weights += list(shares)
        return self._sample(np.array(points), np.array(weights), unit)

    def _sample(self, points: Floats, weights: Floats, unit: float) -> Sample:
        used = self.claims > 0
        bounds = self.lower[used] / unit, self.upper[used] / unit
        return Sample(
            points / unit, *bounds, np.r_[weights, self.claims[used]], self.threshold / unit
        )

    def cautions(self) -> list[str]:
        notes = []
        if self.threshold:
            notes.append(
                f"Claims below {self.threshold:g} went unrecorded, so that part of the curve, and "
                "with it the mean claim, is extrapolated. The fit's recorded_law leaves it out."
            )
        if self.count < 30:
            notes.append(
                f"A claims curve from {counted(self.count, 'claim')} says little of the tail."
            )
        if len(self.upper) and self.upper[-1] == np.inf and self.claims[-1]:
            notes.append(
                f"The curve beyond {figure(self.lower[-1])} is extrapolated: all that is known of "
                f"{counted(self.claims[-1], 'claim')} is that they reach it."
            )
        amount, ties = self.commonest()
        if ties >= max(20, 0.05 * self.count):
            notes.append(
                f"{percent(ties / self.count)} of the claims are exactly {figure(amount)}. No "
                "smooth curve can follow such a spike."
            )
        return notes

    def commonest(self) -> tuple[float, int]:
        """The exact amount that occurs most often, and how often."""
        amounts, ties = np.unique(self.exact, return_counts=True)
        return (float(amounts[ties.argmax()]), int(ties.max())) if len(ties) else (np.nan, 0)


def individual(
    amounts: ArrayLike, threshold: float | None, limit: float | None
) -> tuple[Amounts, int]:
    """Check individual claims. Those of zero or less are left out, and their number returned."""
    values = numbers(amounts, "amounts", "finite")
    floor = numbers(0 if threshold is None else threshold, "threshold", "finite and zero or more")
    top = numbers(np.inf if limit is None else limit, "limit", "positive")
    if values.ndim != 1 or floor.ndim or top.ndim:
        raise InputError(
            "amounts must be a list of claims, and threshold and limit single numbers."
        )
    kept = np.sort(values[values > 0])
    if not (kept > floor).any():
        raise InputError(f"None of the {len(values):,} amounts is above {floor:g}.")
    if below := np.count_nonzero(kept < floor):
        raise InputError(
            f"{counted(below, 'amount')} lie below the threshold of {floor:g}, the least at "
            f"{kept[0]:g}. Lower the threshold, or leave them out."
        )
    if top <= max(floor, kept[0]):
        raise InputError(f"The limit of {top:g} must be above the threshold and the least amount.")
    censored = np.array([[top], [np.inf], [(kept >= top).sum()]], float)[:, : int(top < np.inf)]
    lower, upper, claims = censored
    exact = kept[kept < top]
    origin = Origin(labels_of(amounts), np.arange(len(values)))
    origin = origin.moved(values > 0, np.searchsorted(exact, values[values > 0]))
    return Amounts(exact, lower, upper, claims, float(floor), origin), len(values) - len(kept)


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
