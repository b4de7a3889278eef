"""The tables of the tariff report."""

import math

import pandas as pd

from almer._core.text import counted, figure, percent, rounded
from almer.data._account import Account
from almer.report._tariff.analysis import Analysis, Truth
from almer.report._tariff.capital import Sensitivity, standard_formula
from almer.report._tariff.next_year import CAPITAL_LEVEL, NextYear
from almer.report._tariff.structure import PARTS
from almer.report._text_tables import Grid, between


def key_figures(analysis: Analysis) -> list[tuple[str, str, str]]:
    """Each one's name, value and explanation."""
    (frequency, *premium), data = analysis.averages, analysis.data
    unit = f"unit of {data.exposure_column}"
    unit = unit if data.exposure_unit in (None, "other") else "year insured"
    found = [("Claim frequency", rounded(frequency), f"per {unit}")]
    if premium:
        found.insert(0, ("Pure premium", rounded(premium[0], digits=4), f"per {unit}, on average"))
        found.append(("Mean claim", rounded(premium[0] / frequency, digits=4), "on average"))
    found.append(("Balance", f"{analysis.basis['balance']:.1%}", "fitted over actual total"))
    if (numbers := analysis.claim_numbers) is not None:
        found.append(("Expected claims", rounded(numbers.mean(), digits=4), "next year"))
        found.append(("99.5% VaR", figure(numbers.ppf(0.995)), "claims next year"))
    if gross := analysis.next_year.get("gross"):
        errors = gross.sampling_errors
        steady = ", with no yearly variation" * (not gross.variance_shares["yearly"])
        capital = rounded(gross.capital, errors["var"])
        found.append(("Expected cost", rounded(gross.mean, errors["mean"]), "next year"))
        found.append(("One-year capital", capital, f"99.5% VaR less the mean{steady}"))
    return found


def headline(analysis: Analysis) -> Grid:
    """Next year's total, gross and net."""
    names = ["Expected cost", "Standard deviation", "99.5% VaR", "99.5% TVaR", "One-year capital"]
    columns = {}
    for name, own in analysis.next_year.items():
        errors, tvar = own.sampling_errors, own.tvars.loc[CAPITAL_LEVEL, "predictive"]
        tail = (rounded(value, errors["var"]) for value in (own.var, tvar, own.capital))
        columns[name.capitalize()] = [rounded(own.mean, errors["mean"]), rounded(own.std), *tail]
    return Grid(["Next year", *columns], [*map(list, zip(names, *columns.values(), strict=True))])


def capitals(analysis: Analysis) -> Grid:
    """The gross capital as fitted, under other yearly variations, and by the standard formula."""
    gross = analysis.next_year["gross"]
    premium, error = analysis.ruin["gross"].premium, gross.sampling_errors["var"]
    cases = {"As fitted": gross.capital} if gross.variance_shares["yearly"] else {}
    for variation, amount in analysis.by_variation.items():
        cases[f"Yearly variation of {percent(variation)}"] = amount
    for line, _, capital in standard_formula(premium):
        cases[f"Solvency II, {line}"] = capital
    rows = [
        [name, rounded(amount, max(error, amount / 500)), f"{amount / premium:.1%}"]
        for name, amount in cases.items()
    ]
    return Grid(["", "Gross capital", "Of the premium"], rows)


def sensitivity(found: Sensitivity, basis: NextYear) -> Grid:
    errors = basis.sampling_errors
    names = {"mean": "Expected cost", "var": "99.5% VaR", "capital": "One-year capital"}
    rows = [
        [name, *(rounded(x, errors.get(key, errors["var"]) / 3) for x in found.figures[key])]
        for key, name in names.items()
    ]
    return Grid(["", "Weaker priors", "As fitted", "Stronger priors"], rows)


def claims(account: Account) -> Grid:
    """The rows and the amount of a file of claims, from what was read to what was used."""
    rows = [["Read", figure(account.rows), figure(account.amount)]]
    for entry in account.set_aside:
        amount = f"{'−' if entry['amount'] > 0 else '+'}{figure(abs(entry['amount']))}"
        rows.append(
            [entry["rule"].capitalize(), f"−{entry['rows']:,}", amount * bool(entry["amount"])]
        )
    return Grid([account.source, "Rows", "Amount"], [*rows, ["Used", *map(figure, account.left)]])


def data(analysis: Analysis) -> Grid:
    """What was read, what each rule took off or added, and what was used."""
    own = analysis.data
    names = ["rows", "exposure", "claims", *["amount"] * bool(own.amount_column)]
    rows = [
        [
            "Read" + ", with those claims" * analysis.is_joined,
            *(figure(own.read[name]) for name in names),
        ]
    ]
    for entry in own.ledger:
        label = f"{entry['rule'].capitalize()}, in {counted(entry['rows_affected'], 'row')}"
        signed = (f"{'−' if entry[n] > 0 else '+'}{figure(abs(entry[n]))}" for n in names)
        rows.append([label, *(text if text[1:] != "0" else "" for text in signed)])
    rows.append(["Used", *(figure(own.used[name]) for name in names)])
    if own.exposure_unit not in (None, "other"):
        names[1] += " in years"
    return Grid([analysis.source, *map(str.capitalize, names)], rows)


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
    header = [name for part in parts for name in (PARTS[part], "95% interval")]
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


def _beside(name: str, labels: list[str], table: pd.DataFrame, error: float = 0.0) -> Grid:
    # Next to the largest figure, a premium of a ten-thousandth is noise.
    table = table.where(table > 1e-4 * table["predictive"].max(), 0.0)
    rows = []
    for label, row in zip(
        labels, table[["predictive", "plug_in", "lower", "upper"]].to_numpy(), strict=True
    ):
        predictive, plug_in, lower, upper = (rounded(x, error, 2) for x in row)
        rows.append([label, predictive, plug_in, f"{lower} to {upper}"])
    return Grid([name, "Predictive", "Estimates taken as true", "95% of the draws"], rows)


def totals(basis: NextYear) -> list[Grid]:
    """Quantiles with their approximations, tail values, and stop-loss premiums."""
    levels, error = (
        [percent(level, 4) for level in basis.quantiles.index],
        basis.sampling_errors["var"],
    )
    quantiles = _beside("VaR", levels, basis.quantiles, error)
    quantiles.header.extend(["Normal", "Normal power"])
    for row, own in zip(quantiles.rows, basis.quantiles.itertuples(), strict=True):
        row += [
            rounded(x, error) if x < math.inf else "none" for x in (own.normal, own.normal_power)
        ]
    priorities = [figure(priority) for priority in basis.stop_losses.index]
    return [
        quantiles,
        _beside("TVaR", levels[1:], basis.tvars.iloc[1:], error),
        _beside("Stop-loss premium above", priorities, basis.stop_losses),
    ]
