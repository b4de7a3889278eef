"""The multiplicative tariff."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from almer._errors import DataWarning, InputError, warn
from almer._text import counted, listed
from almer.data._experience import Experience
from almer.data._preparing import prepare
from almer.data._table import MISSING, Table
from almer.models._design import Design
from almer.models._effects import Effects
from almer.models._frequency import (
    NegativeBinomialFrequency,
    PoissonFrequency,
    choose_frequency,
    dispersion_check,
)
from almer.models._likelihood import Likelihood
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Prior, Priors, resolve, variable
from almer.models._severity import GammaSeverity, QuasiGammaSeverity, choose_severity, shape_check
from almer.models._structure import SHAPES, Structure
from almer.models._tariff_posterior import TariffPosterior

if TYPE_CHECKING:
    import pymc as pm

Extension: TypeAlias = Callable[[pd.DataFrame, Any], Any]

FREQUENCIES = ("auto", "poisson", "negative_binomial")
SEVERITIES = ("auto", "gamma", "quasi_gamma")

# Intercepts are logs of a base rate over the portfolio's own average, so no unit enters.
PRIORS: dict[str, Prior] = {
    "frequency_intercept": {"dist": "Normal", "mu": 0.0, "sigma": 3.0},
    "frequency_effects": {"dist": "Normal", "mu": 0.0, "sigma": 1.5},
    "heterogeneity": {"dist": "Exponential", "lam": 1.0},
    "severity_intercept": {"dist": "Normal", "mu": 0.0, "sigma": 3.0},
    "severity_effects": {"dist": "Normal", "mu": 0.0, "sigma": 1.0},
    "shape": {"dist": "LogNormal", "mu": 0.0, "sigma": 1.5},
    "spread": {"dist": "HalfNormal", "sigma": 0.5},
    "interaction_spread": {"dist": "HalfNormal", "sigma": 0.2},
    "rise": {"dist": "Exponential", "lam": 1.0},
    "trend": {"dist": "Normal", "mu": 0.0, "sigma": 0.1},
    "yearly_spread": {"dist": "HalfNormal", "sigma": 0.06},
}


class Tariff(Model):
    """Claim frequency and mean claim, each a base rate times one relativity for each factor.

    Parameters
    ----------
    frame
        One row for each policy or tariff cell. Rows with zero exposure are set aside.
    factors
        The columns that hold rating factors. Every distinct value is a level, numbers too.
    exposure, claims
        The columns that hold the time insured and the number of claims.
    amount
        The column that holds the total of a row's claims. Without it only frequency is fitted.
    frequency
        "poisson", "negative_binomial", or "auto" to choose by a dispersion check.
    severity
        "gamma", "quasi_gamma" (the same means, with Pearson's dispersion), or "auto" for gamma
        unless the residuals contradict it.
    bands
        For a factor that is a measurement: the values at which a new band begins, or the number of
        bands, which then have about equal exposure.
    pooled
        Factors whose levels are drawn from one population, and so shrunk toward its centre.
    smooth, increasing, decreasing
        Factors whose effect runs in that way over the levels, in their natural order.
    interactions
        Pairs of factors, whose combinations get relativities that are shrunk toward none.
    fixed
        Relativities of the risk premium that are not to be fitted, by factor and level.
    frequency_factors, severity_factors
        Those of the `factors` that each part uses; by default all.
    year
        The column that holds each row's year. It adds a trend and random yearly variation.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> frame = pd.DataFrame(
    ...     {"zone": [1, 1, 2, 2], "years": [900, 800, 400, 500], "claims": [85, 84, 62, 70]}
    ... )
    >>> Tariff(frame, factors=["zone"], exposure="years", claims="claims").frequency
    'poisson'
    """

    _design: Design
    _choices: dict[str, dict[str, Any]]  # For each part: its family, the reason, and the check.
    _notes: list[str]

    def __init__(
        self,
        frame: pd.DataFrame,
        factors: Sequence[str],
        exposure: str,
        claims: str,
        amount: str | None = None,
        *,
        frequency: str = "auto",
        severity: str = "auto",
        bands: Mapping[str, int | Sequence[float]] | None = None,
        pooled: Sequence[str] = (),
        smooth: Sequence[str] = (),
        increasing: Sequence[str] = (),
        decreasing: Sequence[str] = (),
        interactions: Sequence[Sequence[str]] = (),
        fixed: Mapping[str, Mapping[Any, float]] | None = None,
        frequency_factors: Sequence[str] | None = None,
        severity_factors: Sequence[str] | None = None,
        year: str | None = None,
        priors: Priors | None = None,
    ) -> None:
        check_choice("frequency", frequency, FREQUENCIES)
        check_choice("severity", severity, SEVERITIES)
        self._priors = resolve(PRIORS, priors)
        data = prepare(table := Table.of(frame), factors, exposure, claims, amount, bands, year)
        shaped = dict(zip(SHAPES, (pooled, smooth, increasing, decreasing), strict=True))
        kept = {"frequency": frequency_factors}
        if amount is not None:
            kept["severity"] = severity_factors
        elif severity_factors is not None:
            raise InputError("severity_factors needs an amount column.")
        structure = Structure.checked(data, shaped, interactions, fixed, kept)
        data.notes.extend(_guessed_orders(table, data, structure))
        self._choose(Design(data, structure), frequency, severity)

    def _choose(self, design: Design, frequency: str, severity: str) -> None:
        self._design, data = design, design.experience
        self._notes = notes = [*data.notes, *_design_notes(design)]
        check = dispersion_check(design, PRIORS)
        chosen = {"frequency": (*choose_frequency(frequency, check, notes), check)}
        if data.amount_column is not None:
            check = shape_check(design, PRIORS, self._priors["shape"])
            nil = bool(((data.claims > 0) & (data.amount == 0)).any())
            chosen["severity"] = (*choose_severity(severity, check, nil, notes), check)
        self._choices = {
            part: dict(zip(("family", "reason", "check"), choice, strict=True))
            for part, choice in chosen.items()
        }
        for note in notes:
            warn(note, DataWarning)

    @classmethod
    def _of(cls, design: Design, priors: Priors) -> Self:
        model = cls._as_poisson(design, priors)
        model._choose(design, "auto", "auto")
        return model

    @classmethod
    def _as_poisson(cls, design: Design, priors: Priors) -> Self:
        """Without any check, so that the numbers of claims need not be whole."""
        model = object.__new__(cls)
        model._design, model._priors, model._notes = design, resolve(PRIORS, priors), []
        model._choices = {"frequency": {"family": "poisson", "reason": "as asked", "check": {}}}
        return model

    @property
    def frequency(self) -> str:
        """The family that is fitted to the claim numbers."""
        return str(self._choices["frequency"]["family"])

    @property
    def severity(self) -> str | None:
        """The family that is fitted to the amounts, if there are any."""
        return self._choices.get("severity", {}).get("family")

    def build(
        self, *, expected_claims: Extension | None = None, mean_claim: Extension | None = None
    ) -> "pm.Model":
        """The tariff as a plain PyMC model, with one observation for each row that is used.

        Rows are in the order of their cells. The data `cell` gives each row's cell.

        Parameters
        ----------
        expected_claims, mean_claim
            Functions that add terms of your own. Each is called within the model, with a frame of
            the rows (for `mean_claim`, those with claims) and with the tariff's value for each, and
            returns the values to use. The frame has the factors' levels as text, and the exposure.
        """
        import pymc as pm

        data, priors = self._design.experience, self._priors
        rows = np.repeat(np.arange(len(data.cell)), data.weight.astype(int))
        claims, amount = data.claims[rows], data.amount[rows]
        with pm.Model(coords={"row": np.arange(len(rows))}) as model:
            cell = pm.Data("cell", data.cell[rows], dims="row")
            exposure = pm.Data("exposure", data.exposure[rows], dims="row")
            frequency = Effects(self._design, "frequency").rates(priors)
            expected = _extended(expected_claims, data, rows, exposure * frequency[cell])
            counts = claims.astype(np.int64)
            if self.frequency == "poisson":
                pm.Poisson("claims", expected, observed=counts, dims="row")
            else:
                heterogeneity = variable("heterogeneity", priors["heterogeneity"])
                alpha = pm.Deterministic("alpha", heterogeneity**-2)
                pm.NegativeBinomial("claims", mu=expected, alpha=alpha, observed=counts, dims="row")
            if self.severity is None:
                return model

            paid = np.flatnonzero(claims)
            model.add_coord("row_with_claims", paid)
            severity = Effects(self._design, "severity").rates(priors)
            mean = _extended(mean_claim, data, rows[paid], severity[cell[paid]])
            shape = variable("shape", priors["shape"])
            claims, amount = claims[paid], amount[paid]
            if self.severity == "gamma":
                pm.Gamma(
                    "amount", claims * shape, shape / mean, observed=amount, dims="row_with_claims"
                )
                return model

            check = self._choices["severity"]["check"]
            quasi_likelihood = -(claims * pm.math.log(mean) + amount / mean) / check["dispersion"]
            pm.Potential("amount", quasi_likelihood, dims="row_with_claims")
            if half := check["effective_freedom"] / 2:
                pm.Gamma("dispersion", half, half * shape, observed=np.float64(check["dispersion"]))
        return model

    def _likelihood(self, part: str) -> Likelihood:
        effects, priors = Effects(self._design, part), self._priors
        if part == "severity":
            family = GammaSeverity if self.severity == "gamma" else QuasiGammaSeverity
            return family(effects, priors["shape"], self._choices[part]["check"])
        if self.frequency == "poisson":
            return PoissonFrequency(effects)
        return NegativeBinomialFrequency(effects, priors["heterogeneity"])

    def _prior_names(self) -> dict[str, str]:
        pieces = (p for part in self._choices for p in Effects(self._design, part).pieces)
        own = {piece.spread or piece.name: piece.prior for piece in pieces if piece.rise is None}
        return own | {name: name for name in ("heterogeneity", "shape")}

    def _blocks(self) -> list[Block]:
        return [TariffPosterior(self._likelihood(part), self._priors) for part in self._choices]

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self._design.experience.state()
        description = {"priors": self._priors, "choices": self._choices, "notes": self._notes}
        return (
            description | {"data": facts, "structure": self._design.structure.state()},
            data,
            ["claims", "amount"],
        )

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        model = object.__new__(cls)
        structure = Structure(**description.get("structure", {}))
        model._design = Design(Experience.restore(description["data"], data), structure)
        model._priors, model._choices = PRIORS | description["priors"], description["choices"]
        model._notes = description["notes"]
        return model

    def __repr__(self) -> str:
        data = self._design.experience
        factors = [
            f"{t.name} ({len(t.levels)}{f', {t.kind}' * (t.kind in SHAPES)})"
            for t in self._design.terms
        ]
        lines = [
            f"Tariff on {counted(data.used['rows'], 'row')} in {counted(len(data.cells), 'cell')}",
            f"factors (levels): {', '.join(factors) or 'none'}",
            *(f"{part}: {c['family']}, {c['reason']}" for part, c in self._choices.items()),
        ]
        return "\n  ".join(lines)


def _extended(extension: Extension | None, data: Experience, rows: Any, values: Any) -> Any:
    if extension is None:
        return values
    codes = data.cells[data.cell[rows]].T
    columns = dict(
        zip(data.factors, map(pd.Categorical.from_codes, codes, data.levels), strict=True)
    )
    frame = pd.DataFrame(columns | {data.exposure_column: data.exposure[rows]})
    if not callable(extension) or getattr(found := extension(frame, values), "ndim", 0) != 1:
        raise InputError(
            "An extension is a function of the rows and the tariff's values, and returns a value "
            "for each row."
        )
    return found


def _guessed_orders(table: Table, data: Experience, structure: Structure) -> Iterator[str]:
    for factor, shape in structure.shapes.items():
        levels = [level for level in data.levels[data.factors.index(factor)] if level != MISSING]
        numbered = all(re.search(r"\d", level) for level in levels)
        if shape != "pooled" and len(levels) > 1 and not (numbered or table.is_ordered(factor)):
            yield (
                f"{factor!r} is taken to be {shape} in the order of the alphabet: "
                f"{listed(levels)}. For another, number its levels or give an ordered categorical."
            )


def _design_notes(design: Design) -> list[str]:
    data, notes = design.experience, []
    if aliased := design.aliased():
        notes.append(
            f"The factors {listed([repr(factor) for factor in aliased])} duplicate each other in "
            "part, so only the prior divides the effect between them. Their products are sound."
        )
    for term in design.terms:
        given = design.structure.fixed.get(term.name)
        base = "" if given is None else term.levels[term.columns.argmin()]
        if given is not None and (base not in given or len(given) == 1):
            notes.append(
                f"The fixed relativities of {term.name!r} are relative to {base!r}, its level of "
                "largest exposure. Give that level and at least one other to be sure of them."
            )
    claims = data.by_cell(data.claims)
    empty = [
        f"{term.name} {term.levels[level]!r}"
        for term in design.terms
        for level in np.flatnonzero(design.by_level(term, claims) == 0)
        if term.kind == "free"
        and not design.structure.centres
        and term.levels[level] not in design.structure.fixed.get(term.name, ())
    ]
    if empty:
        notes.append(
            f"There are no claims in {counted(len(empty), 'level')}: {listed(empty)}. Such a "
            "level's relativities rest largely on the prior; consider pooling its factor."
        )
    return notes
