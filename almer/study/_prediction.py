"""The job of `almer predict`."""

from pathlib import Path

import pandas as pd

from almer._core.errors import AccuracyWarning, DataWarning, InputError, warn
from almer._core.files import check_outputs, staged
from almer.data._formats.source import Source
from almer.data._table import Table
from almer.inference import TariffFit, load
from almer.inference._tariff_fit import rates_of, with_prognosis
from almer.report._sheets import write_csv
from almer.report._tariff.capital import FEW_YEARS
from almer.report._tariff.concerns import APPROXIMATE, imbalance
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
    saved: Path,
    source: Source,
    out: Path,
    keep: list[str],
    unit: str | None,
    trends: dict[str, float],
) -> tuple[int, bool]:
    """Return the number of rows written, and whether the fit had converged."""
    check_outputs(out.parent, [out.name], [saved, source.path])
    if not isinstance(fit := load(saved), TariffFit):
        raise InputError(f"{saved} is not a fitted tariff. Give the fit.nc of `almer tariff`.")
    if fault := imbalance(fit):
        warn(fault, DataWarning)
    _check_trends(fit, trends)
    if fit.method != "nuts":
        warn(APPROXIMATE, AccuracyWarning)
    fit = with_prognosis(fit, trends)
    blocks = (
        predictions(fit, rows, keep, unit) for rows in to_predict(source, rates_of(fit).data, keep)
    )
    with staged(out.parent) as scratch:
        written = write_csv(blocks, scratch / out.name)
    return written, fit.converged


def question_trends(trends: dict[str, float]) -> None:
    for name, value in trends.items():
        if value >= 1:
            warn(
                f"A {name.replace('_', ' ')} of {value:g} is {value:+.0%} a year. For {value:g}%, "
                f"give {value / 100:g}.",
                DataWarning,
            )


def _check_trends(fit: TariffFit, trends: dict[str, float]) -> None:
    """A saved fit has its own trend, whichever the run chose for its rate table."""
    data, parts = rates_of(fit).data, rates_of(fit).coefficients
    for name in trends:
        if name.partition("_")[0] not in parts:
            raise InputError("The tariff has no amounts, so it takes no --severity-trend.")
    question_trends(trends)
    if data.year_column is not None and len(data.levels[-1]) < FEW_YEARS and not trends:
        warn(
            f"Rows after {data.levels[-1][-1]}, or without a year, get the trend that was fitted "
            f"to only {len(data.levels[-1])} years. To choose it, give --frequency-trend and "
            "--severity-trend.",
            DataWarning,
        )
