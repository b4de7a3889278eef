"""The report on events that cause several claims."""

import math
from dataclasses import dataclass

import pandas as pd

from almer._core.text import figure, listed, percent
from almer.inference import FTest, MultiplicityFit
from almer.models._counts.multiplicity_families import FAMILIES
from almer.report._families import comparison
from almer.report._families.comparison import (
    Candidates,
    Picture,
    Report,
    central,
    estimate,
    records,
    spoken,
)
from almer.report._text_tables import Grid

_MEANINGS = {
    "single": "Share of events with one claim",
    "mu": "mu",
    "p": "p",
    "exponent": "Exponent",
    "alpha": "Shape alpha",
}
_FIGURES = {
    "quantile": "99.5% quantile",
    "margin": "Its margin over the mean",
    "reserve": "Capital for 1% ruin",
}


@dataclass(frozen=True)
class Grouping:
    """The best family fitted by group, and how much better that predicts than without groups."""

    fit: MultiplicityFit
    gain: float
    gain_se: float
    test: FTest | None


@dataclass(frozen=True)
class Effect:
    """`risk.cluster_effect` under one family, for each of some claims curves."""

    family: str
    events: float
    loading: float
    table: pd.DataFrame


def report(
    candidates: Candidates[MultiplicityFit],
    groupings: dict[str, Grouping],
    effect: Effect | None,
    classical: pd.DataFrame | None,
) -> Report:
    result = comparison.begin(
        candidates, "Events with several claims", "claims of an event", "events"
    )
    best = candidates.leader()
    law = candidates.fits[best].law
    result.findings["Multiplicity"] = (
        f"An event causes {estimate(law.mean())} claims on average, and "
        f"{percent(central(law.sf(1))[0])} of events cause more than one."
    )
    formula = FAMILIES[best].compiled.formula
    result.sections["Parameters"] = [
        f"These are the parameters of the {spoken(best)} law, Kupper's {formula}. "
        "One that the prior identifies would move if the prior did.",
        comparison.parameters(candidates.fits[best], _MEANINGS),
    ]
    if effect is not None:
        _effect(result, effect)
    result.summary["groups"] = {}
    for number, (column, grouping) in enumerate(groupings.items(), 1):
        result.fits[f"By {column}"] = result.saved[f"by_{number}.nc"] = grouping.fit
        _groups(result, column, grouping, float(law.sf(1).mean()))
    if classical is not None:
        _classical(result, classical)
    return result


def _effect(result: Report, effect: Effect) -> None:
    table = result.tables["cluster_effect.csv"] = effect.table
    result.summary["cluster_effect"] = {
        "family": effect.family,
        "yearly_events": effect.events,
        "loading": effect.loading,
        "figures": records(table),
    }

    def share(value: float) -> str:
        return percent(round(value, 5), 2) if math.isfinite(value) else "an unknown share"

    sentences = [
        f"with {curve}, the quantile by {share(own['quantile'])}, its margin over the mean by "
        f"{share(own['margin'])} and the capital for 1% ruin by {share(own['reserve'])}"
        for curve, own in table["understatement"].unstack(sort=False).iterrows()
    ]
    result.findings["Ignoring it"] = (
        f"Taking the claims to come singly would understate: {'; '.join(sentences)}."
    )
    rows = [
        [
            curve[0].upper() + curve[1:],
            _FIGURES[name],
            figure(row["clustered"]),
            figure(row["ignored"]),
            share(row["understatement"]),
        ]
        for (curve, name), row in table.iterrows()
    ]
    result.sections["The cost of ignoring it"] = [
        f"A year brings a Poisson number of events, {figure(effect.events)} on average, of "
        f"{spoken(effect.family)} multiplicity. Beside it stands a year with the same expected "
        f"claims that come singly. The premium has a loading of {percent(effect.loading)}. Both "
        "sides include the uncertainty of the fit. The more the amounts vary, the less "
        "multiplicity adds. An event's amounts are taken to be independent of each other; if they "
        "rise and fall together, the cost is higher. Curves that were not fitted have a mean "
        "of 1.",
        Grid(["Amounts", "Figure", "With clusters", "Singly", "Understated by"], rows, 2),
    ]


def _groups(result: Report, column: str, grouping: Grouping, overall: float) -> None:
    from almer.report._families.figures import groups

    table, pairs, test = grouping.fit.by_group(), grouping.fit.differences(), grouping.test
    clear = [
        f"{first} above {second}" if row["lower"] > 0 else f"{second} above {first}"
        for (first, second), row in pairs[pairs["lower"] * pairs["upper"] > 0].iterrows()
    ]
    high, low = table["several"].idxmax(), table["several"].idxmin()
    text = (
        f"The share of events with several claims runs from {percent(table['several'][low])} "
        f"({low}) to {percent(table['several'][high])} ({high}). "
    )
    if clear:
        text += f"The 95% intervals of the differences put {listed(clear, 5)}."
    else:
        text += "That may be chance: the 95% interval of every difference holds zero."
    result.findings[f"By {column}"] = text
    evidence = (
        "Each group has a level of its own, drawn toward the others' as far as the data allow. "
        f"That changes the leave-one-out score by {grouping.gain:+.1f}, with a standard error of "
        f"{grouping.gain_se:.1f}."
    )
    if test is not None:
        evidence += (
            f" Kupper's test of equal means has F = {test.statistic:.2f} on {test.freedom[0]} and "
            f"{test.freedom[1]:,} degrees of freedom, p = {test.p_value:.2g}; with the groups "
            f"weighted by size, p = {test.weighted_p_value:.2g}."
        )
    result.sections[f"By {column}"] = [
        evidence,
        Picture(groups(table, overall), f"The share of events with several claims, by {column}"),
    ]
    result.summary["groups"][column] = {
        "differs": bool(clear),
        "elpd_gain": grouping.gain,
        "elpd_gain_se": grouping.gain_se,
        "f_test": test and test._asdict() | {"freedom": list(test.freedom)},
        "levels": records(table),
    }


def _classical(result: Report, table: pd.DataFrame) -> None:
    def shown(value: float, form: str) -> str:
        return "" if math.isnan(value) else format(value, form)

    sizes = [*"12345", "6+"]
    rows = [
        [
            f"{label}: {spoken(row['family'])}",
            *(shown(row[name], ",.1f") for name in (*sizes, "chi_square")),
            shown(row["freedom"], ".0f"),
            shown(row["p_value"], ".3f"),
        ]
        for label, row in table.iterrows()
    ]
    result.sections["Kupper's estimates"] = [
        "The expected events under his point estimates, as in his Tables 8a and 8b. Those with a "
        "prime match the share of single claims and the mean, and the others match moments. A "
        "blank marks an estimate or a test that these data do not allow.",
        Grid(["Model", *sizes, "Chi-square", "Freedom", "p"], rows),
    ]
