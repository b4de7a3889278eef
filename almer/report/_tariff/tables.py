"""The tables of the tariff report."""

import math

import pandas as pd

from almer._core.text import counted, figure, percent
from almer.report._tariff.analysis import Analysis, Truth
from almer.report._tariff.next_year import NextYear
from almer.report._tariff.next_year_ruin import RUIN_TARGET
from almer.report._tariff.ruin import WHEN
from almer.report._text_tables import Grid, between


def headline(analysis: Analysis) -> Grid:
    names = ["Expected", "Standard deviation", "99.5% quantile", "99.5% TVaR"]
    if (numbers := analysis.claim_numbers) is not None:
        columns = {
            "Number of claims": [
                numbers.mean(),
                numbers.std(),
                numbers.ppf(0.995),
                numbers.tvar(0.995),
            ]
        }
    else:
        names += [f"Reserve for {percent(RUIN_TARGET)} ruin {when}" for when in WHEN.values()]
        columns = {
            name.capitalize(): [
                o.mean,
                o.std,
                o.quantiles.loc[0.995, "predictive"],
                o.tvars.loc[0.995, "predictive"],
                *o.ruin.reserves["predictive"],
            ]
            for name, o in analysis.next_year.items()
        }
    rows = [
        [name, *map(figure, values)] for name, *values in zip(names, *columns.values(), strict=True)
    ]
    return Grid(["Next year", *columns], rows)


def data(analysis: Analysis) -> Grid:
    """What was read, what each rule took off or added, and what was used."""
    own = analysis.data
    names = ["rows", "exposure", "claims", *["amount"] * bool(own.amount_column)]
    rows = [["Read", *(figure(own.read[name]) for name in names)]]
    for entry in own.ledger:
        label = f"{entry['rule'].capitalize()}, in {counted(entry['rows_affected'], 'row')}"
        signed = (f"{'−' if entry[n] > 0 else '+'}{figure(abs(entry[n]))}" for n in names)
        rows.append([label, *(text if text[1:] != "0" else "" for text in signed)])
    rows.append(["Used", *(figure(own.used[name]) for name in names)])
    if own.exposure_unit not in (None, "other"):
        names[1] += " in years"
    return Grid(["", *map(str.capitalize, names)], rows)


def relativities(table: pd.DataFrame) -> Grid:
    """The rows of one factor, or of the base, with the parts side by side."""
    parts = list(table["part"].unique())
    rows = []
    for level, group in table.groupby("level", sort=False):
        first = group.iloc[0]
        row = [level or "Base", figure(first["exposure"]), figure(first["claims"])]
        for one in group.itertuples():
            digits = 4 if not level else 3
            row.append(figure(one.median, digits))
            row.append(
                between(one.lower, one.upper, digits)
                if one.sd
                else "fixed"
                if one.median != 1
                else "base"
            )
        rows.append(row)
    header = [name for part in parts for name in (part.capitalize(), "95% interval")]
    return Grid(["Level", "Exposure", "Claims", *header], rows)


def classical(table: pd.DataFrame) -> Grid:
    """The rows of one factor by the one-way margins and by balayage, beside the posterior."""
    rows = [
        [
            level,
            *(figure(x, 3) for x in group[["one_way", "relativity", "median"]].to_numpy().ravel()),
        ]
        for level, group in table.groupby("level", sort=False)
    ]
    names = [f"{part.capitalize()}: one-way" for part in table["part"].unique()]
    return Grid(["Level", *(n for name in names for n in (name, "balayage", "posterior"))], rows)


def truth(analysis: Analysis, known: Truth) -> Grid:
    table = analysis.relativities.merge(known.relativities).query("sd > 0")
    rows = []
    for (factor, level), group in table.groupby(["factor", "level"], sort=False):
        row = [f"{factor} {level}".strip()]
        for one in group.itertuples():
            estimate, lower, upper, true = (
                f"{x:.2f}" if level else figure(x, 3)
                for x in (one.median, one.lower, one.upper, one.truth)
            )
            row += [f"{estimate} ({lower}-{upper})", true]
        rows.append(row)
    return Grid(["", "Frequency (95%)", "true", "Severity (95%)", "true"], rows)


def _beside(name: str, labels: list[str], table: pd.DataFrame) -> Grid:
    # Next to the largest figure, a premium of a millionth is noise.
    table = table.where(table > 1e-6 * table["predictive"].max(), 0.0)
    rows = [
        [label, figure(row.predictive), figure(row.plug_in), between(row.lower, row.upper)]
        for label, row in zip(labels, table.itertuples(), strict=True)
    ]
    return Grid([name, "Predictive", "Estimates taken as true", "95% of the draws"], rows)


def totals(basis: NextYear) -> list[Grid]:
    """Quantiles with their approximations, tail values, and stop-loss premiums."""
    levels = [percent(level, 4) for level in basis.quantiles.index]
    quantiles = _beside("Quantile", levels, basis.quantiles)
    quantiles.header.extend(["Normal", "Normal power"])
    for row, values in zip(quantiles.rows, basis.quantiles.itertuples(), strict=True):
        row += [figure(x) if x < math.inf else "none" for x in (values.normal, values.normal_power)]
    priorities = [figure(priority) for priority in basis.stop_losses.index]
    return [
        quantiles,
        _beside("TVaR", levels[1:], basis.tvars.iloc[1:]),
        _beside("Stop-loss premium above", priorities, basis.stop_losses),
    ]
