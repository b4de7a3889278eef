"""Almer's elementary factor analysis: an existing tariff as the expectation."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.odd_rows import CleanedRows
from almer.data._portfolio.preparing import Roles, prepare
from almer.data._table import Table
from almer.data._totals import ends_in_total, total_note
from almer.inference._classical.balayage import Sweep
from almer.inference._fitting import fit
from almer.inference._sampling.diagnostics import interval
from almer.inference._tariff_fit import TariffFit, rates_of
from almer.inference._tariff_tables import by_level, stacked, summary, volumes
from almer.models import Tariff
from almer.models._model import with_spec
from almer.models._tariff.design import Design
from almer.models._tariff.spec import TariffSpec
from almer.models._tariff.structure import Structure

_PRIORS = {"spread": {"dist": "HalfNormal", "sigma": 0.25}}


def elementary_analysis(
    frame: pd.DataFrame,
    factors: Sequence[str],
    *,
    claims: str | None = None,
    expected_claims: str | None = None,
    amount: str | None = None,
    expected_amount: str | None = None,
    bands: Mapping[str, int | Sequence[float]] | None = None,
    **options: Any,
) -> "ElementaryAnalysis":
    """Set actual claims against an existing tariff's, and find the corrections that it needs.

    Parameters
    ----------
    claims, expected_claims, amount, expected_amount
        The columns with what each row had, and with what the tariff expects of it. Give either
        pair, or both. If the expected amount is a premium, the base correction is a loss ratio.
    factors, bands
        As in `models.Tariff`. They need not be the existing tariff's own.
    options
        Those of `almer.fit`.
    """
    pairs = {"claims": (claims, expected_claims), "amount": (amount, expected_amount)}
    if any(pair.count(None) == 1 for pair in pairs.values()) or claims is amount is None:
        raise InputError(
            "Give claims with expected_claims, or amount with expected_amount, or both."
        )
    table, parts = Table.of(frame), {}
    for part, (actual, expected) in pairs.items():
        if actual is None or expected is None:
            continue
        counted = part == "amount" and claims is not None
        had, due = table.numbers(actual, optional=counted), table.numbers(expected)
        if counted and claims is not None:  # A claim's blank amount gets the mean one.
            cleaned = CleanedRows(table, expected, claims, actual, factors)
            had = np.where(table.blanks(actual), cleaned.amount, had)
        if (bad := (due < 0) | (due == 0) & (had > 0)).any():
            table.reject(expected, bad, "it must be positive, or 0 in a row without claims")
        if part == "claims":
            roles = Roles.of(factors, expected, actual, None, bands=bands, exposure_unit="other")
            data, unit = prepare(table, roles), 1.0
        else:
            columns = {"any claim": 1 * (had > 0), table.column(actual).name: had}
            marked = Table(table.frame.assign(**columns), table.source)
            if ends_in_total(table, [actual, expected], factors):
                warn(total_note(table), DataWarning)
                marked = marked.take(slice(-1))
            roles = Roles.of(factors, expected, "any claim", actual, bands=bands)
            data, unit = _as_numbers(prepare(marked, roles))
        design = Design(data, Structure(dict.fromkeys(data.factors, "pooled")))
        if part == "claims":
            spec = TariffSpec.chosen(design, _PRIORS)
        else:
            spec = TariffSpec.poisson(design, _PRIORS)
            for note in data.notes:
                warn(note, DataWarning)
        parts[part] = fit(with_spec(Tariff, spec), **options), unit
    return ElementaryAnalysis(parts)


def _as_numbers(data: Experience) -> tuple[Experience, float]:
    """Amounts in the unit in which their variance is their mean, as a Poisson number's is.

    That unit is v² mean claims, so that the relative error of n claims is Almer's v/√n.
    """
    design, expected = Design(data), data.by_cell(data.exposure)
    fitted = Sweep(design, data.by_cell(data.amount), expected).fitted
    means = data.exposure * (fitted / expected)[data.cell]
    if (freedom := data.used["rows"] - design.width) < 10:
        raise InputError(
            "The table has too few rows beside its levels to show how much amounts vary by chance. "
            "Give the policies, or finer cells."
        )
    scatter = data.weight @ (data.amount - means) ** 2 / fitted.sum() * data.used["rows"] / freedom
    unit = max(float(scatter), 1e-9 * float(fitted.sum()))
    due, had = data.exposure / unit, data.amount / unit
    return dataclasses.replace(data, exposure=due, claims=had, amount_column=None), unit


class ElementaryAnalysis:
    """An existing tariff and its corrections, as returned by `elementary_analysis`."""

    def __init__(self, parts: dict[str, tuple[TariffFit, float]]) -> None:
        self._parts = parts

    @property
    def converged(self) -> bool:
        """Whether the sampler converged for each part."""
        return all(own.converged for own, _ in self._parts.values())

    def corrections(self, probability: float = 0.95) -> pd.DataFrame:
        """What to multiply the existing tariff by: the base, and one level of each factor.

        Returns
        -------
        For each `part` (claims, amount), `factor` and `level`: the `actual`, the `expected` and
        their `ratio`; the posterior `mean`, `median`, `sd`, `lower` and `upper` of the correction,
        which is shrunk toward 1; and the `credibility` of the level's own experience. A
        factor's corrections average 1 over what was expected.
        """
        levels, tables = interval(probability), {}
        for part, (own, unit) in self._parts.items():
            design, data = rates_of(own).design, rates_of(own).data
            table = volumes(design, design.terms)[["factor", "level"]]
            for name, values in {"actual": data.claims, "expected": data.exposure}.items():
                cells = unit * data.by_cell(values)
                sums = [
                    cells.sum(keepdims=True),
                    *(design.by_level(t, cells) for t in design.terms),
                ]
                table[name] = np.concatenate(sums)
            draws = np.exp(by_level(design, rates_of(own).coefficients["frequency"]))
            for term in design.terms:
                rows = (table["factor"] == term.name).to_numpy()
                mean = np.average(draws[:, rows], 1, table["expected"][rows], keepdims=True)
                draws[:, rows], draws[:, :1] = draws[:, rows] / mean, draws[:, :1] * mean
            weights = np.r_[1.0, own.credibility()["credibility"].to_numpy(float)]
            ratio = table["actual"] / table["expected"]
            tables[part] = table.assign(ratio=ratio, **summary(draws, levels), credibility=weights)
        return stacked(tables)

    def __repr__(self) -> str:
        shown = self.corrections().drop(columns=["mean", "sd"])
        return str(shown.to_string(index=False, float_format="{:.4g}".format, max_rows=60))
