"""A report as one self-contained page."""

import json
from collections.abc import Mapping
from typing import Any

import jinja2

from almer._core.text import figure, percent
from almer.inference import Fit
from almer.report import _check_figures, _ruin_figures, _structure_figures, _text_tables
from almer.report._tariff import figures, findings, ruin, structure, tables
from almer.report._tariff.analysis import Analysis


def render(template: str, title: str, source: str, fits: Mapping[str, Fit], **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("almer.report", "_templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "percent": percent}
    first = next(iter(fits.values()))
    versions = json.loads(first.trace.attrs["versions"])
    return environment.get_template(template).render(
        title=title,
        source=source,
        fits=fits,
        seed=first.seed,
        versions=versions,
        grids=_text_tables,
        **context,
    )


def page(analysis: Analysis) -> str:
    classical = analysis.balayage.relativities().drop(columns=["exposure", "claims"])
    relativities = analysis.relativities.merge(classical, how="left")
    if analysis.truth is not None:
        relativities = relativities.merge(analysis.truth.relativities, how="left")
    return render(
        "tariff.html",
        "Tariff and risk report",
        analysis.source,
        analysis.fits,
        a=analysis,
        words=findings,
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
