"""What the likelihoods of a tariff's parts share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer._core.packing import packed
from almer.data._distinct import distinct_cells
from almer.models._tariff.design import indicators
from almer.models._tariff.effects import Effects


class Likelihood(ABC):
    """A function of the coefficients and of at most one `nuisance`, whose prior it includes.

    The cells are merged where they differ only in terms that the part does without. The kernels
    take them in runs that differ only in the term with the most levels.
    """

    start: float | None = None  # A first guess at the nuisance, if there is one.
    signature: Floats
    kernel: Callable[[Floats, Floats, Floats], float]
    data: Floats  # The kernel's.

    def __init__(self, effects: Effects, chosen: Any = slice(None)) -> None:
        self.effects, design = effects, effects.design
        terms = sorted(effects.terms, key=lambda term: len(term.levels))
        places = design.places(design.experience.cells[chosen], terms).astype(np.int64)
        places, self.cell = distinct_cells(
            places if terms else np.zeros((len(places), 1), np.int64)
        )
        outer, run = distinct_cells(places[:, :-1])
        self.matrix = indicators(places.astype(np.uint32), design.width)
        self.places, self.run = np.ascontiguousarray(outer, np.uint32), run
        self.inner = places[:, -1].astype(np.uint32)
        self.ends = np.bincount(run).cumsum().astype(np.uint32)
        self._chosen = chosen

    def merged(self, values: Floats) -> Floats:
        """The sum of the rows' values in each of the merged cells."""
        by_cell = self.effects.design.experience.by_cell(values)
        return np.asarray(np.bincount(self.cell, by_cell[self._chosen]), float)

    def use(self, kernel: Callable[[Floats, Floats, Floats], float], *data: Any) -> None:
        self.kernel, self.data = kernel, packed(self.places, self.ends, self.inner, *data)

    def __call__(self, coefficients: Floats, nuisance: float) -> tuple[float, Floats, float]:
        """The log likelihood, and its slopes in the coefficients and in the nuisance."""
        gradient = np.zeros(len(coefficients) + 1)
        value = self.kernel(np.concatenate([coefficients, [nuisance]]), gradient, self.data)
        return value, gradient[:-1], gradient[-1]

    @abstractmethod
    def weights(self, coefficients: Floats, nuisance: float) -> Floats:
        """The information that each of the merged cells has on its log rate."""

    def variables(self, nuisance: Floats) -> dict[str, xr.DataArray]:
        return {}


def gram(matrix: Any, weights: Floats) -> Floats:
    return np.asarray((matrix.T @ matrix.multiply(weights[:, None]).tocsr()).toarray())
