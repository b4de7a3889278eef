"""Everything that a run has worked out, ready to be shown."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from almer.data._portfolio.experience import Experience
from almer.inference import Balayage, ClaimSizesFit, ExcessAnalysis, Fit, TariffFit
from almer.inference._tariff_fit import rates_of
from almer.report._tariff.claim_numbers import ClaimNumbers
from almer.report._tariff.next_year import NextYear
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
    claims_read: int  # The rows in the file of claims.
    standardised: bool  # Whether the curve was fitted to claims relative to their cell's mean.
    single_claims: bool  # Whether those are the portfolio's rows with one claim, and no file's.
    by_classes: bool  # Whether next year's total is made of the classes of `excess`.
    balance: dict[str, pd.DataFrame]
    checks: list[Check]
    next_year: dict[str, NextYear]  # "gross", and "net" if there is a retention.
    retentions: RetentionStudy | None
    claim_numbers: ClaimNumbers | None  # Stands in for `next_year` where there are no amounts.
    balayage: Balayage
    margins: TwoWayMargins
    credibility: pd.DataFrame
    rate_table: pd.DataFrame
    prognosis: pd.DataFrame | None
    supplied: dict[str, float]  # The trend and variation that the user gave in place of years.
    further_converged: bool  # Whether the fits behind the next three did.
    excess: ExcessAnalysis | None = None
    corrections: pd.DataFrame | None = None
    holdout: Holdout | None = None
    impact: Impact | None = None
    predictions: pd.DataFrame | None = None
    raised: list[str] = field(default_factory=list)
    truth: Truth | None = None

    @property
    def data(self) -> Experience:
        return rates_of(self.tariff).data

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
