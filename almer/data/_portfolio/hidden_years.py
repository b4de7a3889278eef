"""Noticing that a portfolio which is taken for one year's covers several."""

import re
from collections.abc import Sequence

import pandas as pd

from almer._core.errors import InputError, collected
from almer.data._formats.reading import read_blocks
from almer.data._formats.source import Source
from almer.data._portfolio.bands import years
from almer.data._table import Table

_YEAR = re.compile(
    r"(year|jahr|jaar|vuosi|ann[eé]e|exercice)(?![a-z])|"
    r"(?<![a-z])(yr|[acpu]y|uwy|år|aar|anno|a[ñn]o|period)(?![a-z])"
)
# Years that describe the risk, and not the period of cover.
_OTHER = re.compile(
    r"birth|born|buil[dt]|bau|bouw|geb|naiss|veh|model|licen|constr|manuf|regist|first|since|"
    r"purchas|(?<![a-z])(car|age|per)(?![a-z])"
)
_MOST_YEARS = 30


def hidden_years(source: Source, header: Sequence[str], exposure: str) -> str | None:
    """A warning if a column looks like the year of each row, and has more than one."""
    for name in header:
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
        if not _YEAR.search(words) or _OTHER.search(words) or words == exposure.casefold():
            continue
        try:
            with collected():  # The column was not asked for, so its faults are not the user's.
                sums = _exposures(source, name, exposure)
        except InputError:
            continue
        known = sums[sums.index >= 0]
        if len(known) < 2 or known.sum() < 0.9 * sums.sum() or known.max() > 0.95 * known.sum():
            continue
        first, last = known.index[[0, -1]]
        # Years that are counted from 1 need a name that says nothing else.
        if last - first < _MOST_YEARS and (first > 1900 or _YEAR.fullmatch(words)):
            return (
                f"The column {name!r} looks like a year, and runs from {first} to {last}. All the "
                f"rows were taken for one year's, so next year has {known.sum() / known[last]:.1f} "
                f"times the exposure of {last}, and its totals and capital follow. If each row is "
                f"for one of those years, give --year {name}."
            )
    return None


def _exposures(source: Source, name: str, exposure: str) -> pd.Series:
    """By year, with -1 for the rows that have none."""

    def summed(block: Table) -> pd.Series:
        return pd.Series(block.values(exposure)).groupby(years(block, name, False)).sum()

    sums = pd.concat(map(summed, read_blocks(source, [exposure], [name]))).groupby(level=0).sum()
    return sums[sums > 0]
