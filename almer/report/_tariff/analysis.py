"""Everything that a run has worked out, ready to be shown."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd

from almer._core.errors import Message
from almer.data._account import Account
from almer.data._portfolio.experience import Experience
from almer.inference import Balayage, ClaimSizesFit, ExcessAnalysis, Fit, TariffFit
from almer.inference._tariff_fit import rates_of
from almer.report._tariff.capital import Sensitivity
from almer.report._tariff.claim_numbers import ClaimNumbers
from almer.report._tariff.next_year import NextYear
from almer.report._tariff.next_year_ruin import Ruin
from almer.report._tariff.retention_study import RetentionStudy
from almer.validation import Holdout, Impact, TwoWayMargins
from almer.validation._predictive import Check


@dataclass(frozen=True)
class Truth:
    """What a simulated portfolio was simulated from."""

    relativities: pd.DataFrame
    mean: float
    var_995: float


@dataclass(frozen=True)
class Analysis:
    source: str
    tariff: TariffFit
    relativities: pd.DataFrame
    sizes: ClaimSizesFit | None
    claims: Account | None  # Of the file of claims, or else of the rows with a single claim.
    is_joined: bool  # Whether the portfolio's claims come from that file.
    largest_claim: float | None  # As it stands in the data.
    standardised: bool  # Whether the curve was fitted to claims relative to their cell's mean.
    single_claims: bool  # Whether those are the portfolio's rows with one claim, and no file's.
    by_classes: bool  # Whether next year's total is made of the classes of `excess`.
    beside: pd.DataFrame  # The relativities with the classical ones, and any true ones.
    tariff_images: dict[str, str]
    check_images: dict[str, str]
    checks: list[Check]
    balayage: Balayage
    chi_square: pd.DataFrame
    balayage_faults: list[Message]  # They do not bear on the tariff.
    hidden_years: str | None  # The warning, if the rows seem to be of several years.
    margins: TwoWayMargins
    credibility: pd.DataFrame
    rate_table: pd.DataFrame
    prognosis: pd.DataFrame | None
    supplied: dict[str, float]  # The trends and variations that the user chose.
    further_converged: bool  # Whether the fits behind the next three did.
    excess: ExcessAnalysis | None = None
    corrections: pd.DataFrame | None = None
    holdout: Holdout | None = None
    impact: Impact | None = None
    predictions: pd.DataFrame | None = None
    # These stay empty if the run stops after the tariff.
    next_year: dict[str, NextYear] = field(default_factory=dict)  # "gross", and any "net".
    totals_image: str = ""
    ruin: dict[str, Ruin] = field(default_factory=dict)  # "gross", and any "net".
    claim_numbers: ClaimNumbers | None = None  # Stands in for those where there are no amounts.
    # The capital by yearly variation, if the data cannot show that.
    by_variation: dict[float, float] = field(default_factory=dict)
    sensitivity: Sensitivity | None = None
    retentions: RetentionStudy | None = None
    raised: list[Message] = field(default_factory=list)
    truth: Truth | None = None

    @property
    def data(self) -> Experience:
        return rates_of(self.tariff).data

    @property
    def years(self) -> int:
        """The number of years that the tariff has effects for."""
        return 0 if self.data.year_column is None else len(self.data.levels[-1])

    @property
    def basis(self) -> dict[str, Any]:
        """That of the rate table."""
        return dict(self.rate_table.attrs["basis"])

    @cached_property
    def averages(self) -> list[float]:
        """Next year's claims and any amount by the tariff, for a unit of exposure."""
        rates = rates_of(self.tariff).next_year(self.supplied)
        return list(rates.totals() / rates.data.used["exposure"])

    @cached_property
    def tail_load(self) -> float:
        """The share by which next year's expected total exceeds that of the tariff alone."""
        rates = rates_of(self.tariff).next_year(self.supplied)
        if rates.shape is None or "gross" not in self.next_year:
            return 0.0
        return float(self.next_year["gross"].mean / rates.totals()[1] - 1)

    @property
    def fits(self) -> dict[str, Fit]:
        return {"Tariff": self.tariff, **({"Claims curve": self.sizes} if self.sizes else {})}

    @property
    def converged(self) -> bool:
        return self.further_converged and all(fit.converged for fit in self.fits.values())
