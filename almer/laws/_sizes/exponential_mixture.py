"""Mixtures of exponential laws: Almer's exponential polynomials."""

import numpy as np
import xarray as xr

from almer._core.labelled import Values
from almer.laws._law import COMPONENT
from almer.laws._mixing import mixture_weights, per_term
from almer.laws._sizes.gamma_family import GammaFamily


class ExponentialMixture(GammaFamily):
    """The law with survival function Σ weights · exp(-rates · x) on x > 0.

    The moment of order n is n! Σ weights / rates^n.

    Parameters
    ----------
    weights
        The probability of each term, as a list or along the dimension "component".
    rates
        The inverse of each term's mean claim.

    Examples
    --------
    Almer's curve for motor claims:

    >>> curve = ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> round(float(curve.mean()), 5)
    0.93417
    """

    _names = ("weights", "rates")
    weights: xr.DataArray
    rates: xr.DataArray

    def __init__(self, weights: Values, rates: Values) -> None:
        shares = mixture_weights(weights)
        betas = per_term(rates, "rates", "positive and finite", shares)
        shapes = xr.DataArray(np.ones(shares.sizes[COMPONENT]), dims=COMPONENT)
        self._freeze(shares, shapes, betas, weights=shares, rates=betas)
