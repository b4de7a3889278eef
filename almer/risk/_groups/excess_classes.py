"""Almer's coefficient v, overall and by class of amount."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import InputError
from almer._core.labelled import Floats, numbers
from almer._core.text import figure
from almer.laws import SizeLaw
from almer.laws._cumulants import times
from almer.laws._plain import plain
from almer.laws._sizes.base import offset_band, size_law


def excess_classes(size: SizeLaw, edges: ArrayLike = ()) -> xr.Dataset:
    """The claims in each class of amount, and in "all" together.

    The classes run from 0 to the first of the rising `edges`, and on from the last without end.

    Returns
    -------
    The class's `share` of the claims, its `mean` claim, and v = √E[X²] / E[X]. A risk premium
    from n such claims has the relative error v / √n. An empty class has NaN for the last two.

    Examples
    --------
    >>> from almer import laws
    >>> curve = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> excess_classes(curve, [1, 20]).v.round(2).values
    array([1.34, 1.42, 1.12, 4.49])
    """
    cuts = numbers(np.ravel(edges), "edges", "positive and finite")
    if (np.diff(cuts) <= 0).any():
        raise InputError("The classes' edges must rise.")
    lows, highs = np.r_[0, cuts], np.r_[cuts, np.inf]
    names = [
        f"{figure(a)}–{figure(b) if b < np.inf else ''}" for a, b in zip(lows, highs, strict=True)
    ]
    keep = slice(0 if len(cuts) else 1, None)
    index = pd.Index([*names, "all"][keep], name="amounts")
    low, high = (
        xr.DataArray(np.r_[a, end][keep], [index]) for a, end in ((lows, 0), (highs, np.inf))
    )

    def partial(order: int) -> xr.DataArray:
        def kernel(a: Floats, b: Floats, *p: Floats) -> Floats:
            if not order:
                return plain(size).between(np.where(a > 0, a, -1), b, *p)
            band = offset_band(order, a, lambda j: plain(size).band(j, a, b, *p))
            return np.asarray(
                band + a**order * plain(size).sf(a, *p) - times(b**order, plain(size).sf(b, *p))
            )

        return plain(size_law(size)).apply(kernel, low, high)

    share, first, second = map(partial, range(3))
    first = first.where(share > 0)
    v = ((second / first).clip(0) * (share / first).clip(0)) ** 0.5
    return xr.Dataset(
        {"share": share, "mean": first / share, "v": v.where(second < np.inf, np.inf)}
    )
