"""Compound sums as arrays: laying out their parameters, and checking the error of a result."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, Layout, Rows
from almer.laws import SizeLaw
from almer.laws._law import COMPONENT
from almer.laws._plain import plain
from almer.risk._aggregate.kernels.atoms import CDF, SF, STOP_LOSS
from almer.risk._aggregate.kernels.solve import ISF, PPF
from almer.risk._answers import ROUGH, SKETCH, grouped, judged
from almer.risk._route import recording_route

PDF = 5


class Query(NamedTuple):
    """Each of the `points` belongs to a `group` of `size` adjacent rows, whose mixture is meant."""

    size: int
    group: Integers
    points: Floats
    kind: int
    aim: float
    negligible: float


class Compound(ABC):
    """For each set of parameters, a sum of claims of some `sizes`, over the dimensions `lines`.

    Subclasses say how many claims there are. `counts` are the arrays that they go by.
    """

    accuracy = ROUGH

    def __init__(
        self,
        counts: Sequence[xr.DataArray],
        sizes: Sequence[SizeLaw],
        lines: Sequence[Hashable] = (),
    ) -> None:
        arrays = [*counts, *(array for size in sizes for array in plain(size).arrays)]
        self._sizes, self._moments = sizes, dict[int, Floats]()
        self.layout = Layout(*arrays, core=lines, own=COMPONENT)
        self.wide = Layout(*arrays, own=COMPONENT) if lines else self.layout
        self.natural_order = list(self.layout.sizes)
        self.layout.move_last(SAMPLE_DIMS)
        self.wide.move_last(SAMPLE_DIMS)
        self.wide.move_last(lines)

    def _by_line(self, arrays: list[Floats]) -> Floats:
        """Arrange one flat array for each size by set of parameters, and then by line."""
        joined = arrays[0] if len(arrays) == 1 else np.stack(arrays, 1)
        return joined.reshape(math.prod(self.layout.shape), -1, *arrays[0].shape[1:])

    def label(self, values: Floats) -> xr.DataArray:
        """Label one value for each set of parameters."""
        return self.layout.wrap(values).transpose(*self.natural_order)

    @abstractmethod
    def cumulants(self, count: int) -> list[Floats]:
        """The first `count` cumulants."""

    @abstractmethod
    def solve(self, query: Query) -> Floats:
        """A row for each point, with the answer and its absolute error."""

    @property
    def general(self) -> "Compound":
        """The same sums by the route that takes any claims, and that gives densities."""
        return self

    def each(self, kind: int, rows: Rows, x: Floats, negligible: float = 0.0) -> Floats:
        """Values and absolute errors in these rows. A case that recurs is worked out once."""
        cases = np.empty(np.broadcast_shapes(np.shape(rows), np.shape(x)), complex)
        cases.real, cases.imag = rows, x
        distinct, which = np.unique(cases, return_inverse=True)
        places, points = distinct.real.astype(np.int64), distinct.imag.copy()
        found = self.solve(Query(1, places, points, kind, self.accuracy[0], negligible))
        return found.T[:, which.reshape(cases.shape)]

    def _claim_moments(self, count: int) -> list[Floats]:
        """They are kept, since under a limit each takes an incomplete gamma function a term."""
        whole = np.array(np.inf)
        for order in sorted(set(range(1, count + 1)).difference(self._moments)):
            with np.errstate(divide="ignore", over="ignore"):
                each = [
                    plain(s).moment(order, whole, *plain(s).flat(self.wide)) for s in self._sizes
                ]
            self._moments[order] = self._by_line(each)
        return [self._moments[n + 1].copy() for n in range(count)]

    @recording_route
    def evaluate(
        self,
        kind: int,
        at: xr.DataArray,
        predictive: bool,
        negligible: float = 0.0,
        accuracy: tuple[float, float] = SKETCH,
    ) -> xr.DataArray:
        """The cdf, sf, stop-loss or quantile at `at`: for each draw, or of their mixture.

        Naming a `negligible` value asks for a sketch, which is quick even where full accuracy is
        not. Its aim and tolerance are then the `accuracy`, by default enough for a figure.
        """
        layout, group, size = grouped(self.layout, self.natural_order, predictive, at)
        points, (aim, tolerance) = layout.flat(at).copy(), accuracy if negligible else self.accuracy
        found = self.solve(Query(size, group, points, kind, aim, negligible)).T
        return judged(layout, found, points, _NAMES[kind], tolerance, negligible)


_NAMES = {
    PDF: "density",
    CDF: "distribution function",
    SF: "tail probability",
    STOP_LOSS: "stop-loss premium",
    PPF: "quantile",
    ISF: "quantile",
}
