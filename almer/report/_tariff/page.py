"""The page of the tariff's report."""

from almer.inference._fit import draw_count
from almer.report import _check_figures, _ruin_figures, _structure_figures
from almer.report._html import render
from almer.report._tariff import concerns, figures, findings, ruin, structure, tables
from almer.report._tariff.analysis import Analysis
from almer.report._tariff.next_year import RANGE_DRAWS


def page(analysis: Analysis) -> str:
    classical = analysis.balayage.relativities().drop(columns=["exposure", "claims"])
    relativities = analysis.relativities.merge(classical, how="left")
    if analysis.truth is not None:
        relativities = relativities.merge(analysis.truth.relativities, how="left")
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
        rated=relativities[relativities["factor"].isin(analysis.data.rating_factors)],
        range_draws=RANGE_DRAWS,
        tables=tables,
        figures=figures,
        check_figures=_check_figures,
        ruin=ruin,
        structure=structure,
        structure_figures=_structure_figures,
        ruin_figures=_ruin_figures,
        factors=dict(iter(relativities.groupby("factor", sort=False))),
        next_year=list(analysis.next_year.values()),
    )
