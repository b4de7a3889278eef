"""The job of `almer backtest`: fit up to each year, predict the next, and see where it fell."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from almer import risk
from almer._core.errors import AlmerWarning, DataWarning, InputError, collected, warn
from almer._core.files import check_outputs, staged
from almer._core.labelled import Integers
from almer._core.text import counted, listed
from almer.data._formats.reading import read_table
from almer.data._portfolio.bands import years
from almer.data._portfolio.preparing import used_rows
from almer.data._totals import without_total
from almer.inference import Fit, fit
from almer.inference._sampling.sampler import Sampler
from almer.inference._tariff_fit import rates_of, with_prognosis
from almer.models import ClaimCounts, ClaimSizes, Tariff
from almer.models._model import check_choice, spec_of
from almer.models._sizes.families import FAMILIES
from almer.report._backtest import FILES, Outcome, report
from almer.report._families.comparison import Report
from almer.report._tariff.claim_numbers import claim_numbers
from almer.report._tariff.concerns import APPROXIMATE
from almer.study import _inputs
from almer.study._curve import curve_model
from almer.study._options import Study
from almer.study._settings import SizesSettings, TariffSettings
from almer.validation._holdout import priced_rows

_Fitter = Callable[[str, Any], Any]


def carry_out(s: Study, out: Path, announce: Callable[[str], None] | None = None) -> Report:
    if not isinstance(s, TariffSettings | SizesSettings):
        raise InputError("A backtest takes the study file of `almer tariff` or of `almer sizes`.")
    if s.year is None:
        raise InputError(
            f"A backtest needs the column of years or dates: give --year, or `year` under "
            f"[{s.section}]."
        )
    check_outputs(out, FILES, [s.file, getattr(s, "sizes", None)])
    sampler = vars(Sampler(s.seed, s.chains, s.draws, s.tune, s.target_accept, False))
    fits: dict[str, Fit] = {}

    def fitted(name: str, model: Any) -> Any:
        if announce:
            announce(f"Fitting: {name}")
        quick = isinstance(model, Tariff) and isinstance(s, TariffSettings) and s.quick
        fits[name] = fit(model, **sampler | {"method": "laplace" if quick else "nuts"})
        return fits[name]

    with collected() as raised:
        job = _by_tariff(s, fitted) if isinstance(s, TariffSettings) else _by_curve(s, fitted)
        result = report(s.file.name, job, fits)
    result.close(raised)
    result.summary["approximate"] = any(own.method != "nuts" for own in fits.values())
    with staged(out) as scratch:
        result.write(s.toml(out), scratch)
    return result


def _each_year(dates: Integers, predict: Callable[[int], Iterator[Outcome]]) -> list[Outcome]:
    """Predict the years that follow on at least two others. Each warning is given once."""
    seen = [int(year) for year in np.unique(dates)]
    if not (testable := [year for year in seen[2:] if year - 1 in seen]):
        raise InputError(
            f"A backtest needs two years to fit and the next to predict; found {listed(seen)}."
        )
    if missed := [year for year in seen[2:] if year not in testable]:
        warn(f"Not predicted, as the year before has no data: {listed(missed)}.", DataWarning)
    outcomes, raised = [], defaultdict(list)
    for year in testable:
        with collected() as messages:
            outcomes += list(predict(year))
        for message in messages:
            raised[message].append(year)
    for message, own in raised.items():
        warn(message if own == testable else f"For {listed(own, 12)}: {message}", AlmerWarning)
    return outcomes


def _by_tariff(s: TariffSettings, fitted: _Fitter) -> list[Outcome]:
    if s.cap or s.limits:
        warn("The backtest fits one tariff to whole claims, without [large_claims].", DataWarning)
        s = dataclasses.replace(s, cap=None, limits=[], large_factors=None)
    if s.quick:
        warn(APPROXIMATE, AlmerWarning)
    if chosen := [f"{name.replace('_', ' ')} of {x:g}" for name, x in s.prognosis.items()]:
        warn(f"Every year is predicted with the study's own {listed(chosen)}.", DataWarning)
    inputs, column = _inputs.read(s), str(s.year)
    table = used_rows(inputs.table, spec_of(inputs.model).design.experience)
    if (claims := inputs.claims) is not None and not claims.has(column):
        warn(
            f"{claims.source} has no column {column!r}, so every year's curve has seen the later "
            "claims too. That flatters the amounts.",
            DataWarning,
        )
    dates = years(table, column)

    def predict(year: int) -> Iterator[Outcome]:
        model = Tariff(table.take(dates < year), s.factors, *inputs.columns, **s.tariff_options)
        tariff, sizes = with_prognosis(fitted(f"Tariff before {year}", model), s.prognosis), None
        if claims is not None:
            known = claims.take(years(claims, column) < year) if claims.has(column) else claims
            sizes = fitted(f"Curve before {year}", curve_model(s, known, tariff)[0])
        rows, (_, numbers, amounts) = priced_rows(tariff, table.take(dates == year))
        law = claim_numbers(rates_of(tariff).for_rows(rows).next_year())
        yield Outcome.of_numbers(year, float(rows.weights @ numbers), law)
        if inputs.columns[2] is not None:
            total = tariff.portfolio(frame=rows, sizes=sizes).total
            yield Outcome.of_total(year, float(rows.weights @ amounts), total)

    return _each_year(dates, predict)


def _by_curve(s: SizesSettings, fitted: _Fitter) -> list[Outcome]:
    """Without exposures, the years' numbers of claims are taken to share one law."""
    others = s.claims, s.limit, s.threshold_column, s.limit_column, s.sum_insured
    if any(given is not None for given in others):
        raise InputError(
            "A backtest of claims takes single amounts, with at most one threshold and no limit."
        )
    family, column = s.families[0] if len(s.families) == 1 else "open_tail", str(s.year)
    table = without_total(read_table(s.source(), [s.amount], [column]), s.amount)
    amounts = pd.Series(table.numbers(s.amount), table.frame.index)
    if dropped := int((amounts <= 0).sum()):
        warn(f"Set aside: {counted(dropped, 'claim')} of zero or less.", DataWarning)
    dates, amounts = years(table.take(amounts.to_numpy() > 0), column), amounts[amounts > 0]
    counts = np.bincount(dates - dates.min()) if len(dates) else dates

    def predict(year: int) -> Iterator[Outcome]:
        earlier = counts[: year - dates.min()]
        with collected():  # Its cautions speak of policies, and these are years.
            numbers = ClaimCounts(earlier[earlier > 0], family="negative_binomial")
        if np.count_nonzero(earlier) < 5:
            warn(
                "With fewer than five earlier years, the spread of the number of claims rests "
                "largely on the prior.",
                DataWarning,
            )
        curve = ClaimSizes(
            amounts[dates < year], s.threshold, family, largest=s.largest_claim,
            priors=s.priors.get(family), **_options(s, family),
        )  # fmt: skip
        count = fitted(f"Numbers before {year}", numbers).law
        size = fitted(f"Curve before {year}", curve).recorded_law
        own = amounts[dates == year]
        yield Outcome.of_counts(year, len(own), count)
        yield Outcome.of_total(year, own.sum(), risk.Aggregate(count, size))

    return _each_year(dates, predict)


def _options(s: SizesSettings, family: str) -> dict[str, Any]:
    check_choice("A family", family, FAMILIES)
    return FAMILIES[family].own_options(components=s.components, splice_at=s.splice_at)
