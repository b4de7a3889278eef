"""Ruin and the retention study, in words and tables."""

import math

from almer._core.text import figure, percent
from almer.report._tariff.next_year_ruin import RUIN_TARGET, Ruin
from almer.report._tariff.retention_study import RetentionStudy
from almer.report._text_tables import Grid, between

WHEN = {"one_year": "within a year", "ten_years": "within ten years", "ultimate": "ever"}
_TARGET = percent(RUIN_TARGET)
_COVERS = {
    "none": "No cover",
    "given": "Your retention",
    "best": "Best",
    "plug_in": "Best, estimates taken as true",
}


def _chance(probability: float) -> str:
    return percent(probability) if probability >= 1e-5 else "below 0.001%"


def reserves_in_words(ruin: Ruin) -> str:
    year, decade, ever = ruin.reserves["predictive"]
    text = (
        f"At a loading of {percent(ruin.loading)}, keeping ruin to {_TARGET} takes a reserve of "
        f"{figure(year)} for one year"
    )
    if math.isfinite(ever):
        text += f", {figure(decade)} for ten and {figure(ever)} for ever."
    else:
        text += (
            f" and {figure(decade)} for ten. No reserve lasts for ever: with probability "
            f"{percent(ruin.floor, 2)} the premium does not cover expected claims."
        )
    row = ruin.reserves.loc["ultimate"]
    if math.isfinite(row["plug_in"]):
        text += (
            f" Taking the estimates as true would suggest {figure(row['plug_in'])} for ever, at "
            f"which ruin is in fact {percent(row['ruin_at_plug_in'], 2)}."
        )
    if ruin.held is not None:
        year, decade, ever = map(_chance, ruin.probabilities.loc[ruin.held])
        text += (
            f" With your reserve of {figure(ruin.held)}, ruin is {year} within a year, {decade} "
            f"within ten and {ever} ever."
        )
    return text


def tables(ruin: Ruin) -> list[Grid]:
    """The reserves, ruin at a few amounts, and the loading that the user's own reserve needs."""
    rows = list(zip(map(str.capitalize, WHEN.values()), ruin.reserves.itertuples(), strict=True))
    reserves = Grid(
        [
            f"Reserve for {_TARGET} ruin",
            "Predictive",
            "Estimates taken as true",
            "Ruin at that reserve",
            "95% of the draws",
        ],
        [
            [
                when,
                figure(row.predictive),
                figure(row.plug_in),
                _chance(row.ruin_at_plug_in),
                between(row.lower, row.upper),
            ]
            for when, row in rows
        ],
    )
    chances = Grid(
        ["Ruin with a reserve of", *map(str.capitalize, WHEN.values())],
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
    price = percent(study.reinsurer_loading)
    text = f"{'If the' if study.assumed else 'As the'} reinsurer's loading is {price}, "
    goal = f"{_TARGET} ruin {WHEN[study.horizon]}"
    if best["retention"] == math.inf:
        return f"{text}no excess-of-loss cover lowers the reserve for {goal}."
    if best["retention"] == 0:
        return f"{text}the least reserve for {goal} comes of ceding all: {figure(best['reserve'])}."
    return (
        f"{text}keeping about {_rounded(best['retention'])} of each claim needs the least reserve "
        f"for {goal}: {figure(best['reserve'])}. Without cover it is {figure(none['reserve'])}."
    )


def _rounded(retention: float) -> str:
    return "all" if retention == math.inf else figure(float(f"{retention:.3g}"), 3)


def covers(study: RetentionStudy) -> Grid:
    rows = []
    for name, label in _COVERS.items():
        if name in study.covers.index:
            retention, premium, reserve, ruin = study.covers.loc[name]
            kept = figure(retention) if name == "given" else _rounded(retention)
            rows.append([label, kept, figure(premium), figure(reserve), _chance(ruin)])
    return Grid(["", "Retention", "Premium left", "Reserve", f"Ruin {WHEN[study.horizon]}"], rows)
