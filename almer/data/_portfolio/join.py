"""Joining a file of claims to the policies."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Integers, single
from almer._core.text import counted, figure, listed, percent
from almer.data._account import Account
from almer.data._spelling import MISSING, fold
from almer.data._table import Table
from almer.data._totals import without_total

_AS_FLOAT = re.compile(r"[1-9](\.\d+)?e\+(0[4-9]|1[0-4])|[1-9]\d{0,14}\.(00|0000+)")


class Matched(NamedTuple):
    """The claims that have a policy: the place of its row, and their amounts."""

    rows: Integers
    amounts: Floats

    def onto(self, policies: Table, claims: str = "claims", amount: str = "amount") -> Table:
        """The policies with each one's number and total of these claims."""
        count = len(policies)
        sums = {
            claims: np.bincount(self.rows, minlength=count),
            amount: np.bincount(self.rows, self.amounts, count).astype(float),
        }
        return Table(policies.frame.assign(**sums), policies.source)

    def capped(self, cap: float, used: Any = slice(None)) -> "Matched":
        """Each claim that is `used` cut at `cap`, and all raised alike to the total of before."""
        amounts = self.amounts.copy()
        kept = np.minimum(amounts[used], single(cap, "cap", "positive and finite"))
        amounts[used] = kept * (amounts[used].sum() / max(kept.sum(), 1e-300))
        return self._replace(amounts=amounts)


def join_claims(
    policies: pd.DataFrame,
    claims: pd.DataFrame,
    key: str | Sequence[str],
    size: str,
    *,
    cap: float | None = None,
) -> pd.DataFrame:
    """The policies with the columns `claims` and `amount`, from a table with a row for each claim.

    Parameters
    ----------
    key
        The column, or the columns, that both tables have and that name one row of the policies.
    size
        The column of `claims` that holds each claim's amount.
    cap
        Cut each claim at this amount, and load the excess back on all claims in proportion. That
        keeps a few large claims from setting the relativities, and leaves the total as it was.

    Warns
    -----
    DataWarning
        Naming the claims that match no policy, and any negative ones, which are left out.

    Examples
    --------
    >>> policies = pd.DataFrame({"id": [1, 2], "years": [1.0, 0.5]})
    >>> join_claims(policies, pd.DataFrame({"id": [2, 2], "paid": [30, 70]}), "id", "paid")
       id  years  claims  amount
    0   1    1.0       0     0.0
    1   2    0.5       2   100.0
    """
    table = Table.of(policies)
    for name in ("claims", "amount"):
        if table.has(name):
            raise InputError(f"The policies have a column {name!r} already. Drop or rename it.")
    found = match(table, Table.of(claims), key, size)
    return (found if cap is None else found.capped(cap)).onto(table).frame


def _keys(table: Table, name: str) -> Any:
    """As text, in which R's 1e+05 is 100000, and so is a database's 100000.00."""
    dtype = table.frame[table.column(name).name].dtype
    most = 2 ** (53 if getattr(dtype, "itemsize", 8) == 8 else 24)
    if dtype.kind == "f" and (long := np.abs(table.values(name)) > most).any():
        table.reject(
            name, long, "as a float so long a key has lost its last digits. Give it as text"
        )
    codes, labels = table.labels(name)
    texts = (f"{float(t):.0f}" if _AS_FLOAT.fullmatch(t) else fold(t) for t in labels)
    return np.array(list(texts), object)[codes]


def claims_without_total(
    claims: Table, size: str, labels: Sequence[str], account: Account
) -> Table:
    kept = without_total(claims, size, labels=labels)
    account.take_off("the total of the others", np.nan_to_num(claims.values(size)[len(kept) :]))
    return kept


def match(
    policies: Table,
    claims: Table,
    key: str | Sequence[str],
    size: str,
    account: Account | None = None,
) -> Matched:
    """What is left out is warned of, and taken off the `account`."""
    account = account or Account(claims.source, 0, 0)
    keys = [key] if isinstance(key, str) else list(key) if np.iterable(key) else []
    if not keys:
        raise InputError(f"key must name one or more columns; found {key!r:.60}.")
    claims = claims_without_total(claims, size, keys, account)
    if (recovery := (amounts := claims.numbers(size)) < 0).any():
        warn(
            f"Recoveries of {figure(-amounts[recovery].sum())} are not credited: left out are "
            f"{counted(recovery.sum(), 'negative amount')} ({claims.rows(recovery)} of "
            f"{claims.source}). To credit them, net each against its claim.",
            DataWarning,
        )
        account.take_off("a recovery", amounts[recovery])
        claims, amounts = claims.take(~recovery), amounts[~recovery]
    codes, blank = np.zeros(len(policies) + len(claims), np.int64), False
    for name in keys:
        texts = np.concatenate([_keys(table, name) for table in (policies, claims)])
        own, distinct = pd.factorize(texts)
        codes, blank = pd.factorize(codes * len(distinct) + own)[0], blank | (texts == MISSING)
    ours, theirs = np.split(codes, [len(policies)])
    number = np.bincount(ours, minlength=codes.max(initial=0) + 1)[theirs]
    number[np.asarray(blank)[len(policies) :]] = 0
    if (number > 1).any():
        twins = policies.rows(ours == theirs[(number > 1).argmax()])
        rule = f"{twins} of {policies.source} share that key. Add a column to it, such as the year"
        claims.reject(keys[0], number > 1, rule)
    if not number.any():
        first, second = (
            [label for k in keys for label in t.column(k)[:1]] for t in (claims, policies)
        )
        raise InputError(
            f"No claim in {claims.source} matches a policy by {listed(keys)}. The first claim has "
            f"{listed(first)}, and the first policy {listed(second)}."
        )
    if (lost := number == 0).any():
        share = percent(amounts[lost].sum() / max(amounts.sum(), 1e-300), 2)
        warn(
            f"Left out, for want of a policy with the same {listed(keys)}: "
            f"{counted(lost.sum(), 'claim')} of {figure(amounts[lost].sum())}, or {share} of the "
            f"amount ({claims.rows(lost)} of {claims.source}).",
            DataWarning,
        )
    account.take_off("no policy with the same key", amounts[lost])
    place = np.empty(codes.max() + 1, np.int64)
    place[ours] = np.arange(len(ours))
    return Matched(place[theirs[~lost]], amounts[~lost])
