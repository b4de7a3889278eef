"""Quantiles of a total from its first moments, to set beside the exact ones."""

import xarray as xr
from scipy import special

from almer.risk._aggregate import Aggregate, PredictiveAggregate

# The Finnish study of the normal-power formula found it doubtful above this skewness.
DOUBTFUL_SKEWNESS = 1.5


def normal(total: Aggregate | PredictiveAggregate, q: float) -> xr.DataArray:
    """The quantile of the normal law with the total's mean and variance."""
    return total.mean() + float(special.ndtri(q)) * total.std()


def normal_power(total: Aggregate | PredictiveAggregate, q: float) -> xr.DataArray:
    """The normal quantile, corrected for skewness."""
    y = float(special.ndtri(q))
    return normal(total, q) + total.std() * total.skewness() * (y * y - 1) / 6
