"""The analyses around a tariff, in words and tables."""

import math

import pandas as pd

from almer._core.text import figure, listed, percent
from almer.inference import ExcessAnalysis
from almer.report._text_tables import Grid, between
from almer.validation import Holdout, Impact, TwoWayMargins

PARTS = {"frequency": "Frequency", "severity": "Mean claim", "premium": "Pure premium"}


def _number(value: float, digits: int = 3) -> str:
    return "-" if math.isnan(value) else figure(value, digits)


def _p(value: float) -> str:
    return "-" if math.isnan(value) else "below 0.0001" if value < 1e-4 else f"{value:.2g}"


def _change(share: float) -> str:
    return f"{share:+.1%}"


def chi_square(table: pd.DataFrame) -> Grid:
    rows = [
        [
            PARTS[r.Index],
            _number(r.chi_square),
            f"{r.freedom:,}",
            _number(r.ratio),
            _number(r.v),
            _p(r.p_value),
        ]
        for r in table.itertuples()
    ]
    return Grid(["", "χ²", "Degrees of freedom", "Ratio", "v", "p"], rows)


def cycles(table: pd.DataFrame) -> Grid:
    """The first cycles of the last part, for the factors of few levels."""
    own = table[(table["part"] == table["part"].iloc[-1]) & (table["cycle"] <= 5)]
    own = own[own.groupby(["factor", "cycle"])["level"].transform("size") <= 30]
    rows = [
        [f"{factor} {level}".strip(), *(figure(value) for value in group["relativity"])]
        for (factor, level), group in own.groupby(["factor", "level"], sort=False)
    ]
    return Grid([PARTS[own["part"].iloc[0]], *(f"Cycle {k}" for k in own["cycle"].unique())], rows)


def margins(test: TwoWayMargins) -> Grid:
    rows = [
        [
            f"{r.first} × {r.second}",
            PARTS[r.part],
            figure(r.chi_square, 3),
            f"{r.freedom:,}",
            _p(r.p_value),
            "departs" * r.found,
        ]
        for r in test.summary().itertuples()
    ]
    return Grid(["Margins", "", "χ²", "Degrees of freedom", "p", ""], rows, 2)


def credibility(table: pd.DataFrame) -> Grid:
    rows = [
        [
            factor,
            PARTS[part],
            f"{len(own):,}",
            percent(own["spread"].iloc[0], 2),
            *(percent(share, 2) for share in own["credibility"].quantile([0, 0.5, 1])),
        ]
        for (factor, part), own in table.groupby(["factor", "part"], sort=False)
    ]
    header = ["Pooled", "", "Levels", "Spread", "Least credibility", "Median", "Most"]
    return Grid(header, rows, 2)


def prognosis(table: pd.DataFrame) -> Grid:
    rows = []
    for part, own in table.groupby("part", sort=False):
        row = [PARTS[part]]
        for r, write in zip(own.itertuples(), (_change, "{:.1%}".format), strict=False):
            row.append(f"{write(r.median)} ({write(r.lower)} to {write(r.upper)})")
        last = own.iloc[-1]
        median, lower, upper = (_change(last[name] - 1) for name in ("median", "lower", "upper"))
        rows.append([*row, f"{median} ({lower} to {upper})"])
    return Grid(
        ["", "Trend a year (95%)", "Yearly variation (95%)", "Next year on last (95%)"], rows
    )


def classes(analysis: ExcessAnalysis) -> list[Grid]:
    sums = [
        [str(name).capitalize(), figure(claims), figure(amount), percent(share)]
        for name, claims, amount, share in analysis.classes().itertuples()
    ]
    table = analysis.relativities().query("part == 'premium'")
    table = table[table.groupby(["class", "factor"])["level"].transform("size") <= 30]
    rows = [
        [
            f"{factor} {level}".strip(),
            *(
                f"{figure(r.median, 3)} ({between(r.lower, r.upper, 3)})" if r.sd else "1"
                for r in own.itertuples()
            ),
        ]
        for (factor, level), own in table.groupby(["factor", "level"], sort=False)
    ]
    names = [name.capitalize() for name in table["class"].unique()]
    return [
        Grid(["Class", "Claims", "Amount", "Share"], sums),
        Grid(["Pure premium (95%)", *names], rows),
    ]


def corrections(table: pd.DataFrame) -> list[Grid]:
    table = table[table.groupby(["part", "factor"])["level"].transform("size") <= 30]
    header = ["Actual", "Expected", "Ratio", "Correction", "95% interval", "Credibility"]
    return [
        Grid(
            [part.capitalize(), *header],
            [
                [
                    f"{r.factor} {r.level}".strip(),
                    figure(r.actual),
                    figure(r.expected),
                    f"{r.ratio:.3f}",
                    f"{r.median:.3f}",
                    f"{r.lower:.3f} to {r.upper:.3f}",
                    percent(r.credibility, 2) if r.level else "",
                ]
                for r in own.itertuples()
            ],
        )
        for part, own in table.groupby("part", sort=False)
    ]


def corrections_in_words(table: pd.DataFrame) -> str:
    own = table[table["part"] == table["part"].iloc[-1]]
    base, levels = own.iloc[0], own.iloc[1:]
    text = f"The actual {base['part']} came to {percent(base['ratio'])} of the existing tariff's."
    clear = levels[(levels["lower"] > 1) | (levels["upper"] < 1)]
    clear = clear.sort_values("median", key=lambda median: -(median - 1).abs())
    named = [f"{r.factor} {r.level!r} ({r.median - 1:+.0%})" for r in clear.itertuples()]
    if not named:
        return f"{text} Beyond that, no level clearly needs a correction."
    return f"{text} Beyond that, it clearly needs correcting in {listed(named, 5)}."


def impact(found: Impact) -> list[Grid]:
    bands = [
        [name, f"{rows:,}", percent(share), figure(current), figure(new)]
        for name, rows, share, current, new in found.distribution().itertuples()
    ]
    movers = found.movers(5)
    factors = list(movers.columns[:-4])
    rows = [
        [str(name), *map(str, levels), figure(current), figure(new), f"{change:+.0%}"]
        for name, *levels, _, current, new, change in movers.itertuples()
    ]
    return [
        Grid(["Change", "Rows", "Exposure", "Current premium", "New premium"], bands),
        Grid(["Row", *factors, "Current", "New", "Change"], rows, 1 + len(factors)),
    ]


def impact_in_words(found: Impact) -> str:
    rows = found.changes()
    up, down = (
        rows["exposure"][sign * rows["change"] > 0.1].sum() / rows["exposure"].sum()
        for sign in (1, -1)
    )
    return (
        f"At the same total premium, a loading of {percent(found.loading)}, the new tariff charges "
        f"over 10% more on {percent(up, 2)} of the exposure, and over 10% less on "
        f"{percent(down, 2)}."
    )


def scores(holdout: Holdout) -> Grid:
    rows = [
        [
            PARTS[r.Index],
            figure(r.actual),
            figure(r.expected),
            f"{r.ratio:.3f}",
            f"{r.gini:.3f}",
            figure(r.deviance),
            figure(r.flat_deviance),
        ]
        for r in holdout.summary().itertuples()
    ]
    return Grid(["", "Actual", "Expected", "Ratio", "Gini", "Deviance", "With one rate"], rows)


def scores_in_words(holdout: Holdout) -> str:
    part, row = next(holdout.summary().iloc[-1:].iterrows())
    gain = 1 - row["deviance"] / row["flat_deviance"]
    return (
        f"On the rows that were held out, the {PARTS[part].lower()} came to "
        f"{percent(row['ratio'])} of the prediction, with a Gini coefficient of {row['gini']:.2f} "
        f"and a deviance {percent(abs(gain), 2)} {'below' if gain > 0 else 'above'} that of "
        "one rate for all."
    )
