"""What a new tariff would do to the premiums that are charged now."""

import itertools

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import single
from almer._core.text import counted
from almer.data._table import Table
from almer.inference import TariffFit
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of

_EDGES = (-0.5, -0.25, -0.1, -0.05, 0.05, 0.1, 0.25, 0.5)


class Impact:
    """The change from each row's current premium to the one that a fit gives it.

    Parameters
    ----------
    fit
        A tariff with amounts.
    frame, premium
        The rows, and the column with what each pays now for its exposure. Rows without exposure or
        without a premium are left out, with a warning.
    loading
        The margin of the new premiums over the expected amounts. By default it is the one that
        keeps the total premium as it is, and the attribute `loading` then says what that is.
    """

    def __init__(
        self, fit: TariffFit, frame: pd.DataFrame, premium: str, loading: float | None = None
    ) -> None:
        if not isinstance(fit, TariffFit) or spec_of(fit).severity is None:
            raise InputError("A premium needs a fit of models.Tariff that has amounts.")
        if loading is not None:
            single(loading, "loading", "finite and above -1")
        table, data = Table.of(frame), rates_of(fit).data
        current = table.amounts(premium, optional=True)
        exposure = table.amounts(data.exposure_column)
        if not (kept := (current > 0) & (exposure > 0)).any():
            raise InputError(f"No row of {table.source} has both exposure and a premium.")
        if not kept.all():
            warn(
                f"Left out of the impact: {counted((~kept).sum(), 'row')} without exposure or "
                f"a premium ({table.rows(~kept)} of {table.source}).",
                DataWarning,
            )
        shown = table.frame[kept]
        # The new premium is next year's, whichever year a row is from.
        year = (
            [table.column(data.year_column).name]
            if data.year_column and table.has(data.year_column)
            else []
        )
        rows = Table(shown.drop(columns=year), table.source)
        expected = rates_of(fit).means(rows)[1]
        self.loading = float(
            current[kept].sum() / expected.sum() - 1 if loading is None else loading
        )
        new = expected * (1 + self.loading)
        self._levels = pd.DataFrame(
            {name: rows.column(name) for name in data.rating_factors}, shown.index
        )
        columns = {"exposure": exposure[kept], "current": current[kept], "new": new}
        self._rows = pd.DataFrame(columns | {"change": new / current[kept] - 1}, shown.index)

    def changes(self) -> pd.DataFrame:
        """Each row's `exposure`, its `current` and `new` premium, and the relative `change`."""
        return self._rows.copy()

    def distribution(self) -> pd.DataFrame:
        """By size of the change: the `rows`, their `share` of the exposure, and their premiums."""
        names = [f"{edge:+.0%}" for edge in _EDGES]
        middle = [f"{low} to {high}" for low, high in itertools.pairwise(names)]
        index = pd.Index([f"below {names[0]}", *middle, f"above {names[-1]}"], name="change")
        band = np.searchsorted(_EDGES, self._rows["change"])
        exposure, current, new = (
            np.bincount(band, self._rows[n], len(index)) for n in ("exposure", "current", "new")
        )
        columns = {
            "rows": np.bincount(band, minlength=len(index)),
            "share": exposure / exposure.sum(),
        }
        return pd.DataFrame(columns | {"current": current, "new": new}, index)

    def movers(self, count: int = 10) -> pd.DataFrame:
        """The `count` largest rises and the `count` largest falls, after their rows' factors."""
        single(count, "count", "a whole number, zero or more")
        change = self._rows["change"].to_numpy()
        order, count = np.argsort(-change, kind="stable"), int(count)
        chosen = np.r_[
            order[change[order] > 0][:count], order[change[order] < 0][::-1][:count][::-1]
        ]
        levels = self._levels.rename(columns={name: f"{name} (factor)" for name in self._rows})
        return pd.concat([levels.iloc[chosen], self._rows.iloc[chosen]], axis=1)

    def __repr__(self) -> str:
        return str(self.distribution().to_string(float_format="{:,.3f}".format))
