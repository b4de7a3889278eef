"""Actual against expected, in bands of the rate that the tariff predicts."""

import numpy as np
import pandas as pd

from almer.inference._portfolio.rates import Rates, slices

_BANDS = 10
_DRAWS = 500


def actual_against_expected(rates: Rates, part: str) -> pd.DataFrame:
    """The `actual`, `expected` and predictive `sd` of claims or amounts, from low rates to high.

    Each band expects about the same number of claims. Amounts are expected for the claims that
    occurred, so that the mean claim is judged apart from the frequency.
    """
    data, some = rates.data, np.arange(0, rates.count, max(1, rates.count // _DRAWS))
    counts = part == "frequency"
    volume = data.by_cell(data.exposure if counts else data.claims)
    actual = data.by_cell(data.claims if counts else data.amount)
    rate, square = np.zeros((2, len(volume)))
    spread = rates.alpha if counts else rates.shape
    for block in slices(len(some), len(volume)):
        draws = rates.of(part, some[block])
        rate += draws.sum(0) / len(some)
        if spread is not None:
            square += (1 / spread[some[block]]) @ draws**2 / len(some)
    chance = volume * rate + data.squares * square if counts else volume * square
    order = np.argsort(rate, kind="stable")
    order = order[volume[order] > 0]
    claims = (volume * rate if counts else volume)[order]
    band = np.unique(
        (_BANDS * (claims.cumsum() - claims / 2) / claims.sum()).astype(int), return_inverse=True
    )[1]
    member = np.zeros((len(volume), band.max() + 1))
    member[order, band] = 1
    totals = np.vstack(
        [
            (rates.of(part, some[block]) * volume) @ member
            for block in slices(len(some), len(volume))
        ]
    )
    return pd.DataFrame(
        {
            "volume": volume @ member,
            "actual": actual @ member,
            "expected": totals.mean(0),
            "sd": np.sqrt(chance @ member + totals.var(0)),
        }
    )
