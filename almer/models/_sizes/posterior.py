"""The posterior of a claims curve in direct form."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from almer._core.labelled import Floats
from almer.data._amounts import Amounts, Sample
from almer.laws import SizeLaw
from almer.models._family import Family
from almer.models._laplace import laplace
from almer.models._model import Block, over_draws
from almer.models._priors import Prior, density, is_positive
from almer.models._sizes.densities import NUMPY, Rungs, Setting

STEP = 1e-5
# From the first coordinate and the second variable: the first variable, and its slope.
Coordinate: TypeAlias = Callable[[Any, Any], tuple[Any, Any]]
SizeFamily: TypeAlias = Family[SizeLaw, "Form"]


class CurvePosterior(Block):
    name = "sizes"

    def __init__(
        self,
        family: SizeFamily,
        data: Sample,
        priors: dict[str, Prior],
        setting: Setting,
    ) -> None:
        self.family, self.data, self.priors, self.setting = family, data, priors, setting
        self.terms, self.size = setting.terms, setting.terms * len(data.weights)
        self.densities_of = {name: density(prior) for name, prior in priors.items()}
        self.signature = np.r_[data.points, data.lower, data.weights]

    def _climb(self, starts: list[Floats]) -> None:
        with np.errstate(all="ignore"):
            modes = [
                laplace(self, start, self.nudge)[0] for start in starts if self(start)[0] > -np.inf
            ]
            self.start = max(modes, key=lambda mode: self(mode)[0])

    def _labelled(self, named: dict[str, Floats]) -> dict[str, xr.DataArray]:
        """The draws of these variables, and of those that follow from them."""
        dims = {
            name: dict([own]) for name, own in self.family.compiled.coords(self.setting).items()
        }
        with np.errstate(all="ignore"):
            named = named | self.family.parameters(NUMPY, named, self.setting)
        return {name: over_draws(values, **dims.get(name, {})) for name, values in named.items()}


class ScalarPosterior(CurvePosterior):
    """A family with a few scalar parameters. The gradient comes from central differences."""

    acceptance, nudge = 0.9, 1e-4

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        priors = self.priors
        unit = np.eye(len(priors))
        self._steps = STEP * np.r_[0 * unit[:1], unit, -unit]
        self._positive = [is_positive(prior) for prior in priors.values()]
        self._first = self.family.compiled.first(self.data, self.setting)
        self._climb([shape * unit[1] for shape in (0.0, -2.0, 2.0)])

    def _open(self, points: Floats) -> tuple[dict[str, Floats], Any]:
        """The variables, and the log density of their priors in these coordinates."""
        free = list(np.moveaxis(points, -1, 0))
        free[0], slope = self._first(free[0], np.exp(free[1]))
        free[-1] = free[-1] + self.family.compiled.shear(free[0], np.exp(free[1]))
        prior = sum(own(x)[0] for own, x in zip(self.densities_of.values(), free, strict=True))
        values = (
            np.exp(x) if logged else x for x, logged in zip(free, self._positive, strict=True)
        )
        return dict(zip(self.priors, values, strict=True)), prior + np.log(slope)

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        named, prior = self._open(point + self._steps)
        rows = self.family.log_density(NUMPY, self.data, named, self.setting)
        ahead, behind = slice(1, len(point) + 1), slice(len(point) + 1, None)
        change = (rows[ahead] - rows[behind]) @ self.data.weights + prior[ahead] - prior[behind]
        return rows[0] @ self.data.weights + prior[0], change / (2 * STEP)

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        return self._labelled(self._open(points)[0])


def geometric_mean(excesses: Floats, claims: Floats, threshold: float) -> float:
    return float(np.exp(np.average(np.log(threshold + excesses), weights=claims)))


def mean_excess(excesses: Floats, claims: Floats, threshold: float) -> float:
    return float(np.average(excesses, weights=claims))


def stretched(
    by: Callable[[Any], tuple[Any, Any]],
    most: Callable[[Sample, Setting], float] = lambda _, __: np.inf,
) -> Callable[[Sample, Setting], Coordinate]:
    """The first variable is a factor times its coordinate, plus an offset, both `by` the second.

    That straightens the ridge along which a curve above a threshold tends to a Pareto law. The
    factor levels off at `most`, where the prior takes over from the data.
    """

    def value(largest: float, x: Any, second: Any) -> tuple[Any, Any]:
        factor, offset = by(second)
        factor = factor / np.hypot(1, factor / largest)
        return x * factor + offset, factor

    return lambda data, setting: partial(value, most(data, setting))


def about_threshold(data: Sample, _: Setting) -> Coordinate:
    """For the log of a scale, with a second variable that is the steepness of the curve there.

    Claims above a threshold tell a scale near it sharply, and one far below it not at all.
    """
    if not data.threshold:
        return lambda x, _: (x, 1.0)
    return lambda x, steep: (np.log(data.threshold) + np.sinh(x) / steep, np.cosh(x) / steep)


class Form(NamedTuple):
    """How a family of claim sizes is sampled."""

    posterior: type[CurvePosterior] = ScalarPosterior
    # The typical claim, to which the priors are relative.
    unit: Callable[[Floats, Floats, float], float] = geometric_mean
    width: float = 0.15  # That of the classes, in logs, within which claims are condensed.
    first: Callable[[Sample, Setting], Coordinate] = stretched(lambda _: (1.0, 0.0))
    # What the last variable has above its coordinate, from the first two. It is for a third.
    shear: Callable[[Any, Any], Any] = lambda *_: 0.0
    # The least coefficient of variation that it can have. With none, equal claims cannot be fitted.
    least_variation: float = 0.0
    # The dimension and the labels of each variable that is no scalar.
    coords: Callable[[Setting], dict[str, tuple[str, Any]]] = lambda _: {}
    rungs: Callable[[Amounts], Rungs] = lambda _: Rungs()
    # The variables of a point estimate, from their means and the draws.
    estimate: Callable[[xr.Dataset, xr.Dataset, Setting], xr.Dataset] = lambda means, *_: means
    bounded: bool = False  # Whether it is a law of the degree of damage, and so ends at 1.
