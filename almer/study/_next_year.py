"""The part of the main job that `--no-risk` leaves out: next year's total, capital and ruin."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from almer._core.aside import aside
from almer._core.errors import InputError, attributed
from almer.inference import ClaimSizesFit, ExcessAnalysis, TariffFit
from almer.inference._classical.excess import at_estimates
from almer.inference._fit import draw_count, point_estimate
from almer.inference._portfolio.portfolio import Portfolio
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of
from almer.report._tariff import figures
from almer.report._tariff.capital import FEW_YEARS, by_variation, sensitivity
from almer.report._tariff.claim_numbers import claim_numbers
from almer.report._tariff.next_year import on_strata, summarised
from almer.report._tariff.next_year_ruin import net_surpluses, ruin, surplus_of
from almer.report._tariff.retention_study import retention_study, unstudied
from almer.study import _precompile
from almer.study._settings import TariffSettings

_STEADY = {"frequency_variation": 0.0, "severity_variation": 0.0}
_STRATA = 1000  # On the 2015 pricing game, they move a capital by half a percent.


def next_year(
    tariff: TariffFit,
    excess: ExcessAnalysis | None,
    sizes: ClaimSizesFit | None,
    s: TariffSettings,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """As fields of `Analysis`. Each figure comes from all the draws, and from the estimates."""
    say("Working out next year")
    ahead = rates_of(tariff).next_year(s.prognosis)
    if sizes is None and spec_of(tariff).severity is None:
        return {"claim_numbers": claim_numbers(ahead)}
    _precompile.wait()
    # The estimates leave the year's random step as it is, so they are repeated for each step.
    varies = bool(ahead.shocks.any())
    copies = draw_count(tariff) if varies else 1
    classes = excess if s.has_classes else None
    known = point_estimate(tariff, copies) if classes is None else at_estimates(classes, copies)
    fits: list[Any] = [(classes or tariff, sizes), (known, sizes and point_estimate(sizes, copies))]

    def portfolios(retention: float | None) -> list[Portfolio]:
        return [
            own.portfolio(sizes=curve, retention=retention, prognosis=s.prognosis)
            for own, curve in fits
        ]

    subject = "Gross" if s.retention else None
    with attributed(subject):
        gross = portfolios(None)
    if np.isinf(gross[0].total.mean()).any():
        raise InputError(
            f"Under the family {s.curve_family!r} the mean claim may be infinite, so no premium "
            "would do. Give --largest-claim, or use the family 'open_tail'."
        )
    with aside(partial(_ruin, gross, subject, s)) as of_ruin:
        with attributed(subject):
            years = {"gross": summarised(gross[0], gross[1], None)}
            found: dict[str, Any] = {"next_year": years}
            if s.year is None or len(ahead.data.levels[-1]) < FEW_YEARS:
                steady = gross[0].total
                if varies:
                    own = fits[0][0].portfolio(sizes=sizes, prognosis=s.prognosis | _STEADY)
                    steady = on_strata(own.total, _STRATA)
                found["by_variation"] = by_variation(steady)
        tariffs = [tariff] if classes is None else classes.fits.values()
        found["sensitivity"] = sensitivity([*tariffs, *filter(None, [sizes])], years["gross"])
        if s.retention:
            say("Working out next year, net of the retention")
            with attributed("Net"):
                net = portfolios(s.retention)
                years["net"] = summarised(net[0], net[1], s.retention)
        found["totals_image"] = figures.totals(list(years.values()))
        say("Working out ruin" + ", and comparing retentions" * (s.reinsurer_loading is not None))
        return found | of_ruin()


def _ruin(gross: list[Portfolio], subject: str | None, s: TariffSettings) -> dict[str, Any]:
    with attributed(subject):
        full, point = (surplus_of(portfolio, s.loading) for portfolio in gross)
        found = {"gross": ruin(full, point, s.reserve)}
    if s.retention:
        with attributed("Net"):
            kept = net_surpluses([full, point], s.retention, s.loading, s.reinsurer_loading)
            found["net"] = ruin(kept[0], kept[1], s.reserve)
    if s.reinsurer_loading is None:
        study = unstudied(found["gross"], found.get("net"), s.retention)
    else:
        with attributed("Retention study"):
            study = retention_study(full, point, found["gross"], s.reinsurer_loading, s.retention)
    return {"ruin": found, "retentions": study}
