"""The files that a run leaves."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from almer._core.version import __version__
from almer.models._model import spec_of
from almer.report._sheets import write_csv, write_rate_table
from almer.report._tariff import findings
from almer.report._tariff.analysis import Analysis
from almer.report._tariff.next_year import NextYear
from almer.report._tariff.next_year_ruin import RUIN_TARGET, Ruin
from almer.report._tariff.retention_study import RetentionStudy

_TABLES: dict[str, Callable[[Analysis], Any]] = {
    "relativities.csv": lambda a: a.relativities,
    "rate_table.csv": lambda a: a.rate_table,
    "balayage.csv": lambda a: a.balayage.relativities(),
    "credibility.csv": lambda a: a.credibility,
    "large_claims.csv": lambda a: a.excess and a.excess.relativities(),
    "corrections.csv": lambda a: a.corrections,
    "impact.csv": lambda a: a.impact and a.impact.changes().reset_index(names="row"),
    "predictions.csv": lambda a: a.predictions,
}
FILES = (
    *("report.html", "summary.json", "study.toml", "fit.nc", "sizes.nc", "rate_table.xlsx"),
    *_TABLES,
)


def write(analysis: Analysis, study: str, folder: Path) -> None:
    from almer.report._tariff.page import page

    figures = json.dumps(summary(analysis), indent=2, allow_nan=False) + "\n"
    (folder / "report.html").write_text(page(analysis), "utf-8")
    (folder / "summary.json").write_text(figures, "utf-8")
    (folder / "study.toml").write_text(study, "utf-8")
    analysis.tariff.save(folder / "fit.nc")
    if analysis.sizes is not None:
        analysis.sizes.save(folder / "sizes.nc")
    write_rate_table(analysis.rate_table, folder / "rate_table.xlsx")
    for name, table_of in _TABLES.items():
        if (table := table_of(analysis)) is not None and len(table):
            write_csv(table, folder / name)


def summary(analysis: Analysis) -> dict[str, Any]:
    """The run's figures as plain data. JSON has no infinity, so that is written as null."""
    data = analysis.data
    result: dict[str, Any] = {
        "almer": __version__,
        "seed": analysis.tariff.seed,
        "converged": analysis.converged,
        "rows_read": data.read["rows"],
        "rows_used": data.used["rows"],
        "warnings": findings.warnings(analysis),
        "read": data.read,
        "set_aside": data.ledger,
        "used": data.used,
    }
    if analysis.sizes is not None:
        used = spec_of(analysis.sizes).data.count
        source = "single_claims" if analysis.single_claims else "claims_file"
        result[source] = {"rows_read": analysis.claims_read, "rows_used": used}
        result["curve"] = {"family": spec_of(analysis.sizes).name, "load": analysis.tail_load}
    for part, choice in spec_of(analysis.tariff).choices.items():
        result[part] = {"family": choice["family"], "reason": choice["reason"]}
    if (numbers := analysis.claim_numbers) is not None:
        result["aggregate"] = {
            "unit": "claims",
            "mean": numbers.mean(),
            "std": numbers.std(),
            "var_995": numbers.ppf(0.995),
            "tvar_995": numbers.tvar(0.995),
        }
    for name, basis in analysis.next_year.items():
        suffix = "" if name == "gross" else f"_{name}"
        result[f"aggregate{suffix}"] = _aggregate(basis)
        result[f"ruin{suffix}"] = _ruin(basis.ruin)
    result["chi_square"] = _rows(analysis.balayage.chi_square())
    result["two_way_margins"] = analysis.margins.summary().to_dict("records")
    if analysis.prognosis is not None:
        result["prognosis"] = analysis.prognosis.to_dict("records")
    if analysis.holdout is not None:
        result["holdout"] = _rows(analysis.holdout.summary())
    if analysis.impact is not None:
        changes = _rows(analysis.impact.distribution())
        result["impact"] = {"loading": analysis.impact.loading, "changes": changes}
    if analysis.retentions is not None:
        result["retention_study"] = _retentions(analysis.retentions)
    return result


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _rows(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): {key: _finite(v) for key, v in row.items()} for name, row in table.iterrows()
    }


def _ruin(ruin: Ruin) -> dict[str, Any]:
    names = {name: f"reserve_{name}" for name in ("plug_in", "lower", "upper")}
    horizons = _rows(ruin.reserves.rename(columns=names | {"predictive": "reserve"}))
    return {
        "probability": RUIN_TARGET,
        "loading": ruin.loading,
        "premium": ruin.premium,
        "floor": ruin.floor,
        **horizons.pop("ultimate"),
        **horizons,
        "probabilities": ruin.probabilities.rename_axis("reserve").reset_index().to_dict("records"),
    }


def _retentions(study: RetentionStudy) -> dict[str, Any]:
    return {
        "horizon": study.horizon,
        "reinsurer_loading": study.reinsurer_loading,
        "reinsurer_loading_assumed": study.assumed,
        **_rows(study.covers),
    }


def _aggregate(basis: NextYear) -> dict[str, Any]:
    def records(table: pd.DataFrame, key: str) -> Any:
        rows = table.rename_axis(key).reset_index().to_dict("records")
        return [{name: _finite(value) for name, value in row.items()} for row in rows]

    return {
        "unit": "amount",
        "retention": basis.retention,
        "mean": basis.mean,
        "std": _finite(basis.std),
        "var_995": float(basis.quantiles.loc[0.995, "predictive"]),
        "tvar_995": float(basis.tvars.loc[0.995, "predictive"]),
        "skewness": _finite(basis.skewness),
        "expected_claims": basis.claims,
        "variance_shares": basis.variance_shares,
        "quantiles": records(basis.quantiles, "level"),
        "tvar": records(basis.tvars, "level"),
        "stop_loss": records(basis.stop_losses, "retention"),
        "relative_errors": basis.errors,
    }
