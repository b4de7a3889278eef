"""The report on the heterogeneity of claim numbers."""

import numpy as np

from almer._core.text import figure, listed, percent
from almer.data._exposure import per_year
from almer.inference import ClaimCountsFit
from almer.inference._fit import posterior_of
from almer.models._model import spec_of
from almer.report._families import comparison
from almer.report._families.comparison import (
    Candidates,
    Picture,
    Report,
    central,
    estimate,
    named,
    spoken,
)
from almer.report._text_tables import Grid, between

_MEANINGS = {
    "frequency": "Claim frequency",
    "heterogeneity": "Coefficient of variation of the policies' rates",
    "weights": "Share of class {}",
    "means": "Frequency of class {}",
    "alpha": "Shape alpha",
}
_MODIFIED = {
    "frequency": "Claim frequency",
    "mu": "Mean before modifying",
    "alpha": "Shape alpha",
    "idle_share": "Weight of the added zeros (negative if taken away)",
}


def report(candidates: Candidates[ClaimCountsFit], unit: str | None) -> Report:
    result = comparison.begin(candidates, "Claim numbers and heterogeneity", "claims", "policies")
    best = candidates.leader()
    frequency = posterior_of(candidates.fits[best])["frequency"]
    result.findings["Frequency"] = (
        f"A policy expects {estimate(frequency)} claims in a "
        f"{'unit of exposure' if unit in (None, 'other') else 'year'}."
    )
    # Modified zeros describe one period. Only a mixture of rates says what the next will bring.
    ranked = [
        f for f in candidates.scores.index if "heterogeneity" in posterior_of(candidates.fits[f])
    ]
    mixed = [f for f in ranked if not spec_of(candidates.fits[f]).form.modified]
    chosen = candidates.leader(mixed) if mixed else best
    _parameters(result, {family: candidates.fits[family] for family in (best, chosen)})
    if mixed:
        _individual_risk(result, candidates, [chosen, *(f for f in mixed if f != chosen)])
        _experience(result, candidates.fits[chosen], unit)
    return result


def _parameters(result: Report, fits: dict[str, ClaimCountsFit]) -> None:
    parts = result.sections["Parameters"] = [
        "A quantity that the prior identifies would move if the prior did, and should not be "
        "quoted as a finding."
    ]
    unknown = []
    for family, fit in fits.items():
        grid = comparison.parameters(fit, _MODIFIED if spec_of(fit).form.modified else _MEANINGS)
        parts.append(grid._replace(header=[named(family), *grid.header[1:]]))
        if names := [row[0].lower() for row in grid.rows if row[1] == "prior"]:
            unknown.append(f"In the {spoken(family)} law the prior sets: {listed(names)}.")
    if unknown:
        result.findings["Not identified"] = " ".join(unknown)


def _individual_risk(
    result: Report, candidates: Candidates[ClaimCountsFit], families: list[str]
) -> None:
    from almer.report._families.figures import structure

    fit, scores = candidates.fits[families[0]], candidates.scores
    draws, group = posterior_of(fit), fit.inhomogeneity()
    text = (
        f"Under the {spoken(families[0])} law, the policies' own rates have a coefficient of "
        f"variation of {estimate(draws['heterogeneity'])}."
    )
    if "poisson" in scores.index and not comparison.clearly_behind(scores)["poisson"]:
        text += " But plain Poisson does about as well, so the risks may not differ at all."
    result.findings["Heterogeneity"] = text
    reduced = central(group.reduced_elements)
    excess = group.claims * group.measure * (1 - 1 / (1 + draws["heterogeneity"] ** 2))
    data = spec_of(fit).tally
    result.findings["The whole portfolio"] = (
        f"Its {data.total:,.0f} policies weigh as much as L = {reduced[0]:,.0f} equal "
        f"ones (95% interval {between(*reduced[1:])}). In a portfolio of new policies like these, "
        f"the number of claims would have {percent(central(excess)[0], 2)} more variance than "
        "Poisson."
    )
    result.summary["individual_risk"] = {
        "family": families[0],
        **{
            name: dict(zip(("median", "lower", "upper"), central(values), strict=True))
            for name, values in {
                "heterogeneity": draws["heterogeneity"],
                "Q": group.measure,
                "L": group.reduced_elements,
            }.items()
        },
    }
    rows = data.rows
    typical = float(draws["frequency"].median())
    spread = (rows.weight @ (rows.value * (rows.value - 1))) / (rows.weight @ rows.value + 1)
    top = max(30 * typical, float(4 * spread * rows.weight.sum() / (rows.weight @ rows.exposure)))
    rates = np.geomspace(typical / 10, top, 150)
    shares = {named(f): 1 - candidates.fits[f].structure_function(rates) for f in families}
    result.sections["Individual risk"] = [
        "The structure function gives the share of policies whose own frequency lies above each "
        "level. Where families that fit about equally well part ways, the data do not decide.",
        Picture(structure(shares), "The structure function under each family"),
    ]


def _experience(result: Report, fit: ClaimCountsFit, unit: str | None) -> None:
    """An exposure that may not be years is spoken of in its own units, as many as seem a year."""
    data = spec_of(fit).tally
    in_years = unit != "other" and not data.apparent_unit
    period: float = per_year(data.apparent_unit)
    if unit == "other":
        period = float(f"{data.rows.weight @ data.rows.exposure / data.total:.1g}")
    table = fit.experience_rating(years=period * np.array([1, 2, 3, 5, 10]))
    result.tables["experience_rating.csv"], relative = table, table["relativity"]
    one, five = "a year", "five years"
    if not in_years:
        one, five = (f"an exposure of {figure(n * period)}" for n in (1, 5))
    result.findings["Experience"] = (
        f"After {one} with one claim a policy expects {relative[period, 1]:.2f} times the "
        f"portfolio's frequency, and after {five} without any {relative[5 * period, 0]:.2f} times."
    )
    rows = [
        [
            figure(years),
            *(f"{r.frequency:.3g} ({r.lower:.2g}–{r.upper:.2g})" for r in own.itertuples()),
        ]
        for years, own in table.groupby("years")
    ]
    claims = [f"{k} claim{'s' * (k != 1)}" for k in table.index.unique("claims")]
    span = "so many years" if in_years else "so much exposure"
    assumed = " A year is one unit of exposure." * (in_years and unit is None)
    result.sections["Experience rating"] = [
        f"The expected frequency of a policy after so many claims in {span}, with 95% intervals, "
        f"under the {spoken(spec_of(fit).name)} law.{assumed} A policy's own rate is taken to stay "
        "the same, and no rating factor to be known; where a tariff explains part of the "
        "differences, experience deserves less weight than this.",
        Grid(["Years" if in_years else "Exposure", *claims], rows),
    ]
