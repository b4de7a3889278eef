"""The warnings: first what makes the result unusable, and each cause once."""

import math
import re
from collections.abc import Iterator, Sequence

from almer._core.errors import AccuracyWarning, ConvergenceWarning, Message, RuinFloorWarning
from almer._core.text import percent
from almer.inference import TariffFit
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of
from almer.report._tariff.analysis import Analysis
from almer.risk._classical.approximation_errors import DOUBTFUL_SKEWNESS

_UNUSABLE, _NOTABLE = 0.1, 0.02  # How far the fitted total may be from that of the data.
APPROXIMATE = (
    "These figures are approximate: the tariff comes from a normal approximation (--quick). Run "
    "the full sampler before you set prices or capital by them."
)


def imbalance(tariff: TariffFit, least: float = _UNUSABLE) -> str | None:
    balance = rates_of(tariff).balance()
    name, ratio = max(reversed(balance.items()), key=lambda pair: abs(pair[1] - 1))
    if abs(ratio - 1) <= least:
        return None
    remedy = "Levels with few claims cause this: pool or band the factors that have them."
    is_mixed = spec_of(tariff).choices["frequency"]["family"] == "negative_binomial"
    if is_mixed and abs(balance["claims"] - 1) > abs(ratio - 1) / 2:
        remedy = (
            "A negative binomial does this if the rows differ much in size: give the column of "
            "each row's number of risks as --units, or use --frequency poisson. If levels have few "
            "claims, pool or band their factors."
        )
    text = (
        f"The fit gives a total {'amount' if name == 'amount' else 'number of claims'} "
        f"{percent(abs(ratio - 1), 2)} {'above' if ratio > 1 else 'below'} that of the data, and "
        f"the rate table and next year's figures follow the fit. {remedy}"
    )
    return f"Do not use this tariff. {text}" if abs(ratio - 1) > _UNUSABLE else text


def alarms(analysis: Analysis) -> list[str]:
    """What has to be mended before any figure is used."""
    failed = " ".join(own for own in analysis.raised if own.category is ConvergenceWarning)
    failed += " Do not rely on these figures." * bool(failed)
    several = analysis.hidden_years if _looks_ahead(analysis) else None
    return list(filter(None, [imbalance(analysis.tariff), failed, several]))


def _looks_ahead(analysis: Analysis) -> bool:
    return bool(analysis.next_year) or analysis.claim_numbers is not None


def cautions(analysis: Analysis) -> list[str]:
    """The rest that the reader should weigh: the data first, then the model, then next year."""
    found = [APPROXIMATE] * (analysis.tariff.method != "nuts")
    if analysis.hidden_years and not _looks_ahead(analysis):
        found.append(analysis.hidden_years)
    # A fit that misses the total fails the other checks for the same reason.
    is_balanced = imbalance(analysis.tariff) is None
    if is_balanced and (slight := imbalance(analysis.tariff, _NOTABLE)):
        found.append(slight)
    late = ConvergenceWarning, RuinFloorWarning, AccuracyWarning
    found += _distinct([own for own in analysis.raised if own.category not in late])
    assumed = bool(analysis.next_year) and analysis.sizes is None
    failures = {check.part.name: check.failure for check in analysis.checks}
    if assumed:
        shown = "The amounts of the rows already fail its predictive check. "
        found.append(
            "The tail of the claims curve is assumed, not observed: without individual claims the "
            f"severity model's gamma curve stands in. {shown * bool(failures.pop('amount', None))}"
            "Real claims usually have a heavier tail, which matters most for the capital and for "
            "reinsurance. Give --sizes to fit it."
        )
    elif not analysis.next_year:  # No figure then rests on the gamma curve.
        failures.pop("amount", None)
    if is_balanced:
        found += filter(None, failures.values())
        found += [analysis.margins.verdict()] * bool(analysis.margins.summary()["found"].any())
    return [*found, *_of_next_year(analysis)]


def warnings(analysis: Analysis) -> list[str]:
    return [*alarms(analysis), *cautions(analysis)]


def _distinct(messages: Sequence[Message]) -> list[str]:
    """Without those that repeat another under a heading, such as "Holdout:", for some rows."""
    found: list[str] = []
    for message in messages:
        heading, _, rest = message.partition(": ")
        opening = re.split(r"\d", rest)[0] if len(heading) < 30 else ""
        is_same = any(own.endswith(rest or message) for own in found)
        if not is_same and not (len(opening) > 15 and any(opening in own for own in found)):
            found.append(str(message))
    return found


def _of_next_year(analysis: Analysis) -> Iterator[str]:
    if gross := analysis.next_year.get("gross"):
        if gross.std == math.inf:
            yield (
                "No largest possible claim was given, so the heavy tail runs on without end. The "
                "gross TVaR and ruin over ten years or more then rest on claims far beyond any in "
                "the data. Give the policy limit as --largest-claim."
            )
        elif DOUBTFUL_SKEWNESS < gross.skewness < math.inf:
            yield (
                f"The total has a skewness of {gross.skewness:.1f}, too much for the normal and "
                "normal-power figures. Use the exact ones."
            )
        # Ruin turns on the margin, so the swing matters once it is a fair part of the loading.
        swing = gross.variance_shares["overdispersion"] ** 0.5 * gross.spread / gross.mean
        if swing > max((loading := analysis.ruin["gross"].loading) / 5, 0):
            yield (
                f"Overdispersion moves a year's expected claims by about {percent(swing, 2)}, "
                f"against a loading of {percent(loading)}. The one-year capital "
                "includes this, but the figures for ruin do not, and so are too low."
            )
    for kind in (RuinFloorWarning, AccuracyWarning):
        if own := _distinct([m for m in analysis.raised if m.category is kind]):
            # What the library calls a reserve, as ruin theory does, is capital to an actuary.
            text = own[0] if kind is RuinFloorWarning else " ".join(own)
            yield re.sub(r"\breserve\b", "capital", text)
