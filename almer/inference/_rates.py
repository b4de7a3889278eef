"""A fitted tariff's rates, computed a block at a time so that memory stays flat."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from almer._labelled import SAMPLE_DIMS, Floats
from almer.models import Tariff

_BLOCK = 2**18


def slices(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items of `width` numbers each into blocks that fit the processor's cache."""
    step = max(1, _BLOCK // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


class Rates:
    """The draws of a tariff as plain arrays, with chains laid end to end."""

    def __init__(self, model: Tariff, posterior: xr.Dataset) -> None:
        self.design, self.data = model._design, model._design.experience
        self.coefficients = {
            part: self.design.coefficients(part, posterior) for part in model._choices
        }
        self.count = len(self.coefficients["frequency"])
        self._template = posterior["base_frequency"].transpose(*SAMPLE_DIMS)
        self.alpha, self.shape = (
            posterior[name].transpose(*SAMPLE_DIMS).to_numpy().ravel()
            if name in posterior
            else None
            for name in ("alpha", "shape")
        )

    def of(self, part: str, draws: Any = slice(None), matrix: Any = None) -> Floats:
        """The frequency or mean claim by draw and cell; 1 for a part that was not fitted."""
        matrix = self.design.matrix if matrix is None else matrix
        if part not in self.coefficients:
            return np.ones((len(self.coefficients["frequency"][draws]), matrix.shape[0]))
        return np.asarray(np.exp((matrix @ self.coefficients[part][draws].T).T, order="C"))

    def label(self, values: Floats, *dims: str) -> xr.DataArray:
        """Give an array with a row for each draw its chains back."""
        shaped = values.reshape(*self._template.shape, *values.shape[1:])
        return xr.DataArray(shaped, self._template.coords, [*SAMPLE_DIMS, *dims])
