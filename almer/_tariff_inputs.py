"""Reading and checking the files of the main job, before any time is spent on sampling."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from almer._errors import DataWarning, InputError, warn
from almer._settings import Settings
from almer._text import figure, percent
from almer.data._amounts import without_total
from almer.data._csv import read_table
from almer.data._experience import Experience
from almer.data._join import Matched, match
from almer.data._table import Table
from almer.inference._excess import classes_of
from almer.inference._rates import checked_prognosis
from almer.models import Tariff
from almer.models._structure import names

_JOINED = "claims of the row", "amount of the row"


class Inputs(NamedTuple):
    table: Table
    columns: tuple[str, str, str | None]  # Those of the exposure, the claims and the amount.
    model: Tariff
    claims: Table | None
    matched: Matched | None
    new: Table | None  # The rows to predict.


def read(s: Settings) -> Inputs:
    checked_prognosis(s.prognosis, s.year is not None)
    measures = [s.exposure, s.claims, s.amount, s.expected_claims, s.expected_amount, s.premium]
    numeric = [*filter(None, measures), *(name for name in s.bands if name in s.factors)]
    labels = [*s.factors, *filter(None, [s.year])]
    table = read_table(s.file, numeric, [*labels, *s.key], decimal=s.decimal)
    claims, matched, counted, paid = None, None, s.claims, s.amount
    if s.sizes is not None and s.size_column is not None:
        own = [] if s.key else labels
        claims = read_table(s.sizes, [s.size_column], s.key, own, s.decimal, list(s.bands))
        claims = without_total(claims, s.size_column)
        if not ((amounts := claims.numbers(s.size_column)) > 0).any():
            claims.reject(s.size_column, amounts <= 0, "a claims curve needs positive amounts")
        if s.key:
            matched = match(table, claims, s.key, s.size_column)
            rows = table.frame.iloc[matched.rows][labels].assign(**{s.size_column: matched.amounts})
            claims, (counted, paid) = Table(rows, table.source), _JOINED
            table = _capped(matched, s.cap).onto(table, counted, paid)
    assert counted is not None
    model = Tariff(table, s.factors, s.exposure, counted, paid, **s.tariff_options)
    data = model._design.experience
    if s.limits and matched is not None:
        classes_of(matched.amounts, s.limits)
        names("the factors of [large_claims]", s.large_factors or [], s.factors)
    for name in filter(None, [s.expected_claims, s.expected_amount, s.premium]):
        if ((values := table.numbers(name, name == s.premium)) < 0).any():
            table.reject(name, values < 0, "it cannot be negative")
    if paid is None and (s.expected_amount or s.premium):
        raise InputError("An existing tariff's amounts or premiums need the actual amounts too.")
    new = None
    if s.predict_file is not None:
        new = rows_to_predict(s.predict_file, data, s.keep, s.decimal)
        data.code(new, new.numbers(s.exposure) > 0, s.pooled)
    return Inputs(table, (s.exposure, counted, paid), model, claims, matched, new)


def _capped(matched: Matched, cap: float | None) -> Matched:
    if cap is None:
        return matched
    if excess := np.maximum(matched.amounts - cap, 0).sum():
        warn(
            f"The claims above {figure(cap)} were capped, and their excess, which is "
            f"{percent(excess / matched.amounts.sum(), 2)} of the amount, was loaded back on all "
            "claims. That load is taken as known, so the mean claim is less sure than it looks.",
            DataWarning,
        )
    return matched.capped(cap)


def rows_to_predict(path: Path, data: Experience, keep: list[str], decimal: str | None) -> Table:
    numeric, year = [data.exposure_column, *data.bands], [*filter(None, [data.year_column])]
    return read_table(path, numeric, [*keep, *data.rating_factors], year, decimal)
