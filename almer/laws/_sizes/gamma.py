"""The gamma law."""

import xarray as xr

from almer._core.labelled import Values
from almer.laws._law import COMPONENT, parameter
from almer.laws._sizes.gamma_family import GammaFamily


class Gamma(GammaFamily):
    """The gamma law, with density beta^alpha x^(alpha - 1) exp(-beta x) / Γ(alpha) on x > 0.

    The mean is alpha / beta and the variance alpha / beta².

    Parameters
    ----------
    alpha
        The shape.
    beta
        The rate, in the inverse of the unit of money.

    Examples
    --------
    >>> float(Gamma(alpha=2, beta=0.5).mean())
    4.0
    """

    _names = ("alpha", "beta")
    alpha: xr.DataArray
    beta: xr.DataArray

    def __init__(self, alpha: Values, beta: Values) -> None:
        shape = parameter(alpha, "alpha", "positive and finite")
        rate = parameter(beta, "beta", "positive and finite")
        terms = (array.expand_dims(COMPONENT) for array in (xr.DataArray(1.0), shape, rate))
        self._freeze(*terms, alpha=shape, beta=rate)
