"""The approximations to ultimate ruin beside the exact function."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from almer._core.errors import InputError, collected
from almer._core.labelled import Values, labelled, numbers, sample_dims
from almer.risk._ruin.formulas import METHODS, Inapplicable, require_classical
from almer.risk._ruin.surplus import Surplus
from almer.risk._ruin.surplus_methods import model_of, solve_reserve

_LEVELS = (0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001)


class RuinApproximations:
    """How far each bound and approximation is from the probability of ultimate ruin.

    Parameters
    ----------
    surplus
        A `Surplus`, whose parameters may be posterior draws.
    reserve
        The reserves to compare at. By default: 0, and round amounts at which ruin runs from 50% to
        0.1% in the median draw.
    methods
        By default all of `RuinApproximations.methods`.

    Examples
    --------
    >>> from almer import laws
    >>> table = RuinApproximations(Surplus(laws.Lomax(2.5, 1), loading=0.2))
    >>> table.not_applicable["lundberg_bound"]
    'the claims have a heavy tail, with no moment generating function'
    """

    methods = tuple(METHODS)

    def __init__(
        self, surplus: Surplus, reserve: Values | None = None, methods: Sequence[str] | None = None
    ) -> None:
        if not isinstance(surplus, Surplus):
            raise InputError(
                f"surplus must be a risk.Surplus, draw by draw; found {surplus!r:.60}."
            )
        require_classical(model_of(surplus), "The approximations do not apply")
        amounts = _round_reserves(surplus) if reserve is None else reserve
        domain = "finite and zero or more"
        at = labelled(pd.unique(numbers(amounts, "reserve", domain).ravel()), "reserve", domain)
        names = (
            list(METHODS) if methods is None else list(dict.fromkeys(map(str, np.ravel(methods))))
        )
        if not names:
            raise InputError("methods must name at least one method.")
        exact, self._reasons, found = surplus.ruin(at).drop_attrs(), {}, []
        for name in names:
            try:
                found.append(surplus.approximate(at, name))
            except Inapplicable as refusal:
                self._reasons[name] = refusal.reason
                found.append(exact * np.nan)
        ruin = xr.concat(found, pd.Index(names, name="approximation", dtype=object))
        error = ruin / exact.where(exact > 0) - 1
        self._results = xr.Dataset({"ruin": ruin, "exact": exact, "error": error})

    @property
    def results(self) -> xr.Dataset:
        """By draw: the `ruin` by each `approximation`, the `exact` one and the relative `error`."""
        return self._results.copy()

    @property
    def not_applicable(self) -> dict[str, str]:
        """The methods that give no number for this surplus, each with the reason."""
        return dict(self._reasons)

    def summary(self) -> pd.DataFrame:
        """Ruin averaged over the draws: a row for each reserve, and a column for each method."""
        means = self._results.mean(sample_dims(self._results["exact"]), skipna=False)
        order = list(map(str, means["exact"].dims))
        columns = {"exact": means["exact"]} | {
            name: means["ruin"].sel(approximation=name, drop=True)
            for name in means["approximation"].to_numpy()
            if name not in self._reasons
        }
        return xr.Dataset(columns).to_dataframe(order)[list(columns)]

    def __repr__(self) -> str:
        shown = self.summary().to_string(float_format="{:.4g}".format)
        reasons = [f"{name}: {reason}." for name, reason in self._reasons.items()]
        return "\n".join(["The probability of ultimate ruin", shown, *reasons])


def _round_reserves(surplus: Surplus) -> list[float]:
    with collected():  # These only choose where to look.
        levels, ever = xr.DataArray(list(_LEVELS)), xr.DataArray(np.inf)
        found = solve_reserve(model_of(surplus), False, levels, ever, 1e-2, 1)
    columns = found.to_numpy().reshape(-1, len(_LEVELS)).T
    medians = [np.median(column[column < np.inf]) for column in columns if column.min() < np.inf]
    return sorted({0.0, *(float(f"{median:.2g}") for median in medians)})
