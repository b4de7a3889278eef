"""The result of sampling a model."""

import math
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.files import PathLike
from almer._core.labelled import SAMPLE_DIMS, Integers, draws_at
from almer.inference import _storage
from almer.inference._sampling import diagnostics, normal
from almer.models import Model
from almer.models._model import spec_of

F = TypeVar("F", bound="Fit")


class Fit:
    """Posterior draws with their checks, as returned by `almer.fit` and `almer.load`."""

    _spec: Any

    def __init__(self, trace: xr.DataTree, model: Model | None, graph: Any = None) -> None:
        self._trace, self._model, self._graph = trace, model, graph
        self._spec = None if model is None else spec_of(model)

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
    def method(self) -> str:
        """How the draws were made: "nuts", or "laplace" for a normal approximation."""
        return "nuts" if log_weights(self) is None else "laplace"

    @property
    def problems(self) -> list[str]:
        """The convergence checks that failed, each with its remedy."""
        if (logs := log_weights(self)) is not None:
            return normal.problems(logs)
        return diagnostics.problems(self._mixing, divergences(self))

    @property
    def converged(self) -> bool:
        """Whether R-hat is at most 1.01, every ESS at least 400, and no transition diverged.

        For a normal approximation: whether its importance weights leave half of the draws
        effective, or a tenth if their Pareto k is at most 0.7.
        """
        return not self.problems

    def summary(self, probability: float = 0.95) -> pd.DataFrame:
        """Each parameter's mean, standard deviation, central interval, ESS and R-hat."""
        draws = diagnostics.flatten(posterior_of(self))[1].reshape(len(self._mixing), -1)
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

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        if self.method != "nuts":  # Such draws form no chains.
            return diagnostics.blank(diagnostics.flatten(posterior_of(self))[0])
        return diagnostics.mixing(posterior_of(self))

    def __repr__(self) -> str:
        sizes = posterior_of(self).sizes
        state = "converged" if self.converged else "NOT converged"
        if self.method == "laplace":
            state = f"approximate, and {'passes' if self.converged else 'FAILS'} its check"
        head = f"{type(self).__name__}: {sizes['chain']} chains of {sizes['draw']:,} draws, {state}"
        return "\n".join([head, *self.problems, *([repr(self._model)] if self._model else [])])


def posterior_of(fit: Fit) -> xr.Dataset:
    return fit.trace["posterior"].to_dataset()


def draw_count(fit: Fit) -> int:
    return math.prod(posterior_of(fit).sizes[dim] for dim in SAMPLE_DIMS)


def divergences(fit: Fit) -> int:
    return int(fit.trace["sample_stats"].to_dataset()["diverging"].sum())


def log_weights(fit: Fit) -> xr.DataArray | None:
    """The importance weights of an approximate fit, for each independent block."""
    statistics = fit.trace.children.get("sample_stats")
    return None if statistics is None else statistics.to_dataset().get("log_weight")


def mixing_of(fit: Fit) -> pd.DataFrame:
    """Each parameter's R-hat and effective sample sizes."""
    return fit._mixing  # noqa: SLF001


def graph_of(fit: Fit) -> Any:
    """The PyMC model, if it is the user's own. It is not saved."""
    return fit._graph  # noqa: SLF001


def with_draws(fit: F, posterior: xr.Dataset) -> F:
    return type(fit)(xr.DataTree.from_dict({"posterior": posterior}), fit.model, graph_of(fit))


def point_estimate(fit: F, copies: int = 1) -> F:
    """The fit with its draws replaced by so many copies of their means, as if those were known."""
    draws = posterior_of(fit)
    means = spec_of(fit.model).estimate(draws) if fit.model else draws.mean(SAMPLE_DIMS)
    return with_draws(fit, means.expand_dims(chain=[0], draw=np.arange(copies)))


def at_draws(fit: F, draws: Integers) -> F:
    """The fit with these of its draws as one chain. They are numbered through the chains."""
    posterior = posterior_of(fit)
    shape = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)
    picked = draws_at(draws[None], shape, SAMPLE_DIMS)
    return with_draws(fit, posterior.drop_vars(SAMPLE_DIMS, errors="ignore").isel(picked))


def thinned(fit: F, draws: int) -> F:
    """The fit with about this many of its draws, for a calculation that needs no more."""
    step = max(1, draw_count(fit) // draws)
    return type(fit)(fit.trace.isel(draw=slice(None, None, step)), fit.model)
