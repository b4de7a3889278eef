"""A report as one self-contained page."""

import json
from collections.abc import Mapping
from typing import Any

import jinja2

from almer._core.text import figure, percent, rounded
from almer.inference import Fit
from almer.report import _text_tables


def render(template: str, title: str, source: str, fits: Mapping[str, Fit], **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("almer.report", "_templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "percent": percent, "rounded": rounded}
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
