"""What the reports that compare families share."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from almer._core.text import figure, listed
from almer._core.version import __version__
from almer.inference import Fit
from almer.inference._tally_fit import TallyFit, beside_observed
from almer.models._families import LABELS
from almer.models._model import spec_of
from almer.report import _text_tables
from almer.report._sheets import write_csv
from almer.report._text_tables import Grid, between
from almer.validation._predictive import Check

F = TypeVar("F", bound=Fit)


class Picture(NamedTuple):
    address: str
    description: str


@dataclass(frozen=True)
class Candidates(Generic[F]):
    """Families fitted to one table, the simplest first, with their scores and checks."""

    source: str
    fits: dict[str, F]
    scores: pd.DataFrame
    checks: dict[str, Check]

    def leader(self, among: list[str] | None = None) -> str:
        """The family of the best score, passing over any that did not converge."""
        scores = self.scores if among is None else self.scores[self.scores.index.isin(among)]
        return str(scores.sort_values("converged", ascending=False, kind="stable").index[0])


@dataclass
class Report:
    """A page's contents and the files that go with it."""

    title: str
    source: str
    ranking: Grid
    fits: dict[str, Fit]  # All that were sampled, by the names on the page.
    saved: dict[str, Fit]  # By file name, as are the tables.
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]
    findings: dict[str, str] = field(default_factory=dict)
    sections: dict[str, list[str | Grid | Picture]] = field(default_factory=dict)

    def close(self, warnings: Sequence[str]) -> None:
        """Settle what depends on all the work having been done."""
        self.summary["converged"] = all(fit.converged for fit in self.fits.values())
        self.summary["warnings"] = warnings

    def write(self, study: str, folder: Path) -> None:
        from almer.report._html import render

        page = render("families.html", self.title, self.source, self.fits, report=self)
        figures = json.dumps(self.summary, indent=2, allow_nan=False) + "\n"
        for name, text in {
            "report.html": page,
            "summary.json": figures,
            "study.toml": study,
        }.items():
            (folder / name).write_text(text, "utf-8")
        for name, table in self.tables.items():
            write_csv(table.reset_index(), folder / name)
        for name, fit in self.saved.items():
            fit.save(folder / name)


def spoken(family: str) -> str:
    """A family's name as it stands in a sentence."""
    return LABELS[family]


def named(family: str) -> str:
    return spoken(family)[0].upper() + spoken(family)[1:]


def records(table: pd.DataFrame) -> Any:
    """A table as plain data, with null for whatever is not finite."""
    return json.loads(table.reset_index().to_json(orient="records", double_precision=15))


def opened(
    candidates: Candidates[Any], title: str, facts: dict[str, int], parameters: pd.DataFrame
) -> Report:
    """A report with the ranking of the families, and no more."""
    best, scores, checks = candidates.leader(), candidates.scores, candidates.checks
    fit = candidates.fits[best]
    rows = [
        [
            named(str(row.Index)),
            f"{row.difference:,.1f}",
            f"{row.difference_se:,.1f}",
            f"{row.parameters:,.1f}",
            "fails" if checks[row.Index].failure else "passes",
        ]
        for row in scores.itertuples()
    ]
    report = Report(
        title,
        candidates.source,
        Grid(
            ["Family", "Behind the best", "Standard error", "Effective parameters", "Check"], rows
        ),
        {named(family): one for family, one in candidates.fits.items()},
        {"fit.nc": fit},
        {"comparison.csv": scores},
        {
            "almer": __version__,
            "seed": fit.seed,
            **facts,
            "family": best,
            "comparison": records(scores),
            "parameters": records(parameters),
        },
    )
    report.findings["Best family"] = _verdict(candidates)
    return report


def begin(candidates: Candidates[Any], title: str, unit: str, noun: str) -> Report:
    """A report with the comparison and the rootograms, for a table of `noun` by their `unit`."""
    from almer.report._families.figures import rootograms

    best, scores, checks = candidates.leader(), candidates.scores, candidates.checks
    fit, data = candidates.fits[best], spec_of(candidates.fits[best]).tally
    facts = {"rows_read": data.rows_read, "rows_used": data.rows_used, noun: int(data.total)}
    report = opened(candidates, title, facts, _parameters(fit))
    # The replicates' mean would be too rough in the classes that expect next to nothing.
    profiles = {
        family: checks[family].profile.assign(expected=beside_observed(one, "", 0.95)["expected"])
        for family, one in candidates.fits.items()
    }
    shown = {named(family): profiles[family] for family in (next(iter(checks)), best)}
    profile = profiles[best]
    expected = [[named(f), *map(_number, profiles[f]["expected"])] for f in scores.index]
    report.sections["Fit to the table"] = [
        f"{data.rows_used:,} of {data.rows_read:,} rows were used, which hold {data.total:,.0f} "
        f"{noun}. Families are ranked by how well they predict each of these when it is left out "
        "(PSIS-LOO), in units of log probability. A gap below 4, or below two standard errors, "
        "means little.",
        "In a rootogram the bars of the data hang from the fitted curve, on a square-root scale, "
        "and a good fit brings their ends to the zero line. The lower panels enlarge the gaps.",
        Picture(
            rootograms(shown, unit, noun), "Hanging rootograms of the simplest and the best family"
        ),
        Grid(
            [unit.capitalize(), *profile.index],
            [["Observed", *map(figure, profile["observed"])], *expected],
        ),
        f"The table was simulated again from the {spoken(best)} fit. The p-value is the share of "
        "replicates above the data; a check fails below 0.005 and, unless it measures a distance, "
        "above 0.995.",
        _text_tables.checks([checks[best]]),
    ]
    return report


def _number(value: float) -> str:
    return f"{value:,.1f}" if value >= 1 else f"{value:.2f}"


def clearly_behind(scores: pd.DataFrame) -> pd.Series:
    return scores["difference"] >= np.maximum(4, 2 * scores["difference_se"])


def _verdict(candidates: Candidates[F]) -> str:
    best, scores = candidates.leader(), candidates.scores
    if len(scores) == 1:
        return f"Only the {spoken(best)} law was fitted."
    close = ~clearly_behind(scores)
    rivals, beaten = (
        [spoken(f) for f in scores.index[own] if f != best] for own in (close, ~close)
    )
    text = f"The {spoken(best)} law predicts best"
    if not beaten:
        return f"{text}, but the data cannot tell it from any of the others."
    if not rivals:
        return f"{text}, and clearly so."
    return f"{text}. Not clearly worse: {listed(rivals)}. Clearly worse: {listed(beaten)}."


def _parameters(fit: TallyFit) -> pd.DataFrame:
    return fit.summary()[["mean", "sd", "lower", "upper"]].join(fit.identification())


def parameters(fit: TallyFit, meanings: Mapping[str, str]) -> Grid:
    """The parameters that have a meaning to give, with what identifies each."""
    rows = []
    for row in _parameters(fit).itertuples():
        name, _, index = row.Index.rstrip("]").partition("[")
        if name in meanings:
            label = meanings[name].format(int(index) + 1 if index else "")
            rows.append(
                [label, row.identified_by, figure(row.mean, 3), between(row.lower, row.upper, 3)]
            )
    return Grid(["Quantity", "Identified by", "Mean", "95% interval"], rows, 2)


def central(draws: Any) -> tuple[float, float, float]:
    """The median, and the ends of the central 95% of some draws."""
    median, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], method="inverted_cdf")
    return float(median), float(lower), float(upper)


def estimate(draws: Any) -> str:
    median, lower, upper = central(draws)
    return f"{figure(median, 3)} (95% interval {between(lower, upper, 3)})"
