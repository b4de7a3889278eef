"""What the sampler and the saved file need from a model."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar

import numpy as np
import xarray as xr

from almer._core.errors import InputError
from almer._core.labelled import SAMPLE_DIMS, Floats
from almer._core.text import suggestion

if TYPE_CHECKING:
    import pymc as pm


class Block(ABC):
    """A part of a posterior that is independent of the rest, as a density with its gradient.

    Compiling a PyMC model takes longer than sampling it, so a model may state its density
    directly as well. A test holds each block against the model's `build()`.
    """

    name: str
    start: Floats
    signature: Floats  # Numbers that tell these data from others, whatever the unit of money.
    size: int  # The length of the longest array in one evaluation.
    acceptance = 0.0  # The least target acceptance that is worth trying.
    standard = False  # Whether it is nearly standard normal as it is.
    ridged = False  # Whether NUTS may mix too slowly, so that jumps have to make up for it.
    nudge = 1e-6  # The step over which the gradient is exact enough to give the curvature.

    def starts(self) -> list[Floats]:
        """Points from which climbing leads to every mode that matters."""
        return [self.start]

    def compiled(self) -> tuple[int, Floats] | None:
        """The address of the density and its data, if all of it is compiled."""
        return None

    def densities(self, points: Floats) -> Floats:
        """The log density at each of many points."""
        return np.array([self(point)[0] for point in points])

    @abstractmethod
    def __call__(self, point: Floats) -> tuple[float, Floats]:
        """The log density, up to a constant, and its gradient at an unconstrained point."""

    @abstractmethod
    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        """The variables of `build()` at points laid out by chain, draw and coordinate."""


class Spec(ABC):
    """A model's data with every choice made: what the layers above may know of a `Model`.

    It never changes. `dataclasses.replace` makes another, and `with_spec` a model of that.
    """

    priors: dict[str, dict[str, Any]]

    @property
    def scales(self) -> Collection[str]:
        """The variables that are relative to the data, and so mean something else for others."""
        return ()

    @property
    def format(self) -> int:
        """The oldest format of saved fits that can hold the model."""
        return 1

    def prior_names(self) -> dict[str, str]:
        """The name of each variable's prior. Some of the variables may be absent."""
        return {name: name for name in self.priors}

    def estimate(self, draws: xr.Dataset) -> xr.Dataset:
        """One value of each variable, to stand for the draws."""
        return draws.mean(SAMPLE_DIMS)

    @abstractmethod
    def blocks(self) -> list[Block]:
        """The posterior in direct form."""

    @abstractmethod
    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        """A description that JSON can hold, the data, and which of the data are observations."""

    @classmethod
    @abstractmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        """The model as it was saved, with none of its choices made anew."""


class Model(ABC):
    """A model with its data. Use it in annotations and checks; subclassing is not supported."""

    _spec: Spec

    @property
    def priors(self) -> dict[str, dict[str, Any]]:
        """The priors in force, as plain data."""
        return copy.deepcopy(self._spec.priors)

    @abstractmethod
    def build(self) -> "pm.Model":
        """A plain PyMC model with named dimensions, to read or to extend."""


M = TypeVar("M", bound=Model)
S_co = TypeVar("S_co", covariant=True)


class _Specified(Protocol[S_co]):
    @property
    def _spec(self) -> S_co: ...


def spec_of(holder: _Specified[S_co]) -> S_co:
    """That of a model, or of a fit's model."""
    return holder._spec  # noqa: SLF001


def with_spec(kind: type[M], spec: Spec) -> M:
    """A model of data that were checked already, which warns of nothing."""
    model = object.__new__(kind)
    model._spec = spec
    return model


def over_draws(values: Floats, **coords: Any) -> xr.DataArray:
    """Label an array laid out by chain, draw, and the dimensions given with their labels."""
    return xr.DataArray(np.asarray(values), dims=[*SAMPLE_DIMS, *coords], coords=coords)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {suggestion(value, choices)}")
