"""The job of `almer predict`."""

from pathlib import Path

import pandas as pd

from almer._errors import InputError
from almer._files import check_outputs, staged
from almer._tariff_inputs import rows_to_predict
from almer.data._csv import check_decimal
from almer.data._table import Table
from almer.inference import TariffFit, load
from almer.report._sheets import write_csv

_AT_ONCE = 200_000


def predictions(fit: TariffFit, rows: Table, keep: list[str]) -> pd.DataFrame:
    """Each row's number in its file, the columns that were read, and its expected claims."""
    found = fit.predict(rows).add_prefix("expected_")
    shown = rows.frame[[*keep, *(name for name in rows.frame if name not in keep)]]
    table = pd.concat([shown, found], axis=1)
    table.insert(0, "row", table.index, allow_duplicates=True)
    return table


def carry_out(
    saved: Path, file: Path, out: Path, keep: list[str], decimal: str | None
) -> tuple[int, bool]:
    """Return the number of rows written, and whether the fit had converged."""
    check_decimal(decimal)
    check_outputs(out.parent, [out.name], [saved, file])
    if not isinstance(fit := load(saved), TariffFit):
        raise InputError(f"{saved} is not a fitted tariff. Give the fit.nc of `almer tariff`.")
    rows = rows_to_predict(file, fit._rates.data, keep, decimal)
    with staged(out.parent) as scratch:
        for start in range(0, len(rows), _AT_ONCE):
            some = Table(rows.frame.iloc[start : start + _AT_ONCE], rows.source)
            write_csv(predictions(fit, some, keep), scratch / out.name, append=start > 0)
    return len(rows), fit.converged
