"""The files that a run leaves."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from almer._core.version import __version__
from almer.inference import TariffFit
from almer.inference._tariff_fit import basis_of
from almer.models._model import spec_of
from almer.report._sheets import write_csv, write_rate_table
from almer.report._tariff import concerns, findings
from almer.report._tariff.analysis import Analysis
from almer.report._tariff.capital import standard_formula
from almer.report._tariff.next_year import NextYear
from almer.report._tariff.next_year_ruin import RUIN_TARGET, Ruin
from almer.report._tariff.retention_study import RetentionStudy

_OF_THE_TARIFF = ("fit.nc", "relativities.csv", "credibility.csv")
_TABLES: dict[str, Callable[[Analysis], Any]] = {
    "balayage.csv": lambda a: a.balayage.relativities(),
    "large_claims.csv": lambda a: a.excess and a.excess.relativities(),
    "corrections.csv": lambda a: a.corrections,
}
# These have the user's own rows and columns.
_LISTINGS: dict[str, Callable[[Analysis], Any]] = {
    "impact.csv": lambda a: a.impact and a.impact.changes().reset_index(names="row"),
    "predictions.csv": lambda a: a.predictions,
}
FILES = (
    *("report.html", "summary.json", "study.toml", "sizes.nc", "rate_table.csv", "rate_table.xlsx"),
    *_OF_THE_TARIFF,
    *_TABLES,
    *_LISTINGS,
)


def write_tariff(tariff: TariffFit, tables: dict[str, pd.DataFrame], folder: Path) -> None:
    """All that exists once the tariff is fitted. `tables` has its three, by their files' names."""
    tariff.save(folder / "fit.nc")
    _write_rates(tables["rate_table"], [concerns.imbalance(tariff), *tariff.problems], folder)
    for name in ("relativities", "credibility"):
        if len(tables[name]):
            write_csv(tables[name].assign(**basis_of(tariff)), folder / f"{name}.csv")


def _write_rates(table: pd.DataFrame, notes: list[str | None], folder: Path) -> None:
    noted = table.copy()
    noted.attrs["notes"] = list(filter(None, notes))
    for suffix in (".csv", ".xlsx"):
        write_rate_table(noted, folder / f"rate_table{suffix}")


def write_rest(analysis: Analysis, folder: Path) -> None:
    """The report and the other tables. The workbook comes again, now with all the warnings."""
    from almer.report._tariff.page import page

    figures = json.dumps(summary(analysis), indent=2, allow_nan=False) + "\n"
    (folder / "report.html").write_text(page(analysis), "utf-8")
    (folder / "summary.json").write_text(figures, "utf-8")
    load = findings.large_claims(analysis)
    _write_rates(analysis.rate_table, [*concerns.warnings(analysis), load], folder)
    basis = basis_of(analysis.tariff) | {"converged": analysis.converged}
    for name, table_of in (_TABLES | _LISTINGS).items():
        if (table := table_of(analysis)) is not None and len(table):
            write_csv(table.assign(**basis) if name in _TABLES else table, folder / name)


def summary(analysis: Analysis) -> dict[str, Any]:
    """The run's figures as plain data. JSON has no infinity, so that is written as null."""
    data = analysis.data
    result: dict[str, Any] = {
        "almer": __version__,
        "seed": analysis.tariff.seed,
        "converged": analysis.converged,
        "approximate": analysis.tariff.method != "nuts",
        "usable": not concerns.alarms(analysis),
        "rate_table": analysis.basis,
        "rows_read": data.read["rows"],
        "rows_used": data.used["rows"],
        "warnings": concerns.warnings(analysis),
        "read": data.read,
        "set_aside": data.ledger,
        "used": data.used,
    }
    if (account := analysis.claims) is not None:
        result["single_claims" if analysis.single_claims else "claims_file"] = {
            "rows_read": account.rows,
            "rows_used": account.left[0],
            "amount_read": account.amount,
            "amount_used": account.left[1],
            "set_aside": account.set_aside,
            "largest": analysis.largest_claim,
        }
    if analysis.sizes is not None:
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
        result[f"ruin{suffix}"] = _ruin(analysis.ruin[name])
    if gross := analysis.next_year.get("gross"):
        result["capital"] = _capital(analysis, gross)
    result["chi_square"] = _rows(analysis.chi_square)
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


def _capital(analysis: Analysis, gross: NextYear) -> dict[str, Any]:
    premium, priors = analysis.ruin["gross"].premium, analysis.sensitivity
    return {
        "one_year": gross.capital,
        "by_yearly_variation": [
            {"variation": variation, "capital": amount}
            for variation, amount in analysis.by_variation.items()
        ],
        "standard_formula": [
            {"line": line, "sigma": sigma, "capital": capital}
            for line, sigma, capital in standard_formula(premium)
        ],
        "prior_sensitivity": _rows(priors.figures) if priors and priors.reliable else None,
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
        "studied": not study.assumed,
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
        "var_995": basis.var,
        "tvar_995": float(basis.tvars.loc[0.995, "predictive"]),
        "capital": basis.capital,
        "monte_carlo_errors": basis.sampling_errors,
        "skewness": _finite(basis.skewness),
        "expected_claims": basis.claims,
        "variance_shares": basis.variance_shares,
        "quantiles": records(basis.quantiles, "level"),
        "tvar": records(basis.tvars, "level"),
        "stop_loss": records(basis.stop_losses, "retention"),
        "relative_errors": basis.errors,
    }
