"""The main job, from a portfolio file to the report."""

import contextlib
import dataclasses
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from almer._core.aside import aside
from almer._core.errors import DataWarning, attributed, collected, warn
from almer._core.files import check_outputs
from almer._core.text import listed
from almer.data._portfolio.bands import years
from almer.data._portfolio.preparing import used_rows
from almer.data._table import Table
from almer.inference import ClaimSizesFit, TariffFit, elementary_analysis, fit
from almer.inference._classical.excess import analyse
from almer.inference._sampling.sampler import Sampler
from almer.inference._tariff_fit import rates_of, with_prognosis
from almer.models._model import spec_of
from almer.report._tariff import exports
from almer.report._tariff.analysis import Analysis, Truth
from almer.study import _inputs, _precompile, _review
from almer.study._curve import curve_model
from almer.study._delivery import Delivery
from almer.study._inputs import Inputs
from almer.study._next_year import next_year
from almer.study._prediction import predictions, question_trends
from almer.study._settings import TariffSettings
from almer.validation import Impact, holdout


def carry_out(
    settings: TariffSettings,
    out: Path,
    announce: Callable[[str], None] | None = None,
    truth: Truth | None = None,
) -> Analysis:
    """Do the work. The tariff's files are written as soon as they exist, and the rest last."""
    check_outputs(out, exports.FILES, [settings.file, settings.sizes, settings.predict_file])
    say = announce or (lambda _: None)
    with Delivery(out, exports.FILES) as delivery:
        with collected() as raised:
            analysis = _analyse(settings, say, delivery, truth)
        analysis = dataclasses.replace(analysis, raised=raised)
        say("Writing the report")
        with delivery.final() as scratch:
            exports.write_rest(analysis, scratch)
            _write_study(settings, analysis.tariff, analysis.sizes, out, scratch)
    return analysis


def _write_study(
    s: TariffSettings, tariff: TariffFit, sizes: ClaimSizesFit | None, home: Path, scratch: Path
) -> None:
    """The priors are spelt out, so that the file repeats the run whatever the defaults become."""
    curve_priors = spec_of(sizes).priors if sizes else s.curve_priors
    whole = dataclasses.replace(s, priors=spec_of(tariff).priors, curve_priors=curve_priors)
    (scratch / "study.toml").write_text(whole.toml(home), "utf-8")


def _analyse(
    s: TariffSettings, say: Callable[[str], None], delivery: Delivery, truth: Truth | None
) -> Analysis:
    sampler = Sampler(s.seed, s.chains, s.draws, s.tune, s.target_accept, False, s.method)
    inputs = _inputs.read(s)
    _question(s)
    model, claims, account = inputs.model, inputs.claims, inputs.account
    if not s.no_risk and (claims is not None or model.severity is not None):
        _precompile.start("totals", "ruin")

    say("Fitting the tariff")
    tariff = fit(model, **vars(sampler))
    fitted = None if s.year is None else tariff.prognosis()
    parts = tuple(spec_of(tariff).choices)
    chosen = {name: value for name, value in s.prognosis.items() if name.startswith(parts)}
    if s.year is not None:  # The predictions then follow the same trend as the rate table.
        tariff = with_prognosis(tariff, chosen)
    say(f"Writing the tariff to {delivery.home}")
    has_curve, sizes, standardised = claims is not None and not s.no_risk, None, False
    with contextlib.ExitStack() as stack:

        def checks() -> Callable[[], dict[str, Any]]:
            work = partial(_review.checked, tariff, sizes, standardised, s.seed)
            return stack.enter_context(aside(work))

        checked = None if has_curve else checks()
        tables = {
            "relativities": tariff.relativities(),
            "credibility": tariff.credibility(),
            "rate_table": tariff.rate_table(
                s.loading if "severity" in parts else 0.0, prognosis=chosen
            ),
        }
        with delivery.early() as scratch:
            exports.write_tariff(tariff, tables, scratch)
            _write_study(s, tariff, None, delivery.home, scratch)
        compare = partial(_review.classical, tariff, tables, truth)
        compared = compare if s.no_risk else stack.enter_context(aside(compare))
        if has_curve and claims is not None and account is not None:
            say("Fitting the claims curve")
            curve, standardised = curve_model(s, claims, tariff)
            amounts = claims.numbers(s.claim_column)
            account.take_off("no amount, and so not in the claims curve", amounts[amounts == 0])
            account.take_off("a recovery", amounts[amounts < 0])
            # A curve's posterior is far from normal, so it always takes the full sampler.
            sizes = fit(curve, **vars(sampler) | {"method": "nuts"})
            with delivery.early() as scratch:
                sizes.save(scratch / "sizes.nc")
        checked = checked or checks()
        found = _further(inputs, tariff, s, sampler, say)
        found |= {} if s.no_risk else next_year(tariff, found.get("excess"), sizes, s, say)
        say("Checking the fit")
        found |= compared() | checked()
    if sizes is None and not s.key:  # No use was made of the individual claims.
        claims = account = None
    return Analysis(
        source=s.file.name,
        tariff=tariff,
        sizes=sizes,
        claims=account,
        is_joined=bool(s.key),
        largest_claim=None if claims is None else float(claims.numbers(s.claim_column).max()),
        standardised=standardised,
        single_claims=sizes is not None and s.sizes is None,
        by_classes=s.has_classes,
        hidden_years=inputs.hidden_years,
        prognosis=fitted,
        supplied=s.prognosis,
        truth=truth,
        **tables | found,
    )


def _question(s: TariffSettings) -> None:
    """Warn of options that do less, or more, than the user may think."""
    idle = ["retention", "reserve", "reinsurer_loading", "largest_claim"] + ["sizes"] * (not s.key)
    if s.no_risk and (idle := [name for name in idle if getattr(s, name) is not None]):
        flags = listed([f"--{name.replace('_', '-')}" for name in idle])
        warn(f"With --no-risk, no use is made of {flags}.", DataWarning)
    trends = {name: value for name, value in s.prognosis.items() if name.endswith("trend")}
    question_trends(trends)
    if s.year is None and s.predict_file and any(trends.values()):
        warn(
            "predictions.csv is at the level of the data. For prices with the trend that you "
            "chose, give it to `almer predict`.",
            DataWarning,
        )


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
