"""Where a law of claim sizes jumps, bends or bunches: what it takes to integrate over it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from almer._core.labelled import Floats

_SCORES = np.arange(-8.0, 9)


class Outline(NamedTuple):
    """Each array lists its items on the first axis, and has the parameters' shape after that.

    Between the `knots` the survival function is smooth, over any range whose ends differ by a
    factor of 2 at most. The atoms are at `values`, and the density's humps at `places`.
    """

    knots: Floats
    values: Floats
    masses: Floats
    places: Floats
    widths: Floats

    def spread(self, shape: tuple[int, ...]) -> "Outline":
        """The same outline for parameters that have been broadcast to this shape."""
        padding = [1] * (len(shape) + 1 - self.knots.ndim)
        return Outline(
            *(
                np.broadcast_to(a.reshape(len(a), *padding, *a.shape[1:]), (len(a), *shape))
                for a in self
            )
        )

    def within(self, low: Any, high: Any, weight: Any = 1.0) -> "Outline":
        """With only the atoms above `low` and up to `high`, and those weighted."""
        inside = (self.values > low) & (self.values <= high)
        return self._replace(masses=np.where(inside, self.masses * weight, 0.0))

    def moved(self, move: Callable[[Floats], Floats], slope: Any = 1.0) -> "Outline":
        return Outline(
            move(self.knots), move(self.values), self.masses, move(self.places), self.widths * slope
        )


def outline(shape: tuple[int, ...], **given: Any) -> Outline:
    """An outline of the items given. An atom is a knot too."""
    arrays = {
        name: np.reshape([np.broadcast_to(a, shape) for a in given.get(name, ())], (-1, *shape))
        for name in Outline._fields
    }
    return Outline(**arrays | {"knots": np.concatenate([arrays["knots"], arrays["values"]])})


def joined(parts: Sequence[Outline]) -> Outline:
    return Outline(*map(np.concatenate, zip(*parts, strict=True)))


def after(corner: Floats) -> list[Floats]:
    """Knots for a curve that starts anew at a corner, on a scale of its own."""
    return [corner, *(corner * (1 + 0.5**j) for j in range(30))]


def levels(shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The probabilities below and above the quantiles that `of_quantiles` takes."""
    scores = _SCORES.reshape(-1, *[1] * len(shape))
    return special.ndtr(scores), special.ndtr(-scores)


def of_quantiles(quantiles: Floats) -> Outline:
    """The outline of a density with one hump."""
    low, _, high = quantiles[np.abs(_SCORES) <= 1]
    return outline(low.shape, knots=quantiles, places=[low], widths=[(high - low) / 2])
