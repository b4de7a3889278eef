"""What every check needs to know of one observed variable."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from almer._core.labelled import Floats, Integers
from almer.data._origin import Origin
from almer.inference._portfolio.rates import slices


class Seen(NamedTuple):
    """Values, each `weight` times over. Those of one `unit` have the same law."""

    unit: Integers
    value: Floats
    weight: Floats

    def expanded(self) -> Floats:
        """A value for each observation, in order of unit and then of size."""
        order = np.lexsort((self.value, self.unit))
        return np.repeat(self.value[order], self.weight[order].astype(np.int64))


class Replicate(NamedTuple):
    """Data simulated at one draw, with that draw's mean and variance in each unit."""

    seen: Seen
    mean: Floats
    variance: Floats


class Part(ABC):
    """One observed variable of a fit. Draws are numbered with the chains laid end to end."""

    name: str
    subject: str  # What the variable is called in a sentence.
    noun: str  # What the observations are called.
    single: str  # What one value is called.
    discrete: bool
    count: int  # That of the draws.
    observed: Seen  # In order of unit, and then of value.
    conditions: pd.DataFrame  # By unit. The categorical columns are margins.
    origin: Origin | None = None  # The user's rows among `observed`, if they are known.
    has_likelihood = True
    least = 0
    ceilings: Floats | None = None  # By unit: a value from here upward counts as this much.
    consequence = "What rests on that part of the model is less sure."

    def replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers | None = None
    ) -> Iterator[Replicate]:
        """The data as they might have been at each of these draws, with `sizes` in each unit."""
        for own in self._replicates(draws, rng, self.sizes if sizes is None else sizes):
            yield own._replace(seen=self.censored(own.seen))

    @abstractmethod
    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]: ...

    @abstractmethod
    def log_likelihood(self, rows: Any) -> Floats:
        """By draw, that of one observation in each of these rows of `observed`."""

    @abstractmethod
    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        """For each row of `observed`, the mean chances of less than it, and of at most as much."""

    def blocks(self) -> Iterator[slice]:
        """The rows of `observed`, so few at a time that all the draws can be held."""
        return slices(len(self.observed.value), self.count)

    def log_total(self) -> Floats:
        """The log likelihood of all the data at each draw, up to a constant."""
        weight = self.observed.weight
        return np.asarray(sum(self.log_likelihood(rows) @ weight[rows] for rows in self.blocks()))

    def sources(self) -> tuple[Integers, Floats]:
        """For rows that fits to the same data share: their place in `observed`, and weight."""
        return np.arange(len(self.observed.value)), self.observed.weight

    def quick(self, rng: np.random.Generator) -> Self:
        """A stand-in that is cheap to replicate, and serves as well for the usual statistics."""
        return self

    @property
    def sizes(self) -> Integers:
        """The number of observations in each unit."""
        return np.bincount(self.observed.unit, self.observed.weight).astype(np.int64)

    def censored(self, seen: Seen) -> Seen:
        if self.ceilings is None:
            return seen
        return seen._replace(value=np.minimum(seen.value, self.ceilings[seen.unit]))

    def is_open(self, seen: Seen) -> Any:
        ceilings = np.inf if self.ceilings is None else self.ceilings[seen.unit]
        return seen.value >= ceilings


def units_of(sizes: Integers) -> Integers:
    """The unit of each observation."""
    return np.repeat(np.arange(len(sizes)), sizes)


def spaced(available: int, wanted: int) -> Integers:
    """Up to `wanted` of the draws, from all the chains alike."""
    return np.linspace(0, available - 1, min(wanted, available)).astype(np.int64)


def exposure_bands(exposure: Floats, weight: Floats) -> dict[str, pd.Categorical]:
    """Up to five bands as a margin, which shows whether claims are in proportion to exposure."""
    cuts = np.quantile(exposure, [0.2, 0.4, 0.6, 0.8], weights=weight, method="inverted_cdf")
    codes = np.unique(np.searchsorted(cuts, exposure, "right"), return_inverse=True)[1]
    ends = pd.Series(exposure).groupby(codes).agg(["min", "max"]).to_numpy()
    names = [f"{i}: {low:.3g} to {high:.3g}" for i, (low, high) in enumerate(ends, 1)]
    return {"exposure band": pd.Categorical.from_codes(codes, names)} if len(ends) > 1 else {}


def merged_exposures(exposure: Floats, weight: Floats, largest_count: float) -> Floats:
    """Each as the mean of its class, which adds at most 0.1% to the variance of a count."""
    width = 0.1 / np.sqrt(1 + largest_count)
    band = np.unique(np.log(exposure) // width, return_inverse=True)[1]
    return np.asarray(np.bincount(band, weight * exposure) / np.bincount(band, weight))[band]
