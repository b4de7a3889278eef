"""The settings of each job. A field here is a key of the study file, and may be a flag too."""

import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import typer

from almer._core.errors import InputError
from almer.study._options import Study, column, flag, names_flag, option

EXPOSURE_UNIT = flag("UNIT", "years, quarters, months, weeks, days, or other if no time.")
FREQUENCY_TREND = flag("X", "The trend a year in the frequency, in place of a fitted one.")
SEVERITY_TREND = flag("X", "The trend a year in the mean claim, such as 0.03.")
QUICK = typer.Option("--quick", help="Try out factors with a normal approximation.")
NO_RISK = typer.Option("--no-risk", help="Stop after the tariff and its checks.")
_SIZES = flag("FILE", "A file of individual claims, for the curve.")
_SIZE_COLUMN = column("the individual claims")
_SIZES_SHEET = flag("NAME", "The sheet of the individual claims.")
_LOADING = flag(None, "The premium's margin over expected claims.")
_FAMILIES = names_flag("The families to fit, in place of the usual ones.")
_OPEN_LAST = typer.Option(
    "--open-last", help='The largest count means "or more". Or write it as 4+.'
)
_CURVE_FAMILY = flag("FAMILY", "The family of the claims curve.")
_LARGEST = flag("X", "The largest possible claim, such as a policy limit.")
_FIRST_CURVES = "gamma lognormal weibull lomax exponential_mixture gamma_mixture spliced"
_MONEY = "severity_trend", "severity_variation"


@dataclass(frozen=True, kw_only=True)
class TariffSettings(Study):
    """Fit a tariff to a portfolio, and report on next year's claims and capital."""

    command, section = "tariff", "portfolio"

    file: Path = option(typer.Argument(help="A file with a row for each policy or cell."))
    exposure: str = option(column("the time insured"))
    exposure_unit: str | None = option(EXPOSURE_UNIT, default=None)
    units: str | None = option(column("the number of independent risks in a row"), default=None)
    claims: str | None = option(column("the number of claims"), default=None)
    amount: str | None = option(column("the total of a row's claims"), default=None)
    factors: list[str] = option(names_flag("The columns of the rating factors.", "A,B,C"))
    year: str | None = option(column("the year, for a trend and yearly variation"), default=None)

    frequency: str = option(
        flag("FAMILY", "auto, poisson or negative_binomial."), default="auto", section="tariff"
    )
    severity: str = option(
        flag("FAMILY", "auto, gamma or quasi_gamma."), default="auto", section="tariff"
    )
    bands: dict[str, Any] = option(factory=dict, section="tariff")
    order: dict[str, Any] = option(factory=dict, section="tariff")
    pooled: list[str] = option(
        names_flag("Pool these factors' levels."), factory=list, section="tariff"
    )
    smooth: list[str] = option(factory=list, section="tariff")
    increasing: list[str] = option(factory=list, section="tariff")
    decreasing: list[str] = option(factory=list, section="tariff")
    interactions: list[list[str]] = option(factory=list, section="tariff")
    fixed: dict[str, Any] = option(factory=dict, section="tariff")
    frequency_factors: list[str] | None = option(default=None, section="tariff")
    severity_factors: list[str] | None = option(default=None, section="tariff")
    priors: dict[str, Any] = option(factory=dict, section="tariff")

    sizes: Path | None = option(_SIZES, default=None, section="curve")
    size_column: str | None = option(_SIZE_COLUMN, default=None, section="curve")
    sizes_sheet: str | None = option(_SIZES_SHEET, default=None, section="curve")
    key: list[str] = option(
        names_flag("Join the claims to the policies by this.", "COL"), factory=list, section="curve"
    )
    curve_family: str = option(
        _CURVE_FAMILY,
        default="open_tail",
        section="curve",
        key="family",
        unwritten="exponential_mixture",
    )
    largest_claim: float | None = option(_LARGEST, default=None, section="curve", key="largest")
    single_claims: bool = option(default=True, section="curve", unwritten=False)
    components: int | None = option(default=None, section="curve")
    curve_priors: dict[str, Any] = option(factory=dict, section="curve", key="priors")

    cap: float | None = option(default=None, section="large_claims")
    limits: list[float] = option(factory=list, section="large_claims")
    large_factors: list[str] | None = option(default=None, section="large_claims", key="factors")

    expected_claims: str | None = option(default=None, section="existing")
    expected_amount: str | None = option(default=None, section="existing")
    premium: str | None = option(default=None, section="existing")

    share: float | None = option(default=None, section="holdout")
    from_year: int | None = option(default=None, section="holdout")

    frequency_trend: float | None = option(FREQUENCY_TREND, default=None, section="prognosis")
    severity_trend: float | None = option(SEVERITY_TREND, default=None, section="prognosis")
    frequency_variation: float | None = option(
        flag("X", "The yearly variation of the frequency, such as 0.05."),
        default=None,
        section="prognosis",
    )
    severity_variation: float | None = option(
        flag("X", "The yearly variation of the severity, such as 0.05."),
        default=None,
        section="prognosis",
    )

    predict_file: Path | None = option(default=None, section="predict", key="file")
    predict_sheet: str | None = option(default=None, section="predict", key="sheet")
    keep: list[str] = option(factory=list, section="predict")
    predict_unit: str | None = option(default=None, section="predict", key="exposure_unit")

    retention: float | None = option(
        flag("M", "Also give figures net of this retention per claim."),
        default=None,
        section="risk",
    )
    loading: float = option(_LOADING, default=0.1, section="risk")
    reinsurer_loading: float | None = option(
        flag(None, "The reinsurer's margin over ceded claims, for advice on the retention."),
        default=None,
        section="risk",
    )
    reserve: float | None = option(
        flag("U", "Also give the ruin with this capital, and the loading it needs."),
        default=None,
        section="risk",
    )
    no_risk: bool = option(NO_RISK, default=False, section="risk", key="skip")
    quick: bool = option(QUICK, default=False, section="sampler")

    @property
    def method(self) -> str:
        return "laplace" if self.quick else "nuts"

    @property
    def tariff_options(self) -> dict[str, Any]:
        columns = {key: getattr(self, key) for key in ("year", "exposure_unit", "units")}
        return self.values_of("tariff") | columns

    @property
    def claim_column(self) -> str:
        """That of the individual claims, which may be the rows with a single claim."""
        return str(self.size_column or self.amount)

    @property
    def has_classes(self) -> bool:
        """Whether next year's total is made of the classes of [large_claims]."""
        return bool(self.limits) and self.curve_family != "exponential_mixture"

    @property
    def prognosis(self) -> dict[str, float]:
        return {key: own for key, own in self.values_of("prognosis").items() if own is not None}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("factors", "key", "keep"):
            _check_names(name, getattr(self, name))
        _check_sizes(self.sizes, self.size_column, self.sizes_sheet)
        for name in ("retention", "cap", "largest_claim"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite; found {value:g}.")
        if self.reserve is not None and not 0 <= self.reserve < math.inf:
            raise InputError(f"reserve must be finite and zero or more; found {self.reserve:g}.")
        if self.share is not None and not 0 < self.share < 1:
            raise InputError(f"The holdout's share lies between 0 and 1; found {self.share:g}.")
        for name in ("retention", "reserve", "reinsurer_loading", *_MONEY):
            if getattr(self, name) is not None and self.amount is None and self.sizes is None:
                raise InputError(f"A {name} needs amounts of money: give --amount or --sizes.")
        _check_loading(self.loading)
        if self.reinsurer_loading is not None:
            _check_loading(self.reinsurer_loading, "reinsurer_loading")
        clashes = {
            "[portfolio] lacks the key 'claims' (--claims). It can do without only if a file of "
            "claims is joined by a key.": not (self.claims or self.key),
            "A key joins a file of claims: give --sizes and --size-column.": self.key
            and not self.sizes,
            "With a key, the numbers and amounts come from the file of claims. Leave claims and "
            "amount out.": self.key and (self.claims or self.amount),
            "[large_claims] needs the claims joined to the policies: give [curve] a key.": (
                (self.cap or self.limits) and not self.key
            ),
            "The factors of [large_claims] need its limits.": self.large_factors
            and not self.limits,
            "A holdout from_year needs [portfolio] year, and takes no share.": (
                self.from_year is not None and (self.share or not self.year)
            ),
            "[predict] lacks the key 'file'.": (
                self.keep or self.predict_sheet or self.predict_unit
            )
            and not self.predict_file,
        }
        for message, clash in clashes.items():
            if clash:
                raise InputError(message)


@dataclass(frozen=True, kw_only=True)
class CountsSettings(Study):
    """Find how much the policies' risks differ: fit laws of claim numbers, and compare them."""

    command = section = "counts"

    file: Path = option(typer.Argument(help="A file of policies, or an accumulation table."))
    claims: str = option(column("the number of claims"))
    policies: str | None = option(column("the number of policies in a row"), default=None)
    exposure: str | None = option(column("each policy's time insured"), default=None)
    exposure_unit: str | None = option(EXPOSURE_UNIT, default=None)
    components: int | None = option(
        flag("N", "The classes of the mixtures, from 2 to 4."), default=None
    )
    open_last: bool = option(_OPEN_LAST, default=False)
    families: list[str] = option(_FAMILIES, factory=list)
    priors: dict[str, Any] = option(factory=dict)


@dataclass(frozen=True, kw_only=True)
class ClustersSettings(Study):
    """Fit laws for the claims that one event causes, and find what ignoring them would cost."""

    command = section = "clusters"

    file: Path = option(typer.Argument(help="A file of events, or a table of their sizes."))
    claims: str = option(column("an event's number of claims"))
    events: str | None = option(column("the number of events in a row"), default=None)
    by: list[str] = option(
        names_flag("Test for differences by each of these columns."), factory=list
    )
    open_last: bool = option(_OPEN_LAST, default=False)
    families: list[str] = option(_FAMILIES, factory=list)
    priors: dict[str, Any] = option(factory=dict)

    yearly_events: float | None = option(
        flag("N", "The events expected in a year; by default the file's."),
        default=None,
        section="risk",
    )
    sizes: Path | None = option(_SIZES, default=None, section="risk")
    size_column: str | None = option(_SIZE_COLUMN, default=None, section="risk")
    sizes_sheet: str | None = option(_SIZES_SHEET, default=None, section="risk")
    curve_family: str = option(
        _CURVE_FAMILY, default="open_tail", section="risk", unwritten="exponential_mixture"
    )
    loading: float = option(_LOADING, default=0.1, section="risk")

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_names("by", self.by)
        _check_loading(self.loading)
        _check_sizes(self.sizes, self.size_column, self.sizes_sheet)
        if self.yearly_events is not None and not 0 < self.yearly_events < math.inf:
            raise InputError(
                f"yearly_events must be positive and finite; found {self.yearly_events:g}."
            )


@dataclass(frozen=True, kw_only=True)
class SizesSettings(Study):
    """Fit claims curves, compare them, and show how the choice changes the tail."""

    command = section = "sizes"

    file: Path = option(typer.Argument(help="A file of claims, or of amount classes."))
    amount: str = option(column("a claim's amount, or a class's lower bound"))
    claims: str | None = option(column("the number of claims in a class"), default=None)
    threshold: float | None = option(flag("X", "Claims below this went unrecorded."), default=None)
    limit: float | None = option(flag("X", "Claims are censored at this amount."), default=None)
    threshold_column: str | None = option(column("each claim's deductible"), default=None)
    limit_column: str | None = option(column("each claim's limit, blank if none"), default=None)
    sum_insured: str | None = option(column("the sum insured, for degrees of damage"), default=None)
    components: int | None = option(
        flag("N", "The terms of the mixtures, from 1 to 5."), default=None
    )
    splice_at: float | None = option(
        flag("X", "Where the spliced curve's tail begins."), default=None
    )
    largest_claim: float | None = option(_LARGEST, default=None, key="largest")
    year: str | None = option(default=None)
    families: list[str] = option(_FAMILIES, factory=list, unwritten=_FIRST_CURVES.split())
    priors: dict[str, Any] = option(factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        bounds = {
            "threshold": (self.threshold, self.threshold_column),
            "limit": (self.limit, self.limit_column),
        }
        for name, given in bounds.items():
            if None not in given:
                raise InputError(f"Give either --{name} or --{name}-column, and not both.")
        for name, own in {
            "sum insured": self.sum_insured,
            "largest claim": self.largest_claim,
        }.items():
            if self.claims is not None and own is not None:
                raise InputError(f"A {name} goes with individual claims, not with amount classes.")
        if self.claims is not None and set(bounds.values()) != {(None, None)}:
            raise InputError(
                "Amount classes take no threshold or limit: the first starts at the threshold, and "
                "the last is open."
            )


FamilySettings: TypeAlias = CountsSettings | ClustersSettings | SizesSettings


def read_study(path: Path) -> TariffSettings | FamilySettings:
    """Read a study file. Its paths are relative to the folder that it stands in."""
    from almer.data._formats.encoding import read_text

    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None
    for kind in (CountsSettings, ClustersSettings, SizesSettings):
        if kind.section in document:
            return kind.from_toml(document, path)
    return TariffSettings.from_toml(document, path)


def _check_names(name: str, values: list[str]) -> None:
    if not all(isinstance(value, str) and value for value in values):
        raise InputError(f"{name} must be names of columns; found {values!r}.")


def _check_sizes(file: Path | None, column: str | None, sheet: str | None) -> None:
    if (file is None) != (column is None) or (sheet and not file):
        raise InputError(
            "Claim sizes need a file and its column: give both --sizes and --size-column."
        )


def _check_loading(loading: float, name: str = "loading") -> None:
    if not -1 < loading < math.inf:
        raise InputError(f"{name} is a share above -1, such as 0.1; found {loading:g}.")
