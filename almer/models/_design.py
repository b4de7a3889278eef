"""The linear predictor of a multiplicative tariff."""

import re
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from almer._labelled import SAMPLE_DIMS, Floats, Integers
from almer.data._experience import Experience
from almer.models._model import over_draws
from almer.models._priors import Prior, density, variable
from almer.models._sums import Places


class Design:
    """An intercept, and a coefficient for each level but the one with the most exposure."""

    def __init__(self, experience: Experience) -> None:
        self.experience = experience
        exposure = experience.by_cell(experience.exposure)
        self.columns: list[Integers] = []  # For each level its coefficient, or -1 for the base.
        self.names: list[str] = []  # The factors' names in a form that PyMC and netCDF accept.
        self.width = 1
        for i, factor in enumerate(experience.factors):
            free = np.arange(len(experience.levels[i])) != experience.by_level(i, exposure).argmax()
            self.columns.append(np.where(free, self.width + free.cumsum() - 1, -1))
            self.width += int(free.sum())
            name = re.sub(r"\W", "_", factor)
            while name in self.names:
                name += "_"
            self.names.append(name)
        self.matrix = self.indicators(experience.cells)

    def places(self, cells: Integers) -> Places:
        """For cells given by their level codes, each level's coefficient; 0 for a base level."""
        places = np.zeros(cells.shape, np.uint32)
        for i, columns in enumerate(self.columns):
            places[:, i] = np.maximum(columns, 0)[cells[:, i]]
        return places

    def indicators(self, cells: Integers) -> Any:
        """The sparse design matrix of cells given by their level codes."""
        places = np.insert(self.places(cells), 0, 0, axis=1)
        rows, factors = np.nonzero((places > 0) | (np.arange(places.shape[1]) == 0))
        entries = (np.ones(len(rows)), (rows, places[rows, factors]))
        return sparse.csr_array(entries, shape=(len(cells), self.width))

    def _effects(self) -> list[tuple[int, str, list[str]]]:
        """The number, name and free levels of each factor that has any."""
        return [
            (i, name, [level for level, c in zip(levels, self.columns[i], strict=True) if c >= 0])
            for i, (name, levels) in enumerate(zip(self.names, self.experience.levels, strict=True))
            if len(levels) > 1
        ]

    def variables(self, part: str, points: Floats, overall: float) -> dict[str, xr.DataArray]:
        """Name the coefficients in an array of draws."""
        named = {
            f"{part}_intercept": over_draws(points[..., 0]),
            f"base_{part}": over_draws(overall * np.exp(points[..., 0])),
        }
        for i, name, levels in self._effects():
            values = points[..., self.columns[i][self.columns[i] >= 0]]
            named[f"{part}_by_{name}"] = over_draws(values, **{f"{name}_level": levels})
        return named

    def coefficients(self, part: str, posterior: xr.Dataset) -> Floats:
        """The coefficients with a row for each draw; the first is the log of the base rate."""
        arrays = [posterior[f"{part}_by_{name}"] for _, name, _ in self._effects()]
        base = np.log(posterior[f"base_{part}"].transpose(*SAMPLE_DIMS).to_numpy()).reshape(-1, 1)
        effects = [a.transpose(*SAMPLE_DIMS, ...).to_numpy().reshape(len(base), -1) for a in arrays]
        return np.hstack([base, *effects])

    def rates(self, part: str, priors: dict[str, Prior], overall: float) -> Any:
        """Add the coefficients to the PyMC model being built, and return each cell's rate."""
        import pymc as pm

        intercept = variable(f"{part}_intercept", priors[f"{part}_intercept"])
        base = pm.Deterministic(f"base_{part}", overall * pm.math.exp(intercept))
        log_relativity = np.zeros(len(self.experience.cells))
        for i, name, levels in self._effects():
            pm.modelcontext(None).add_coord(f"{name}_level", levels)
            effect = variable(f"{part}_by_{name}", priors[f"{part}_effects"], dims=f"{name}_level")
            free = self.columns[i] >= 0
            place = np.where(free, free.cumsum(), 0)[self.experience.cells[:, i]]
            log_relativity = log_relativity + pm.math.concatenate([[0.0], effect])[place]
        return base * pm.math.exp(log_relativity)

    def aliased(self) -> list[str]:
        """The factors whose effects the cells cannot tell apart."""
        values, vectors = np.linalg.eigh((self.matrix.T @ self.matrix).toarray())
        involved = (vectors[:, values < 1e-11 * values[-1]] ** 2).sum(1) > 1e-8
        pairs = zip(self.experience.factors, self.columns, strict=True)
        return [factor for factor, columns in pairs if involved[columns[columns >= 0]].any()]


class CoefficientPrior:
    """The joint prior of an intercept and the effects that follow it."""

    def __init__(self, part: str, priors: dict[str, Prior]) -> None:
        self._intercept = density(priors[f"{part}_intercept"])
        self._effects = density(priors[f"{part}_effects"])

    def __call__(self, coefficients: Floats) -> tuple[float, Floats]:
        values, slopes = self._effects(coefficients)
        values[0], slopes[0] = self._intercept(coefficients[0])
        return values.sum(), slopes
