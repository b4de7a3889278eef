"""The main job, from a portfolio file to the report."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import InputError, attributed, collected
from almer._core.files import check_outputs, rescuing, staged
from almer.data._portfolio.bands import years
from almer.data._portfolio.preparing import used_rows
from almer.data._table import Table
from almer.inference import Balayage, ClaimSizesFit, TariffFit, elementary_analysis, fit
from almer.inference._classical.excess import ExcessAnalysis, analyse, at_estimates
from almer.inference._fit import point_estimate
from almer.inference._sampling.sampler import Sampler
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of
from almer.report._tariff import exports
from almer.report._tariff.analysis import Analysis, Truth
from almer.report._tariff.claim_numbers import claim_numbers
from almer.report._tariff.next_year import NextYear, summarised
from almer.report._tariff.next_year_ruin import net_surpluses, ruin, surplus_of
from almer.report._tariff.retention_study import RetentionStudy, retention_study
from almer.study import _inputs, _precompile
from almer.study._curve import curve_model
from almer.study._inputs import Inputs
from almer.study._prediction import predictions
from almer.study._settings import TariffSettings
from almer.validation import Impact, TwoWayMargins, holdout
from almer.validation._balance import actual_against_expected
from almer.validation._predictive import checks_of


def carry_out(
    settings: TariffSettings,
    out: Path,
    announce: Callable[[str], None] | None = None,
    truth: Truth | None = None,
) -> Analysis:
    """Do the work, and only then write the outputs, so that a failure leaves none half done."""
    check_outputs(out, exports.FILES, [settings.file, settings.sizes, settings.predict_file])
    with rescuing(out) as finished:
        with collected() as raised:
            analysis = _analyse(settings, announce, finished)
        analysis = dataclasses.replace(analysis, raised=raised, truth=truth)
        if announce:
            announce("Writing the report")
        # The priors are spelt out, so that the file repeats the run whatever the defaults become.
        curve_priors = spec_of(analysis.sizes).priors if analysis.sizes else {}
        whole = dataclasses.replace(
            settings, priors=spec_of(analysis.tariff).priors, curve_priors=curve_priors
        )
        with staged(out) as scratch:
            exports.write(analysis, whole.toml(out), scratch)
    return analysis


def _analyse(
    settings: TariffSettings, announce: Callable[[str], None] | None, finished: dict[str, Any]
) -> Analysis:
    say, s = announce or (lambda _: None), settings
    sampler = Sampler(s.seed, s.chains, s.draws, s.tune, s.target_accept, announce is not None)
    inputs = _inputs.read(s)
    model, claims = inputs.model, inputs.claims
    if claims is not None or model.severity is not None:
        _precompile.start("totals", "ruin")

    say("Fitting the tariff")
    tariff = finished["fit"] = fit(model, **vars(sampler))
    sizes, standardised = None, False
    if claims is not None:
        say("Fitting the claims curve")
        curve, standardised = curve_model(s, claims, tariff)
        sizes = finished["sizes"] = fit(curve, **vars(sampler))

    say("Checking the fit")
    rates, rng = rates_of(tariff), np.random.default_rng(s.seed)
    checks = checks_of(tariff, rng, None if sizes is None else "claims")
    checks += [] if sizes is None else checks_of(sizes, rng)
    margins = TwoWayMargins(tariff, rng)
    further = _further(inputs, tariff, s, sampler, say)

    say("Working out next year")
    next_year: dict[str, NextYear] = {}
    retentions, numbers = None, None
    if sizes is None and model.severity is None:
        numbers = claim_numbers(rates.next_year(s.prognosis))
    else:
        _precompile.wait()
        next_year, retentions = _next_year(further["excess"] if s.has_classes else tariff, sizes, s)
    return Analysis(
        source=s.file.name,
        tariff=tariff,
        relativities=tariff.relativities(),
        sizes=sizes,
        claims_read=inputs.claims_read,
        standardised=standardised,
        single_claims=sizes is not None and s.sizes is None,
        by_classes=s.has_classes,
        balance={part: actual_against_expected(rates, part) for part in rates.coefficients},
        checks=checks,
        next_year=next_year,
        retentions=retentions,
        claim_numbers=numbers,
        balayage=Balayage(rates.data),
        margins=margins,
        credibility=tariff.credibility(),
        rate_table=_rate_table(tariff, s),
        prognosis=None if s.year is None else tariff.prognosis(),
        supplied=s.prognosis,
        **further,
    )


def _rate_table(tariff: TariffFit, s: TariffSettings) -> pd.DataFrame:
    if spec_of(tariff).severity is not None:
        return tariff.rate_table(s.loading, prognosis=s.prognosis)
    return tariff.rate_table(prognosis={k: v for k, v in s.prognosis.items() if "frequency" in k})


def _further(
    inputs: Inputs,
    tariff: TariffFit,
    s: TariffSettings,
    sampler: Sampler,
    say: Callable[[str], None],
) -> dict[str, Any]:
    """The analyses that a study has to ask for, as fields of `Analysis`."""
    found: dict[str, Any] = {}
    table, (exposure, claims, amount) = inputs.table, inputs.columns
    options, converged = s.tariff_options | vars(sampler), []
    if s.limits and inputs.matched is not None:
        say("Fitting the classes of amounts")
        own = options | {"severity": "auto"}
        excess = analyse(table, inputs.matched, s.factors, exposure, s.limits, s.large_factors, own)
        found["excess"] = excess
        converged.append(excess.converged)
    if s.expected_claims or s.expected_amount:
        say("Correcting the existing tariff")
        with attributed("Existing tariff"):
            elementary = elementary_analysis(
                used_rows(table, rates_of(tariff).data),
                s.factors,
                claims=s.expected_claims and claims,
                expected_claims=s.expected_claims,
                amount=s.expected_amount and amount,
                expected_amount=s.expected_amount,
                bands=rates_of(tariff).data.bands,
                **vars(sampler),
            )
        found["corrections"] = elementary.corrections()
        converged.append(elementary.converged)
    if s.share is not None or s.from_year is not None:
        say("Fitting without the holdout")
        with attributed("Holdout"):
            split: Any = {"share": s.share, "from_year": s.from_year}
            found["holdout"] = holdout(
                table, s.factors, exposure, claims, amount, **split | options
            )
        converged.append(found["holdout"].fit.converged)
    if s.premium:
        rows = used_rows(table, rates_of(tariff).data)
        if s.year is not None:
            dates = years(rows, s.year)
            rows = Table(rows.frame[dates == dates.max()], rows.source)
        found["impact"] = Impact(tariff, rows, s.premium)
    if inputs.new is not None:
        found["predictions"] = predictions(tariff, inputs.new, s.keep, s.predict_unit)
    return found | {"further_converged": all(converged)}


def _next_year(
    tariff: TariffFit | ExcessAnalysis, sizes: ClaimSizesFit | None, s: TariffSettings
) -> tuple[dict[str, NextYear], RetentionStudy]:
    """Each figure comes twice: from all the draws, and from the point estimate."""
    known = point_estimate(tariff) if isinstance(tariff, TariffFit) else at_estimates(tariff)
    fits: list[Any] = [(tariff, sizes), (known, sizes and point_estimate(sizes))]
    with attributed("Gross" if s.retention else None):
        gross = [own.portfolio(sizes=curve, prognosis=s.prognosis) for own, curve in fits]
        if np.isinf(gross[0].curve.mean()).any():
            raise InputError(
                f"Under the family {s.curve_family!r} the mean claim may be infinite, so no "
                "premium would do. Give --largest-claim, or use the family 'open_tail'."
            )
        full, point = (surplus_of(portfolio, s.loading) for portfolio in gross)
        found = {"gross": summarised(gross[0], gross[1], None, ruin(full, point, s.reserve))}
    with attributed("Retention study"):
        study = retention_study(full, point, found["gross"].ruin, s.reinsurer_loading, s.retention)
    if s.retention:
        with attributed("Net"):
            net = [
                own.portfolio(sizes=curve, retention=s.retention, prognosis=s.prognosis)
                for own, curve in fits
            ]
            full, point = net_surpluses([full, point], s.retention, s.loading, s.reinsurer_loading)
            found["net"] = summarised(net[0], net[1], s.retention, ruin(full, point, s.reserve))
    return found, study
