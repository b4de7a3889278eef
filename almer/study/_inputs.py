"""Reading and checking the files of the main job, before any time is spent on sampling."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from almer._core.errors import DataWarning, InputError, warn
from almer._core.text import figure, percent
from almer.data._account import Account
from almer.data._degrees import recorded
from almer.data._formats.reading import joined, read_blocks, read_table
from almer.data._formats.source import Source
from almer.data._portfolio.experience import Experience
from almer.data._portfolio.hidden_years import hidden_years
from almer.data._portfolio.join import Matched, claims_without_total, match
from almer.data._portfolio.preparing import Roles, collapsed, used_rows
from almer.data._table import Table
from almer.data._totals import streamed_without_total
from almer.inference._classical.excess import classes_of
from almer.inference._portfolio.rates import checked_prognosis
from almer.models import Tariff
from almer.models._model import check_choice, spec_of
from almer.models._sizes.families import FAMILIES
from almer.models._tariff.structure import names
from almer.study._curve import SingleClaims
from almer.study._settings import TariffSettings

_JOINED = "claims of the row", "amount of the row"


class Inputs(NamedTuple):
    table: Table
    columns: tuple[str, str, str | None]  # Those of the exposure, the claims and the amount.
    model: Tariff
    claims: Table | None
    account: Account | None  # That of the claims.
    matched: Matched | None
    new: Table | None  # The rows to predict.
    hidden_years: str | None


def read(s: TariffSettings) -> Inputs:
    checked_prognosis(s.prognosis)
    measures = [s.exposure, s.claims, s.amount, s.expected_claims, s.expected_amount, s.premium]
    measures.append(s.units)
    numeric = [*filter(None, measures), *(name for name in s.bands if name in s.factors)]
    labels = [*s.factors, *filter(None, [s.year])]
    by_row = [s.key, s.expected_claims, s.expected_amount, s.premium, s.share, s.from_year]
    singles = SingleClaims(s, labels)
    check_choice("The family of the curve", s.curve_family, FAMILIES)
    header: list[str] = []
    blocks = read_blocks(s.source(), numeric, [*labels, *s.key], header=header)
    if any(by_row) or s.claims is None:
        (table,) = singles.watching([joined(blocks)])
    else:
        roles = Roles.of(s.factors, s.exposure, s.claims, s.amount, **s.tariff_options)
        table = collapsed(singles.watching(blocks), roles)
    claims, matched, counted, paid, account = None, None, s.claims, s.amount, None
    if s.sizes is not None and s.size_column is not None:
        own = [] if s.key else labels
        source = s.source(s.sizes, s.sizes_sheet)
        claims = read_table(source, [s.size_column], s.key, own, list(s.bands))
        account = _account(claims, s.size_column)
        claims = claims_without_total(claims, s.size_column, list(claims.frame)[1:], account)
        if not ((amounts := claims.numbers(s.size_column)) > 0).any():
            claims.reject(s.size_column, amounts <= 0, "a claims curve needs positive amounts")
        if s.key:
            matched = match(table, claims, s.key, s.size_column, account)
            rows = table.frame.iloc[matched.rows][labels].assign(**{s.size_column: matched.amounts})
            claims, (counted, paid) = Table(rows, table.source), _JOINED
            table = _capped(matched, s, table.values(s.exposure)[matched.rows] > 0).onto(
                table, counted, paid
            )
    assert counted is not None
    model = Tariff(table, s.factors, s.exposure, counted, paid, **s.tariff_options)
    data = spec_of(model).design.experience
    if claims is None and (claims := singles.table(data.used["claims"])) is not None:
        account = _account(claims, s.claim_column)
    if s.largest_claim is not None:
        if claims is None:
            raise InputError(
                "A largest claim needs a claims curve: give --sizes, or a file of policies in "
                "which many rows have exactly one claim."
            )
        recorded(claims.numbers(s.claim_column), None, None, None, s.largest_claim)
    if s.limits and matched is not None:
        classes_of(matched.amounts, s.limits)
        names("the factors of [large_claims]", s.large_factors or [], s.factors)
    for name in filter(None, [s.expected_claims, s.expected_amount, s.premium]):
        used_rows(table, data).amounts(name, optional=name == s.premium)
    if paid is None and (s.expected_amount or s.premium):
        raise InputError("An existing tariff's amounts or premiums need the actual amounts too.")
    new = None
    if s.predict_file is not None:
        new = joined(to_predict(s.source(s.predict_file, s.predict_sheet), data, s.keep))
        data.code(new, data.exposure_of(new, s.predict_unit) > 0, s.pooled)
    several = None if s.year else hidden_years(s.source(), header, s.exposure)
    return Inputs(table, (s.exposure, counted, paid), model, claims, account, matched, new, several)


def _account(claims: Table, column: str) -> Account:
    return Account(claims.source, len(claims), float(np.nansum(claims.values(column))))


def _capped(matched: Matched, s: TariffSettings, used: NDArray[np.bool_]) -> Matched:
    """Claims in rows without exposure are set aside later, so their excess is not loaded."""
    if (cap := s.cap) is None:
        return matched
    if excess := np.maximum(matched.amounts[used] - cap, 0).sum():
        share = percent(excess / matched.amounts[used].sum(), 2)
        doubt = "The claims curve gives next year's load, with its uncertainty."
        if s.curve_family == "exponential_mixture":
            doubt = "That load is taken as known, so the mean claim is less sure than it looks."
        warn(
            f"The claims above {figure(cap)} were capped, and their excess, which is {share} of "
            f"the amount, was loaded back on all claims. {doubt}",
            DataWarning,
        )
    return matched.capped(cap, used)


def to_predict(source: Source, data: Experience, keep: list[str]) -> Iterator[Table]:
    exposure, labels = data.exposure_column, [*keep, *data.rating_factors]
    blocks = read_blocks(
        source, [exposure, *data.bands], labels, [*filter(None, [data.year_column])]
    )
    return streamed_without_total(blocks, exposure, [name for name in labels if name != exposure])
