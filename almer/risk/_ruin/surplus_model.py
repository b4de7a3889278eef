"""The claims and the premium of a surplus, with a row for each set of parameters."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.labelled import (
    SAMPLE_DIMS,
    Floats,
    Integers,
    Layout,
    Values,
    labelled,
    sample_dims,
)
from almer.laws import CountLaw, SizeLaw
from almer.laws._law import selected
from almer.risk._answers import ROUGH, SMOOTH, grouped, judged
from almer.risk._chunks import chunks_of, selections
from almer.risk._route import recording_route
from almer.risk._ruin.chunked import Chunked
from almer.risk._ruin.events import EventClaims
from almer.risk._ruin.process import Cases, Process

_AT_ONCE = 2**20
_NOTHING = 1e-100  # A probability that counts as 0. Tables of light tails reach a little further.

# From the cases, with a row for each answer and a column for each draw behind it, and from the
# arguments: the answers and their errors.
Solver = Callable[..., Floats]


class SurplusParameters(NamedTuple):
    """What the user gave. One of the last two is None."""

    size: SizeLaw
    claim_rate: xr.DataArray
    multiplicity: CountLaw | None
    alpha: xr.DataArray | None
    check_every: float | None
    loading: xr.DataArray | None
    premium: xr.DataArray | None


class SurplusModel:
    """`expected` claims, their posterior mean `average`, `premium` and `profit` are all rates."""

    def __init__(
        self, parameters: SurplusParameters, expected: xr.DataArray, alone: bool = False
    ) -> None:
        self.parameters = parameters
        price = parameters.premium if parameters.loading is None else parameters.loading
        assert price is not None
        shapes = [] if parameters.alpha is None else [parameters.alpha]
        self.layout = layout = Layout(expected, *shapes, price)
        self.order = list(layout.sizes)
        layout.move_last(SAMPLE_DIMS)
        self.draws = int(np.prod([layout.sizes.get(dim, 1) for dim in SAMPLE_DIMS]))
        self.rate, self.expected, flat = map(layout.flat, (parameters.claim_rate, expected, price))
        self.average = self.expected.reshape(-1, self.draws).mean(1).repeat(self.draws)
        if parameters.loading is None:
            self.premium, self.profit = flat, flat - self.expected
        else:
            self.premium = self.average * (1 + flat)
            self.profit = (self.average - self.expected) + self.average * flat
        self.claims = EventClaims(parameters.size, parameters.multiplicity, layout)
        alpha = None if parameters.alpha is None else layout.flat(parameters.alpha)
        self.process = Process(self.claims, alpha, parameters.check_every)
        self.is_chunked = bool(chunks := {} if alone else chunks_of(parameters))
        if self.is_chunked:
            parts = []
            for selection in selections(layout.sizes, chunks):
                own = SurplusModel(
                    SurplusParameters(*selected(parameters, selection)),
                    selected(expected, selection),
                    True,
                )
                rows = own.layout.flat(layout.index().isel(selection)).astype(np.int64)
                parts.append((rows, own.process))
            self.process = Chunked(self.process, parts)

    def label(self, values: ArrayLike) -> xr.DataArray:
        """Label one value for each row."""
        return self.layout.wrap(np.array(values)).transpose(*self.order)

    def shared(self, values: Floats) -> xr.DataArray:
        """Label values that are the same for all draws."""
        array = self.label(values)
        return array.isel(dict.fromkeys(sample_dims(array), 0), drop=True)

    def argument(self, value: Values, name: str, domain: str) -> xr.DataArray:
        return labelled(value, name, domain, self.layout.sizes)

    def reserve(self, value: Values) -> xr.DataArray:
        return self.argument(value, "reserve", "finite and zero or more")

    def horizon(self, value: Values | None) -> xr.DataArray:
        return self.argument(np.inf if value is None else value, "horizon", "zero or more")

    def probability(self, value: Values) -> xr.DataArray:
        return self.argument(value, "probability", "between 0 and 1")

    @cached_property
    def _is_smooth(self) -> bool:
        claims = self.claims
        steady = self.process.alpha is None and self.process.interval is None
        plain = steady and not claims.has_heavy_clusters
        return plain and claims.terms is not None and bool(np.isinf(claims.limit).all())

    @property
    def accuracy(self) -> tuple[float, float]:
        """The aim and the tolerance for a probability of ruin, and for a reserve."""
        return SMOOTH if self._is_smooth else ROUGH

    def cases(self, groups: Integers, size: int) -> Cases:
        """Ultimate ruin with no reserve, in each of these groups of rows."""
        rows = groups[:, None] * size + np.arange(size)
        zero, endless = (np.broadcast_to(value, rows.shape) for value in (0.0, np.inf))
        prices = self.rate[rows], self.premium[rows], self.profit[rows]
        return Cases(
            rows, zero, endless, *prices, endless, zero + _NOTHING, np.broadcast_to(1.0, rows.shape)
        )

    def solve(self, solver: Solver, mixed: bool, *arguments: xr.DataArray) -> tuple[Layout, Floats]:
        """The layout of the answers, and what the solver finds along it."""
        layout, groups, size = grouped(self.layout, self.order, mixed, *arguments)
        flat, step = [layout.flat(array) for array in arguments], 1 + _AT_ONCE // size
        parts = [slice(start, start + step) for start in range(0, max(len(groups), 1), step)]
        with np.errstate(all="ignore"):
            found = [solver(self.cases(groups[p], size), *(a[p] for a in flat)) for p in parts]
        return layout, np.hstack(found)

    @recording_route
    def answer(
        self,
        solver: Solver,
        mixed: bool,
        name: str,
        tolerance: float,
        *arguments: xr.DataArray,
        negligible: float = _NOTHING,
    ) -> xr.DataArray:
        layout, found = self.solve(solver, mixed, *arguments)
        return judged(layout, found, layout.flat(arguments[0]), name, tolerance, negligible)
