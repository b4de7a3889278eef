"""The report as one self-contained page."""

import json
from importlib import resources

import jinja2

from almer._text import figure, percent
from almer.report import _figures, _findings, _tables
from almer.report._analysis import Analysis


def page(analysis: Analysis) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"figure": figure, "percent": percent}
    template = resources.files("almer.report").joinpath("report.html").read_text("utf-8")
    relativities = analysis.relativities
    if analysis.truth is not None:
        relativities = relativities.merge(analysis.truth.relativities, how="left")
    return environment.from_string(template).render(
        a=analysis,
        words=_findings,
        tables=_tables,
        figures=_figures,
        factors=dict(iter(relativities.groupby("factor", sort=False))),
        outlooks=list(analysis.outlooks.values()),
        versions=json.loads(analysis.tariff.trace.attrs["versions"]),
    )
