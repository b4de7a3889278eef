"""The rules for a portfolio's odd rows, and the account of what they change."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer._core.text import counted, figure, percent
from almer.data._exposure import per_year
from almer.data._table import Table
from almer.data._totals import ends_in_total, total_note

MEASURES = ("exposure", "claims", "amount")
_MOST_BLANK = 0.25


class CleanedRows:
    """The exposure, claims and amount of each row as they are used, and which rows to `keep`.

    The `ledger` has an entry for each rule that applied: the `rows_affected`, and the rows,
    exposure, claims and amount that it took off. So `read` less the ledger is what is used.
    """

    def __init__(
        self,
        table: Table,
        exposure: str,
        claims: str,
        amount: str | None,
        labels: Sequence[str] = (),
        exposure_unit: str | None = None,
    ) -> None:
        if not len(table):
            raise InputError(f"There are no rows in {table.source}: it is empty.")
        self._table, self.notes = table, list(table.notes)
        self.ledger: list[dict[str, Any]] = []
        names = [exposure, claims, *filter(None, [amount])]
        # Claims that were joined from another file have none in the row of a total.
        unlikely = table.count() > 20
        summed = names[:1] if unlikely and table.values(claims)[-1] == 0 else names
        total = np.zeros(len(table), bool)
        total[-1] = ends_in_total(table, summed, labels, unlikely, [claims])
        self.exposure = table.amounts(exposure, "exposure cannot be negative", total)
        self.exposure /= per_year(exposure_unit)
        counts = table.amounts(claims, "a number of claims cannot be negative", total)
        fractional = np.abs(counts - counts.round()) > 1e-9
        self.claims = np.where(fractional, counts, counts.round())
        self.amount = np.zeros(len(table)) if amount is None else table.numbers(amount, True)
        self.keep = np.ones(len(table), bool)
        self.read = self._sums(self.keep)
        if total[-1]:
            self._set_aside("the total of the others", total, total_note(table))
        if (idle := self.keep & (self.exposure == 0)).any():
            self._set_aside("zero exposure", idle, self._idle_note(idle))
        if (fractional := fractional & self.keep).any():
            self._take_fractions(claims, fractional)
        if amount is not None:
            self._settle_amounts(amount)

    def _take_fractions(self, name: str, rows: Any) -> None:
        if self.claims[self.keep].max() < 1:
            rule = (
                "no row reaches one claim, so these look like frequencies. A claim count is a "
                "whole number, or a developed one: multiply by the exposure"
            )
            self._table.reject(name, rows, rule)
        self.notes.append(
            f"The number of claims is fractional in {self._where(rows)}. Such numbers are taken as "
            "they are, by a quasi-likelihood: they have the mean and variance of a count, and any "
            "development factors behind them count as known."
        )

    def _sums(self, rows: Any) -> dict[str, float]:
        weights = self._table.weights * rows
        sums = {name: float(weights @ getattr(self, name)) for name in MEASURES}
        return {"rows": int(weights.sum()), **sums}

    def _where(self, rows: Any) -> str:
        table = self._table
        return f"{counted(table.count(rows), 'row')} ({table.rows(rows)} of {table.source})"

    def _set_aside(self, rule: str, rows: Any, note: str) -> None:
        self.ledger.append(
            {"rule": rule, "rows_affected": self._table.count(rows)} | self._sums(rows)
        )
        self.notes.append(note)
        self.keep &= ~rows

    def _change(self, rule: str, rows: Any, amounts: Floats | float, note: str) -> None:
        before, self.amount = self._sums(rows), np.where(rows, amounts, self.amount)
        changes = {name: before[name] - value for name, value in self._sums(rows).items()}
        self.ledger.append({"rule": rule, "rows_affected": before["rows"], **changes})
        self.notes.append(note)

    def _idle_note(self, idle: Any) -> str:
        table = self._table
        note = f"Set aside: {counted(table.count(idle), 'row')} with zero exposure."
        if not (lost := idle & ((self.claims != 0) | (self.amount != 0))).any():
            return note
        sums = self._sums(lost)
        paid = f" and an amount of {figure(sums['amount'])}" if sums["amount"] else ""
        return (
            f"{note} Among them, {sums['rows']:,} had claims: {table.rows(lost)} of "
            f"{table.source}. That leaves {counted(sums['claims'], 'claim')}{paid} out of the "
            "tariff; give those rows their exposure to bring them in."
        )

    def _settle_amounts(self, name: str) -> None:
        table, claimed = self._table, self.keep & (self.claims > 0)
        blank = claimed & np.isnan(table.values(name))
        nil = claimed & ~blank & (self.amount == 0)
        if (recovery := self.keep & (self.amount < 0)).any():
            note = (
                f"Recoveries of {figure(-self._sums(recovery)['amount'])} are not credited: the "
                f"amount is negative in {self._where(recovery)}, and counts as 0. To credit them, "
                "net each against its claim."
            )
            self._change("a recovery", recovery, 0.0, note)
        if (stray := self.keep & ~claimed & (self.amount > 0)).any():
            note = (
                f"An amount of {figure(self._sums(stray)['amount'])} stands without claims in "
                f"{self._where(stray)}, and is left out of the mean claims. The exposure still "
                "counts."
            )
            self._change("an amount without claims", stray, 0.0, note)
        if nil.any():
            note = (
                f"Claims have no amount in {self._where(nil)}. They count as claims that cost "
                "nothing, which lowers the mean claim."
            )
            self._change("claims with an amount of 0", nil, 0.0, note)
        if blank.any():
            known, unknown = self._sums(claimed & ~blank), self._sums(blank)["claims"]
            if (share := unknown / (unknown + known["claims"])) > _MOST_BLANK:
                rule = f"{percent(share, 2)} of the claims lack an amount. Put in estimates, or 0"
                table.reject(name, blank, rule)
            mean = known["amount"] / known["claims"]
            note = (
                f"The amount is blank in {self._where(blank)} with {counted(unknown, 'claim')}. "
                f"Each was given the mean of the other claims, {figure(mean)}, which makes the "
                "amounts look a little steadier than they are. Write 0 for one that cost nothing."
            )
            self._change("claims with a blank amount", blank, mean * self.claims, note)
