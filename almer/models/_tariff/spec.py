"""A tariff with its data, its design and the family of each part settled."""

from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr

from almer._core.errors import DataWarning, warn
from almer.data._portfolio.experience import Experience
from almer.models._model import Block, Spec
from almer.models._priors import Prior, Priors, rescaled, resolve
from almer.models._tariff.design import Design
from almer.models._tariff.dispersion import Dispersion, choose_frequency
from almer.models._tariff.effects import Effects
from almer.models._tariff.frequency import NegativeBinomialFrequency, PoissonFrequency
from almer.models._tariff.likelihood import Likelihood
from almer.models._tariff.monotone import MONOTONE, contradictions
from almer.models._tariff.notes import design_notes
from almer.models._tariff.posterior import TariffPosterior
from almer.models._tariff.severity import (
    GammaSeverity,
    QuasiGammaSeverity,
    choose_severity,
    shape_check,
)
from almer.models._tariff.structure import Structure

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


@dataclass(frozen=True, eq=False)
class TariffSpec(Spec):
    design: Design
    priors: dict[str, Prior]
    choices: dict[str, dict[str, Any]]  # For each part: its family, the reason, and the check.
    notes: list[str]

    @classmethod
    def chosen(
        cls, design: Design, priors: Priors, frequency: str = "auto", severity: str = "auto"
    ) -> Self:
        """Check the families against the data, choose any that is open, and warn of the rest."""
        data, known, fitted = design.experience, resolve(PRIORS, priors), design
        notes, dispersion = [*data.notes, *design_notes(design)], Dispersion(design, PRIORS)
        family, reason = choose_frequency(frequency, check := dispersion.check(), notes)
        if family == "negative_binomial":
            fitted, risks = dispersion.attribute(frequency == "auto", notes)
            reason += f"; {risks}"
        chosen = {"frequency": (family, reason, check)}
        if data.amount_column is not None:
            check = shape_check(design, PRIORS, known["shape"])
            nil = bool(((data.claims > 0) & (data.amount == 0)).any())
            chosen["severity"] = (*choose_severity(severity, check, nil, notes), check)
        choices = {
            part: dict(zip(("family", "reason", "check"), choice, strict=True))
            for part, choice in chosen.items()
        }
        spec = cls(fitted, known, choices, notes)
        if set(design.structure.shapes.values()) & set(MONOTONE):
            for part in choices:
                notes.extend(contradictions(spec.likelihood(part, plain=True), PRIORS))
        for note in notes:
            warn(note, DataWarning)
        return spec

    @classmethod
    def poisson(cls, design: Design, priors: Priors) -> Self:
        """Without any check, so that the numbers of claims need not be whole."""
        choice = {"family": "poisson", "reason": "as asked", "check": {}}
        return cls(design, resolve(PRIORS, priors), {"frequency": choice}, [])

    def with_data(self, data: Experience) -> Self:
        """The same model for other claims, with its base rates' priors where they were."""
        design, priors = Design(data, self.design.structure), dict(self.priors)
        for part, name in zip(self.choices, self.scales, strict=True):
            overall = (Effects(own, part).overall for own in (self.design, design))
            priors[name] = rescaled(priors[name], *overall)
        return replace(self, design=design, priors=priors)

    @property
    def frequency(self) -> str:
        return str(self.choices["frequency"]["family"])

    @property
    def severity(self) -> str | None:
        return self.choices.get("severity", {}).get("family")

    @property
    def scales(self) -> list[str]:
        return [f"{part}_intercept" for part in self.choices]

    @property
    def format(self) -> int:
        return self.design.experience.format

    def likelihood(self, part: str, plain: bool = False) -> Likelihood:
        effects = Effects(self.design, part, plain)
        if part == "severity":
            family = GammaSeverity if self.severity == "gamma" else QuasiGammaSeverity
            return family(effects, self.priors["shape"], self.choices[part]["check"])
        if self.frequency == "poisson":
            return PoissonFrequency(effects)
        return NegativeBinomialFrequency(effects, self.priors["heterogeneity"])

    def prior_names(self) -> dict[str, str]:
        pieces = (p for part in self.choices for p in Effects(self.design, part).pieces)
        own = {piece.spread or piece.name: piece.prior for piece in pieces if piece.rise is None}
        return own | {name: name for name in ("heterogeneity", "shape")}

    def blocks(self) -> list[Block]:
        return [TariffPosterior(self.likelihood(part), self.priors) for part in self.choices]

    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self.design.experience.state()
        description = {"priors": self.priors, "choices": self.choices, "notes": self.notes}
        return (
            description | {"data": facts, "structure": self.design.structure.state()},
            data,
            ["claims", "amount"],
        )

    @classmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        structure = Structure(**description.get("structure", {}))
        design = Design(Experience.restore(description["data"], data), structure)
        priors = PRIORS | description["priors"]
        return cls(design, priors, description["choices"], description["notes"])
