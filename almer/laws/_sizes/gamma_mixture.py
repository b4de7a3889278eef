"""Mixtures of gamma laws."""

import xarray as xr

from almer._core.labelled import Values
from almer.laws._mixing import mixture_weights, per_term
from almer.laws._sizes.gamma_family import GammaFamily


class GammaMixture(GammaFamily):
    """A mixture of gamma laws on x > 0, with mean Σ weights · alpha / beta.

    Parameters
    ----------
    weights
        The probability of each term, as a list or along the dimension "component".
    alpha, beta
        The shapes and rates. One that has no components is shared by all the terms.

    Examples
    --------
    >>> float(GammaMixture([0.5, 0.5], alpha=2, beta=[1, 0.25]).mean())
    5.0
    """

    _names = ("weights", "alpha", "beta")
    weights: xr.DataArray
    alpha: xr.DataArray
    beta: xr.DataArray

    def __init__(self, weights: Values, alpha: Values, beta: Values) -> None:
        shares = mixture_weights(weights)
        shapes = per_term(alpha, "alpha", "positive and finite", shares)
        rates = per_term(beta, "beta", "positive and finite", shares)
        self._freeze(shares, shapes, rates, weights=shares, alpha=shapes, beta=rates)
