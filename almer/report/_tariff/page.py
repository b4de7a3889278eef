"""The page of the tariff's report. Most of its images are made earlier, beside other work."""

import pandas as pd

from almer.data._portfolio.experience import Experience
from almer.inference._fit import draw_count
from almer.report import _check_figures, _ruin_figures, _structure_figures
from almer.report._html import render
from almer.report._tariff import concerns, figures, findings, ruin, structure, tables
from almer.report._tariff.analysis import Analysis
from almer.report._tariff.next_year import RANGE_DRAWS
from almer.validation import TwoWayMargins
from almer.validation._predictive import Check

_MOST_NAMED = 40  # The levels of a pooled factor that a figure can name.


def tariff_images(
    beside: pd.DataFrame, credibility: pd.DataFrame, data: Experience
) -> dict[str, str]:
    """By factor. The overview stands under "base"."""
    found, counts = {}, credibility.groupby("factor")["level"].nunique()
    long = set(counts.index[counts > _MOST_NAMED])
    for factor, rows in beside[beside["factor"] != "base"].groupby("factor", sort=False):
        if factor in long:
            found[factor] = _structure_figures.pooled(credibility[credibility["factor"] == factor])
        else:
            found[factor] = figures.relativities(rows)
    if data.rating_factors:
        found["base"] = figures.overview(beside[beside["factor"].isin(data.rating_factors)], long)
    return found


def check_images(
    balance: dict[str, pd.DataFrame], checks: list[Check], margins: TwoWayMargins
) -> dict[str, str]:
    found = {"balance": figures.balance(balance), "checks": _check_figures.profiles(checks)}
    return found | (
        {} if margins.summary().empty else {"margins": _structure_figures.margins(margins)}
    )


def page(analysis: Analysis) -> str:
    return render(
        "tariff.html",
        "Tariff and capital report" if analysis.next_year else "Tariff report",
        analysis.source,
        analysis.fits,
        a=analysis,
        draw_count=draw_count(analysis.tariff),
        words=findings,
        alarms=concerns.alarms(analysis),
        cautions=concerns.cautions(analysis),
        range_draws=RANGE_DRAWS,
        tables=tables,
        figures=figures,
        ruin=ruin,
        structure=structure,
        structure_figures=_structure_figures,
        ruin_figures=_ruin_figures,
        factors=dict(iter(analysis.beside.groupby("factor", sort=False))),
        next_year=list(analysis.next_year.values()),
    )
