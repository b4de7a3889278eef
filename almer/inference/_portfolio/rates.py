"""A fitted tariff's rates, computed a block at a time so that memory stays flat."""

import copy
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import special

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Integers, single
from almer._core.text import counted, listed
from almer.data._distinct import distinct_cells
from almer.data._portfolio.preparing import units_in
from almer.data._spelling import label_of
from almer.data._table import Table
from almer.inference._portfolio.cell_summaries import summarise
from almer.models._model import check_choice
from almer.models._tariff.design import SHRUNK
from almer.models._tariff.effects import JUMP_CHANCE, JUMP_WIDTH, Effects, flat
from almer.models._tariff.spec import TariffSpec

_BLOCK = 2**18
PARTS = ("frequency", "severity")
PROGNOSIS = {
    f"{part}_{name}": domain
    for name, domain in {"trend": "finite and above -1", "variation": "between 0 and 1"}.items()
    for part in PARTS
}


def slices(count: int, width: int) -> Iterator[slice]:
    """Cut `count` items of `width` numbers each into blocks that fit the processor's cache."""
    step = max(1, _BLOCK // max(width, 1))
    return (slice(start, start + step) for start in range(0, count, step))


def checked_prognosis(given: Any) -> dict[str, float]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError('prognosis gives numbers by name, like {"frequency_variation": 0.05}.')
    for name in given or {}:
        check_choice("A key of prognosis", name, PROGNOSIS)
    return {name: single(value, name, PROGNOSIS[name]) for name, value in (given or {}).items()}


class Rates:
    """The draws of a tariff as plain arrays, with chains laid end to end.

    What the data have not seen, such as a new level or next year's step, gets one value in each
    draw. Those are evenly spaced quantiles in a fixed order, so they never change for a fit.
    """

    def __init__(self, spec: TariffSpec, posterior: xr.Dataset) -> None:
        self.design, self.data, self.posterior = spec.design, spec.design.experience, posterior
        self.coefficients = {
            part: Effects(self.design, part).coefficients(posterior) for part in spec.choices
        }
        self.count = len(self.coefficients["frequency"])
        self._template = posterior["base_frequency"].transpose(*SAMPLE_DIMS)
        self.alpha, self.shape = (
            flat(posterior, name) if name in posterior else None for name in ("alpha", "shape")
        )
        self.shocks = np.zeros((len(PARTS), self.count))  # The logs of a year's random factors.
        self.chosen: dict[str, float] = {}  # Trends and variations, in place of any fitted ones.
        self._totals: tuple[list[Any], Any] = [], None
        for part, coefficients in self.coefficients.items():
            for term in self.design.terms_of(part):
                if term.kind in SHRUNK:
                    name = f"{part}_spread_{term.variable}"
                    coefficients[:, term.columns[-1]] += flat(posterior, name) * self.scores(name)
        if self.design.structure.fixed:
            totals, before = self.totals(), 1.0
            for part, name, total in zip(PARTS, ("claims", "amount"), totals, strict=False):
                self.coefficients[part][:, 0] += np.log(self.data.used[name] / total / before)
                before = self.data.used[name] / total
            self._totals = [], None

    def scores(self, name: str) -> Floats:
        """A standard normal value for each draw, independent of those under any other name."""
        order = np.random.default_rng(zlib.crc32(name.encode())).permutation(self.count)
        return np.asarray(special.ndtri((order + 0.5) / self.count))

    def of(self, part: str, draws: Any = slice(None), matrix: Any = None) -> Floats:
        """The frequency or mean claim by draw and cell; 1 for a part that was not fitted."""
        matrix = self.design.matrix if matrix is None else matrix
        if part not in self.coefficients:
            return np.ones((len(self.coefficients["frequency"][draws]), matrix.shape[0]))
        return np.asarray(np.exp((matrix @ self.coefficients[part][draws].T).T, order="C"))

    def log_mean_claim(self) -> Floats:
        """For each draw, the mean over the observed claims of the log of their cell's mean."""
        claims = self.data.by_cell(self.data.claims) + 1e-12
        return np.asarray(
            self.coefficients["severity"] @ (claims @ self.design.matrix) / claims.sum()
        )

    def expected(self, cells: Integers, levels: Floats | None = None) -> Floats:
        """By cell: the mean of the frequency and of any risk premium, each with its quantiles."""
        places = self.design.places(cells)
        ahead = max(int(places.max(initial=0)) + 1 - self.design.width, 0)
        logs = [np.c_[own, sum(self.ahead(part, ahead))] for part, own in self.coefficients.items()]
        return np.array([summarise(places, own, levels) for own in np.cumsum(logs, axis=0)])

    def of_rows(self, table: Table, levels: Floats | None, unit: str | None = None) -> Floats:
        exposure = self.data.exposure_of(table, unit)
        cells, cell = distinct_cells(self.code(table, exposure > 0))
        found = self.expected(cells, levels)[..., cell]
        found *= exposure
        if self.data.year_column is None:  # The rows are then next year's, if a trend was chosen.
            growth = np.cumprod([1 + self.chosen.get(f"{p}_trend", 0) for p in self.coefficients])
            found *= growth[:, None, None]
        return found

    def means(self, table: Table) -> Floats:
        """Each row's expected claims, and its amount if that was fitted."""
        return self.of_rows(table, None)[:, 0]

    def code(self, table: Table, needed: Any) -> Integers:
        pooled = [term.name for term in self.design.terms if term.kind == "pooled"]
        cells = self.data.code(table, needed, pooled)
        for name in pooled:
            if (new := cells[:, self.data.factors.index(name)] < 0).any():
                levels = [repr(label_of(level)) for level in table.column(name)[new].unique()]
                warn(
                    f"In {counted(new.sum(), 'row')} of {table.source}, {name!r} has a level "
                    "that the fit has not seen, and gets the population's rate: "
                    f"{listed(levels, 5)}.",
                    DataWarning,
                )
        return cells

    def totals(self) -> Floats:
        """The posterior means of the claims and of any amount, in all the cells."""
        # Copies share what they do not change, and a report asks for this again and again.
        sources = [self.data, *self.coefficients.values()]
        if list(map(id, sources)) != list(map(id, self._totals[0])):
            rates = self.expected(self.data.cells)[:, 0]
            self._totals = sources, rates @ self.data.by_cell(self.data.exposure)
        return np.array(self._totals[1])

    def balance(self) -> dict[str, float]:
        """The fitted "claims", and any "amount", as a multiple of those in the data."""
        pairs = zip(("claims", "amount"), self.totals(), strict=False)
        return {name: float(total / self.data.used[name]) for name, total in pairs}

    def ahead(self, part: str, years: int) -> tuple[Floats, Floats]:
        """By draw and year after the last: the log of the trend's factor, and of the random one."""
        trend, steps = np.zeros(self.count), np.zeros((self.count, years))
        if not years:
            return steps, steps
        dated = self.data.year_column is not None
        names = [f"{part} {year}" for year in range(years)] if dated else [part]
        scores = np.transpose([self.scores(name) for name in names])
        if dated and f"{part}_trend" in self.posterior:
            grid = np.linspace(-6 * JUMP_WIDTH, 6 * JUMP_WIDTH, 4001)
            levels = (1 - JUMP_CHANCE) * special.ndtr(grid) + JUMP_CHANCE * special.ndtr(
                grid / JUMP_WIDTH
            )
            spread = flat(self.posterior, f"{part}_spread_{self.design.year.variable}")
            steps = spread[:, None] * np.interp(special.ndtr(scores), levels, grid)
            trend = flat(self.posterior, f"{part}_trend")
        growth, variation = (self.chosen.get(f"{part}_{name}") for name in ("trend", "variation"))
        if variation is not None:
            steps = np.sqrt(np.log1p(variation**2)) * scores
        if growth is not None:
            trend = np.full(self.count, np.log1p(growth))
        shocks = steps.cumsum(1)
        if (growth, variation) != (None, None):  # The mean then moves by the trend alone.
            shocks -= np.log(np.exp(shocks).mean(0))
        return np.outer(trend, np.arange(1, years + 1)), shocks

    def choosing(self, prognosis: Any) -> Self:
        """With these trends and variations for the years ahead."""
        own = copy.copy(self)
        own.chosen = self.chosen | checked_prognosis(prognosis)
        return own

    def latest(self) -> Self:
        """The rates in the cells of the last year, or in all if there are no years."""
        own = copy.copy(self)
        if self.data.year_column is not None:
            own.design = self.design.restricted(
                self.data.cells[:, -1] == self.data.cells[:, -1].max()
            )
            own.data = own.design.experience
        return own

    def for_rows(self, table: Table) -> Self:
        """The rates of the last year for other rows, whatever their own years are."""
        data, own = self.data, copy.copy(self)
        if not (used := (exposure := data.exposure_of(table)) > 0).any():
            raise InputError(f"No row of {table.source} has any exposure.")
        coded = self.code(table, used)[used]
        if data.year_column is not None:
            coded[:, -1] = len(data.levels[-1]) - 1
        cells, cell = distinct_cells(coded)
        units, none = data.units_column, np.zeros(len(cell))
        rows = data.take(
            slice(0),
            cells=cells.astype(np.int64, order="C"),
            cell=cell,
            exposure=exposure[used],
            claims=none,
            amount=none,
            weight=np.array(table.weights[used]),
            units=units
            and units_in(table.take(used), data.exposure_column, units, data.exposure_unit),
        )
        own.data, own.design = rows, self.design.on(rows)
        own.design.matrix = self.design.indicators(rows.cells)
        return own

    def next_year(self, prognosis: Any = None) -> Self:
        """The latest rates, moved on by a year's trend and variation: as given, or else fitted."""
        own = self.choosing(prognosis).latest()
        own.coefficients, own.shocks = dict(self.coefficients), np.zeros_like(self.shocks)
        for i, part in enumerate(PARTS):
            trend, own.shocks[i] = (logs[:, 0] for logs in own.ahead(part, 1))
            if (shift := trend + own.shocks[i]).any():
                moved = self.coefficients.get(part, 0 * self.coefficients["frequency"]).copy()
                moved[:, 0] += shift
                own.coefficients[part] = moved
        return own

    def label(self, values: Floats, *dims: str) -> xr.DataArray:
        """Give an array with a row for each draw its chains back."""
        shaped = values.reshape(*self._template.shape, *values.shape[1:])
        return xr.DataArray(shaped, self._template.coords, [*SAMPLE_DIMS, *dims])
