"""The result of sampling a model."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.files import PathLike
from almer._core.labelled import SAMPLE_DIMS, Integers
from almer.inference import _storage
from almer.inference._sampling import diagnostics
from almer.models import Model


class Fit:
    """Posterior draws with their checks, as returned by `almer.fit` and `almer.load`."""

    _graph: Any = None  # The PyMC model, if it is the user's own. It is not saved.

    def __init__(self, trace: xr.DataTree, model: Model | None) -> None:
        self._trace, self._model = trace, model

    @property
    def trace(self) -> xr.DataTree:
        """The draws, sampler statistics and data, in ArviZ's schema."""
        return self._trace

    @property
    def model(self) -> Model | None:
        """The model that was fitted; None if it was a PyMC model of the user's own."""
        return self._model

    @property
    def seed(self) -> int:
        """The seed that repeats this fit."""
        return int(self._trace.attrs["seed"])

    @property
    def problems(self) -> list[str]:
        """The convergence checks that failed, each with its remedy."""
        return diagnostics.problems(self._mixing, self._divergences)

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, every ESS at least 400, and no transition diverged."""
        return not self.problems

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, standard deviation, central interval, ESS and R-hat."""
        draws = diagnostics.flatten(self._posterior)[1].reshape(len(self._mixing), -1)
        lower, upper = np.quantile(draws, diagnostics.interval(probability), axis=1)
        columns = {
            "mean": draws.mean(1),
            "sd": draws.std(1, ddof=1),
            "lower": lower,
            "upper": upper,
        }
        return pd.DataFrame(columns, self._mixing.index).assign(**self._mixing)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `almer.load`, xarray and ArviZ open."""
        _storage.write(self._trace, path)

    @property
    def _posterior(self) -> xr.Dataset:
        return self._trace["posterior"].to_dataset()

    @property
    def _count(self) -> int:
        return self._posterior.sizes["chain"] * self._posterior.sizes["draw"]

    @property
    def _divergences(self) -> int:
        return int(self._trace["sample_stats"].to_dataset()["diverging"].sum())

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        return diagnostics.mixing(self._posterior)

    def _point_estimate(self) -> Self:
        """The fit with its draws replaced by their means, as if those were known."""
        point = self._posterior.mean(SAMPLE_DIMS).expand_dims({dim: [0] for dim in SAMPLE_DIMS})
        return self._with(point)

    def _at(self, draws: Integers) -> Self:
        """The fit with these of its draws as one chain. They are numbered through the chains."""
        places = np.divmod(draws[None], self._posterior.sizes["draw"])
        picked = {
            dim: xr.Variable(SAMPLE_DIMS, p) for dim, p in zip(SAMPLE_DIMS, places, strict=True)
        }
        return self._with(self._posterior.drop_vars(SAMPLE_DIMS, errors="ignore").isel(picked))

    def _with(self, posterior: xr.Dataset) -> Self:
        own = type(self)(xr.DataTree.from_dict({"posterior": posterior}), self._model)
        own._graph = self._graph
        return own

    def _thinned(self, draws: int) -> Self:
        """The fit with about this many of its draws, for a calculation that needs no more."""
        step = max(1, self._count // draws)
        return type(self)(self._trace.isel(draw=slice(None, None, step)), self._model)

    def __repr__(self) -> str:
        sizes = self._posterior.sizes
        state = "converged" if self.converged else "NOT converged"
        head = f"{type(self).__name__}: {sizes['chain']} chains of {sizes['draw']:,} draws, {state}"
        return "\n".join([head, *self.problems, *([repr(self._model)] if self._model else [])])
