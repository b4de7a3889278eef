"""The account of a file of claims: every row and amount is either used or set aside by a rule."""

from dataclasses import dataclass, field
from typing import Any

from almer._core.labelled import Floats


@dataclass
class Account:
    source: str
    rows: int
    amount: float
    set_aside: list[dict[str, Any]] = field(default_factory=list)

    def take_off(self, rule: str, amounts: Floats) -> None:
        if len(amounts):
            entry = {"rule": rule, "rows": len(amounts), "amount": float(amounts.sum())}
            self.set_aside.append(entry)

    @property
    def left(self) -> tuple[int, float]:
        """The rows and the amount that no rule has taken off."""
        rows, amount = (sum(own[key] for own in self.set_aside) for key in ("rows", "amount"))
        return self.rows - rows, self.amount - amount
