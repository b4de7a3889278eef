"""The job of `almer predict`."""

from pathlib import Path

import pandas as pd

from almer._core.errors import InputError
from almer._core.files import check_outputs, staged
from almer.data._formats.source import Source
from almer.data._table import Table
from almer.inference import TariffFit, load
from almer.inference._tariff_fit import rates_of
from almer.report._sheets import write_csv
from almer.study._inputs import to_predict


def predictions(
    fit: TariffFit, rows: Table, keep: list[str], unit: str | None = None
) -> pd.DataFrame:
    """Each row's number in its file, the columns that were read, and its expected claims."""
    found = fit.predict(rows, exposure_unit=unit).add_prefix("expected_")
    shown = rows.frame[[*keep, *(name for name in rows.frame if name not in keep)]]
    table = pd.concat([shown, found], axis=1)
    table.insert(0, "row", table.index, allow_duplicates=True)
    return table


def carry_out(
    saved: Path, source: Source, out: Path, keep: list[str], unit: str | None
) -> tuple[int, bool]:
    """Return the number of rows written, and whether the fit had converged."""
    check_outputs(out.parent, [out.name], [saved, source.path])
    if not isinstance(fit := load(saved), TariffFit):
        raise InputError(f"{saved} is not a fitted tariff. Give the fit.nc of `almer tariff`.")
    blocks = (
        predictions(fit, rows, keep, unit) for rows in to_predict(source, rates_of(fit).data, keep)
    )
    with staged(out.parent) as scratch:
        written = write_csv(blocks, scratch / out.name)
    return written, fit.converged
