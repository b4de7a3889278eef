"""One printed figure beside ours."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple, SupportsFloat


class Erratum(NamedTuple):
    """Why a printed figure differs. It excuses ours only if that lies `within` reach of `right`.

    Each `right` was worked out apart from the package. Without one it is the printed figure, and
    `within` is the most that the cause can account for.
    """

    cause: str
    right: float | None
    within: float


class Entry(NamedTuple):
    table: str
    item: str
    printed: str  # With the digits that the paper gives.
    ours: SupportsFloat
    erratum: Erratum | None = None

    @property
    def verdict(self) -> str:
        printed, ours, erratum = Decimal(self.printed), float(self.ours), self.erratum
        units = abs(ours - float(printed)) / 10.0 ** int(printed.as_tuple().exponent)
        if erratum is not None:
            right = float(printed) if erratum.right is None else erratum.right
            if not abs(ours - right) <= erratum.within:
                return "unexplained"
        if units <= 0.5 + 1e-9:
            return "agrees"
        return "erratum" if erratum else "last digit" if units <= 1 else "unexplained"


def row(
    table: str,
    items: Iterable[str],
    printed: str,
    ours: Iterable[SupportsFloat],
    errata: Iterable[Erratum | None] | None = None,
) -> Iterator[Entry]:
    """Entries for figures that stand side by side in `printed`."""
    figures = printed.split()
    excuses = [None] * len(figures) if errata is None else errata
    for own in zip(items, figures, ours, excuses, strict=True):
        yield Entry(table, *own)


def each(cause: str, rights: Iterable[float], within: float) -> list[Erratum]:
    return [Erratum(cause, right, within) for right in rights]
