"""Ruin and the retention study, in words and tables."""

import math

from almer._core.text import figure, percent, rounded
from almer.report._tariff.next_year_ruin import RUIN_TARGET, Ruin
from almer.report._tariff.retention_study import RetentionStudy
from almer.report._text_tables import Grid

WHEN = {"one_year": "within a year", "ten_years": "within ten years", "ultimate": "ever"}
_TARGET = percent(RUIN_TARGET)
_COVERS = {
    "none": "No cover",
    "given": "Your retention",
    "best": "Best",
    "plug_in": "Best, estimates taken as true",
}


def _chance(probability: float) -> str:
    """The draws are too few to show what parameter uncertainty adds to a smaller one."""
    return percent(probability, 2) if probability >= 1e-3 else "below 0.1%"


def _capital(value: float) -> str:
    """The Monte Carlo error leaves it two digits."""
    return rounded(value, digits=2)


def capital_in_words(ruin: Ruin) -> str:
    year, decade, ever = map(_capital, ruin.reserves["predictive"])
    text = (
        f"At a loading of {percent(ruin.loading)}, keeping ruin to {_TARGET} takes a capital of "
        f"{year} for one year"
    )
    if math.isfinite(ruin.reserves.loc["ultimate", "predictive"]):
        text += f", {decade} for ten and {ever} for ever."
    else:
        text += (
            f" and {decade} for ten. No capital lasts for ever: with probability "
            f"{percent(ruin.floor, 2)} the premium does not cover expected claims."
        )
    return text


def held_in_words(ruin: Ruin) -> str:
    year, decade, ever = map(_chance, ruin.probabilities.loc[ruin.held])
    return (
        f"With your capital of {figure(ruin.held or 0)}, ruin is {year} within a year, {decade} "
        f"within ten and {ever} ever, if next year's level of risk never moves."
    )


def tables(ruin: Ruin) -> list[Grid]:
    """The reserves, ruin at a few amounts, and the loading that the user's own reserve needs."""
    rows = list(zip(map(str.capitalize, WHEN.values()), ruin.reserves.itertuples(), strict=True))
    reserves = Grid(
        [
            f"Capital for {_TARGET} ruin",
            "Predictive",
            "Estimates taken as true",
            "Ruin at that capital",
            "95% of the draws",
        ],
        [
            [
                when,
                _capital(row.predictive),
                _capital(row.plug_in),
                _chance(row.ruin_at_plug_in),
                f"{_capital(row.lower)} to {_capital(row.upper)}",
            ]
            for when, row in rows
        ],
    )
    chances = Grid(
        ["Ruin with a capital of", *map(str.capitalize, WHEN.values())],
        [[figure(amount), *map(_chance, row)] for amount, *row in ruin.probabilities.itertuples()],
    )
    if ruin.held is None:
        return [reserves, chances]
    title = f"Loading for {_TARGET} ruin with {figure(ruin.held)}"
    loadings = [
        [when, percent(row.required_loading), percent(row.required_loading_plug_in)]
        for when, row in rows
    ]
    return [reserves, chances, Grid([title, "Predictive", "Estimates taken as true"], loadings)]


def retention_in_words(study: RetentionStudy) -> str:
    best, none = study.covers.loc["best"], study.covers.loc["none"]
    text = f"As the reinsurer's loading is {percent(study.reinsurer_loading)}, "
    goal, least = f"{_TARGET} ruin {WHEN[study.horizon]}", _capital(best["reserve"])
    if best["retention"] == math.inf:
        return f"{text}no excess-of-loss cover lowers the capital for {goal}."
    if best["retention"] == 0:
        return f"{text}the least capital for {goal} comes of ceding all: {least}."
    return (
        f"{text}keeping about {_retention(best['retention'])} of each claim needs the least "
        f"capital for {goal}: {least}, against {_capital(none['reserve'])} without cover. That "
        "counts neither the profit given up nor later changes in the level of risk."
    )


def _retention(amount: float) -> str:
    return "all" if amount == math.inf else rounded(amount, digits=2)


def covers(study: RetentionStudy) -> Grid:
    rows = []
    for name, label in _COVERS.items():
        if name in study.covers.index:
            retention, premium, reserve, ruin = study.covers.loc[name]
            kept = figure(retention) if name == "given" else _retention(retention)
            rows.append([label, kept, rounded(premium), _capital(reserve), _chance(ruin)])
    return Grid(["", "Retention", "Premium left", "Capital", f"Ruin {WHEN[study.horizon]}"], rows)
