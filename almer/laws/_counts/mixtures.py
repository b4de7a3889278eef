"""Finite mixtures of Poisson and of negative binomial laws."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from almer._core.labelled import Floats, Values
from almer.laws._counts.base import CountLaw
from almer.laws._counts.generating_function import MIX, Program, Step, side_by_side
from almer.laws._counts.negative_binomial import NegativeBinomial
from almer.laws._counts.poisson import Poisson
from almer.laws._cumulants import blend
from almer.laws._mixing import chosen_terms, mixture_weights, per_term


class _CountMixture(CountLaw):
    """Its kernels take the weights and then the terms' own arguments, along the last axis."""

    _term: ClassVar[CountLaw]

    def _log_mass(self, k: Floats, *p: Floats) -> Floats:
        terms = np.log(p[0]) + self._term._log_mass(k[..., None], *p[1:])
        return np.asarray(np.logaddexp.reduce(terms, -1))

    def _tail(self, k: Floats, upper: bool, *p: Floats) -> Floats:
        terms = self._term._tail(k[..., None], upper, *p[1:])
        return np.asarray((p[0] * terms).sum(-1) / p[0].sum(-1))

    def _cumulants(self, order: int, *p: Floats) -> list[Floats]:
        weights, *terms = (list(np.moveaxis(array, -1, 0)) for array in p)
        return blend(weights, [self._term._cumulants(order, *t) for t in zip(*terms, strict=True)])

    def _support(self, *p: Floats) -> tuple[Any, Any]:
        return 0.0, np.where((p[0] * p[1]).any(-1), np.inf, 0)

    def _program(self, cap: int | None, *p: Floats) -> Program:
        # A term without weight must not bring its singularity along.
        terms = zip((p[1] * (p[0] > 0)).T, *(array.T for array in p[2:]), strict=True)
        each = side_by_side([self._term._program(cap, *term) for term in terms])
        return [*each, Step(MIX, tuple(p[0].T))]

    def _rvs(self, rng: np.random.Generator, shape: tuple[int, ...], *p: Floats) -> Any:
        return self._term._rvs(rng, shape, *chosen_terms(rng, shape, *p))


class PoissonMixture(_CountMixture):
    """Poisson claims in classes of risk: Almer's exponential binomial and trinomial.

    P(N = k) = Σ weights · exp(-means) means^k / k!. The variance is the mean of the classes' means
    plus their variance.

    Parameters
    ----------
    weights
        The share of each class, as a list or along the dimension "component".
    means
        The expected number of claims in each class.

    Examples
    --------
    Almer's ordinary, poor and very bad drivers:

    >>> drivers = PoissonMixture([0.7675, 0.23, 0.0025], [0.1, 0.25, 2.0])
    >>> (1000 * drivers.pmf([0, 1, 2, 3])).values.round(2)
    array([873.93, 114.9 ,   9.75,   1.03])
    """

    _names = ("weights", "means")
    _term = Poisson(1)
    weights: xr.DataArray
    means: xr.DataArray

    def __init__(self, weights: Values, means: Values) -> None:
        shares = mixture_weights(weights)
        rates = per_term(means, "means", "finite and zero or more", shares)
        self._freeze(shares, rates, weights=shares, means=rates)


class NegativeBinomialMixture(_CountMixture):
    """Classes of risk, within each of which the Poisson rate is gamma distributed.

    Parameters
    ----------
    weights
        The share of each class, as a list or along the dimension "component".
    means
        The expected number of claims in each class.
    alpha
        The gamma shapes. One that has no components is shared by all the classes.

    Examples
    --------
    >>> float(NegativeBinomialMixture([0.5, 0.5], [1, 3], alpha=2).var())
    5.5
    """

    _names = ("weights", "means", "alpha")
    _term = NegativeBinomial(1, 1)
    weights: xr.DataArray
    means: xr.DataArray
    alpha: xr.DataArray

    def __init__(self, weights: Values, means: Values, alpha: Values) -> None:
        shares = mixture_weights(weights)
        rates = per_term(means, "means", "finite and zero or more", shares)
        shapes = per_term(alpha, "alpha", "positive and finite", shares)
        self._freeze(shares, rates, shapes, weights=shares, means=rates, alpha=shapes)
