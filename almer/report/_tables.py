"""The report's tables, as text."""

from typing import NamedTuple

import pandas as pd

from almer._text import figure, percent
from almer.inference._outlook import RUIN_TARGET, Outlook
from almer.report._analysis import Analysis, Truth


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # The number of leading columns that hold words, not numbers.


def _between(lower: float, upper: float, digits: int = 4) -> str:
    return f"{figure(lower, digits)} to {figure(upper, digits)}"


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
        names.append(f"Reserve for {percent(RUIN_TARGET)} ruin")
        columns = {
            name.capitalize(): [
                o.mean,
                o.std,
                o.quantiles.loc[0.995, "predictive"],
                o.tvars.loc[0.995, "predictive"],
                o.ruin.reserve,
            ]
            for name, o in analysis.outlooks.items()
        }
    rows = [
        [name, *map(figure, values)] for name, *values in zip(names, *columns.values(), strict=True)
    ]
    return Grid(["Next year", *columns], rows)


def data(analysis: Analysis) -> Grid:
    read, used, rows = analysis.data.read, analysis.data.used, []
    for name in ["rows", "exposure", "claims", *["amount"] * bool(analysis.data.amount_column)]:
        aside = read[name] - used[name]
        values = (read[name], aside if aside > 1e-12 * read[name] else 0, used[name])
        rows.append([name.capitalize(), *(figure(value) for value in values)])
    return Grid(["", "Read", "Set aside", "Used"], rows)


def relativities(table: pd.DataFrame) -> Grid:
    """The rows of one factor, or of the base, with the parts side by side."""
    parts = list(table["part"].unique())
    rows = []
    for level, group in table.groupby("level", sort=False):
        first = group.iloc[0]
        row = [level or "Base", figure(first["exposure"]), f"{first['claims']:,}"]
        for one in group.itertuples():
            digits = 4 if not level else 3
            row.append(figure(one.median, digits))
            row.append(_between(one.lower, one.upper, digits) if one.sd else "base")
        rows.append(row)
    header = [name for part in parts for name in (part.capitalize(), "95% interval")]
    return Grid(["Level", "Exposure", "Claims", *header], rows)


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


def checks(analysis: Analysis) -> Grid:
    rows = [
        [
            check.subject,
            statistic.name,
            figure(float(statistic.observed.mean())),
            _between(*pd.Series(statistic.replicated).quantile([0.025, 0.975])),
            f"{statistic.p_value:.3f}",
            "fails" if statistic.fails else "passes",
        ]
        for check in analysis.checks
        for statistic in check.statistics
    ]
    return Grid(["", "Statistic", "Data", "95% of replicates", "p", ""], rows, 2)


def _beside(name: str, labels: list[str], table: pd.DataFrame) -> Grid:
    # Next to the largest figure, a premium of a millionth is noise.
    table = table.where(table > 1e-6 * table["predictive"].max(), 0.0)
    rows = [
        [label, figure(row.predictive), figure(row.plug_in), _between(row.lower, row.upper)]
        for label, row in zip(labels, table.itertuples(), strict=True)
    ]
    return Grid([name, "Predictive", "Estimates taken as true", "95% of the draws"], rows)


def totals(outlook: Outlook) -> list[Grid]:
    """Quantiles with their approximations, tail values, and stop-loss premiums."""
    levels = [percent(level, 4) for level in outlook.quantiles.index]
    quantiles = _beside("Quantile", levels, outlook.quantiles)
    quantiles.header.extend(["Normal", "Normal power"])
    for row, values in zip(quantiles.rows, outlook.quantiles.itertuples(), strict=True):
        row += [figure(values.normal), figure(values.normal_power)]
    priorities = [figure(priority) for priority in outlook.stop_losses.index]
    return [
        quantiles,
        _beside("TVaR", levels[1:], outlook.tvars.iloc[1:]),
        _beside("Stop-loss premium above", priorities, outlook.stop_losses),
    ]


def ruin(analysis: Analysis) -> Grid:
    rows = [
        [
            name.capitalize(),
            figure(outlook.ruin.premium),
            percent(outlook.ruin.floor),
            figure(outlook.ruin.reserve),
            figure(outlook.ruin.reserve_plug_in),
            _between(outlook.ruin.reserve_lower, outlook.ruin.reserve_upper),
        ]
        for name, outlook in analysis.outlooks.items()
    ]
    reserve = f"Reserve for {percent(RUIN_TARGET)}"
    return Grid(
        ["", "Premium", "Floor", reserve, "Estimates taken as true", "95% of the draws"], rows
    )


def diagnostics(analysis: Analysis) -> Grid:
    rows = [
        [
            name,
            " × ".join(f"{fit._posterior.sizes[dim]:,}" for dim in ("chain", "draw")),
            f"{fit._mixing['r_hat'].max():.3f}",
            f"{fit._mixing['ess_bulk'].min():,.0f}",
            f"{fit._mixing['ess_tail'].min():,.0f}",
            f"{fit._divergences:,}",
            "converged" if fit.converged else "NOT converged",
        ]
        for name, fit in analysis.fits.items()
    ]
    header = ["", "Draws", "Largest R-hat", "Least bulk ESS", "Least tail ESS", "Divergences", ""]
    return Grid(header, rows)


def priors(analysis: Analysis) -> Grid:
    """The priors of the variables that were fitted."""
    in_force = analysis.tariff._model.priors | (
        analysis.sizes._model.priors if analysis.sizes else {}
    )
    fitted = {name for fit in analysis.fits.values() for name in fit._posterior}
    rows = []
    for name, prior in in_force.items():
        if name.replace("_effects", "_intercept") in fitted:
            dist = prior.pop("dist")
            rows.append([name, f"{dist}({', '.join(f'{k}={v:g}' for k, v in prior.items())})"])
    return Grid(["Variable", "Prior"], rows, 2)
