"""Claims that have a bound: a sum insured, of which they are shares, or a largest amount."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, check_pairing, numbers, single
from almer._core.text import counted, figure, percent
from almer.data._amounts import Amounts, for_each_claim, individual
from almer.data._origin import labels_of

_ROUNDING = 1e-4  # A total loss may have been rounded, and its sum insured not.


def recorded(
    amounts: ArrayLike,
    threshold: ArrayLike | None,
    limit: ArrayLike | None,
    sum_insured: ArrayLike | None,
    largest: float | None = None,
) -> tuple[Amounts, int]:
    """As `individual`, but in shares of any sums insured. A total loss is censored at 1."""
    if largest is not None:
        if sum_insured is not None:
            raise InputError("A sum insured is the largest possible claim. Give only one of them.")
        return _bounded(amounts, threshold, limit, single(largest, "largest", "positive"))
    if sum_insured is None:
        return individual(amounts, threshold, limit)
    values, floors, tops = for_each_claim(amounts, threshold, limit)
    sums = numbers(sum_insured, "sum_insured", "positive and finite")
    if sums.ndim and sums.shape != values.shape:
        raise InputError(
            f"sum_insured must be a single number, or one for each of the {len(values):,} claims; "
            f"found {sums.size:,}."
        )
    check_pairing(amounts=amounts, threshold=threshold, limit=limit, sum_insured=sum_insured)
    individual(amounts, threshold, limit)  # So that any error speaks of the amounts as given.
    shares = np.where(np.abs(values / sums - 1) < _ROUNDING, 1, values / sums)
    if (above := np.count_nonzero(shares > 1)) > len(values) / 2:
        raise InputError(
            f"{above:,} of the {len(values):,} claims exceed their sum insured. Give both in the "
            "same unit of money."
        )
    if void := np.count_nonzero((floors >= sums) & (values > 0)):
        raise InputError(f"For {counted(void, 'claim')}, the threshold reaches the sum insured.")
    if (shares[shares > 0] >= 1).all():
        raise InputError("Every claim is a total loss, so there is no curve to fit.")
    lower, nearly = np.histogram(shares[shares < 1], [0.96, 0.98, 1])[0]
    if nearly >= 10 + 3 * lower:
        warn(
            f"{nearly:,} claims fall short of their sum insured by under 2%, and count as partial "
            "losses. If they are total losses less a deductible, add that back.",
            DataWarning,
        )
    if above:
        warn(
            f"Taken as total losses: {counted(above, 'claim')} above the sum insured.", DataWarning
        )
    data, dropped = individual(
        pd.Series(shares, labels_of(amounts)), floors / sums, np.minimum(tops / sums, 1)
    )
    _check_sizes(shares, floors / sums, tops / sums, sums + 0 * values)
    return replace(data, degrees=True), dropped


def _bounded(
    amounts: ArrayLike, threshold: ArrayLike | None, limit: ArrayLike | None, largest: float
) -> tuple[Amounts, int]:
    """A claim of the largest possible amount is censored there."""
    values, _, tops = for_each_claim(amounts, threshold, limit)
    if above := np.count_nonzero(values > largest * (1 + 1e-6)):
        raise InputError(
            f"The largest possible claim is given as {largest:g}, but it is exceeded by "
            f"{counted(above, 'claim')}, of up to {values.max():g}. Raise it, or cut the claims."
        )
    data, dropped = individual(amounts, threshold, np.minimum(tops, largest))
    return replace(data, top=largest), dropped


def _check_sizes(shares: Floats, floors: Floats, tops: Floats, sums: Floats) -> None:
    """Warn if small and large risks differ, over the degrees that nearly all covers can show."""
    low, high = np.quantile(floors, 0.9), min(np.quantile(tops, 0.1, method="lower"), 1)
    alike = (floors <= low) & (tops >= high) & (shares > low)
    middle = np.median(sums[alike]) if alike.any() else 0
    halves = [np.minimum(shares[alike & own], high) for own in (sums <= middle, sums > middle)]
    if min(map(len, halves)) < 30:
        return
    small, large = (own.mean() for own in halves)
    error = sum(own.var() / len(own) for own in halves) ** 0.5
    if abs(small - large) > max(3 * error, 0.3 * max(small, large)):
        warn(
            f"The mean degree of damage is {percent(small, 2)} for sums insured up to "
            f"{figure(middle, 3)}, and {percent(large, 2)} for larger ones. One curve does not "
            "suit both, so fit each band of sums insured by itself.",
            DataWarning,
        )
