"""Columns whose levels are worked out from their values: bands of a measurement, and years."""

import itertools
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats, Integers, numbers
from almer.data._formats.arrow import unwidened
from almer.data._spelling import MISSING, narrowed
from almer.data._table import Table

_MONTH = r"[^\W\d_]{3,9}\.?"
_TIME = r"(?:[ T:]\d\d?:\d\d.*)?"
# Dates that end in a year of two digits. With hyphens and no month's name, the year may be first.
_SHORT = re.compile(
    rf"(?:\d\d?[./]\d\d?[./]|(?:\d\d?[-./ ]?)?{_MONTH}(?: \d\d?,)?[-/ ]?)(\d\d){_TIME}"
)
# A spreadsheet's count of days, from 1970 to 2079. Lower ones may be a year and its quarter.
_SERIAL, _SERIALS = re.compile(r"(\d{5})(?:[.,]\d+)?"), range(25_569, 65_746)
_COMPACT = re.compile(r"((?:19|20)\d\d)(?:0[1-9]|1[0-2])(?:[0-3]\d(?:T?\d{4,6}Z?)?)?")


def measurements(table: Table, name: str, needed: NDArray[np.bool_] | bool) -> Floats:
    """A column of numbers, in which a blank is NaN."""
    values = table.values(name)
    if (wrong := ~np.isfinite(values) & ~table.blanks(name) & needed).any():
        table.reject(name, wrong, "a column that is cut into bands needs finite numbers")
    return values


def edges_of(name: str, asked: Any, values: Floats, exposure: Floats) -> list[float]:
    """The cuts that were given, or those for so many bands of about equal exposure."""
    if isinstance(asked, int | np.integer) and not isinstance(asked, bool) and asked >= 2:
        known = ~np.isnan(values)
        distinct, which = np.unique(values[known], return_inverse=True)
        if len(distinct) < 2:
            return []
        shares = np.bincount(which, exposure[known]).cumsum()
        wanted = np.linspace(0, shares[-1], min(asked, 10 * len(distinct)) + 1)[1:-1]
        nearest = np.searchsorted((shares[1:-1] + shares[:-2]) / 2, wanted)
        return [float(edge) for edge in distinct[1:][np.unique(nearest)]]
    edges = numbers(asked, f"The bands of {name!r}", "finite")
    if edges.ndim != 1 or not len(edges) or (np.diff(edges) <= 0).any():
        raise InputError(
            f"The bands of {name!r} are a whole number of bands, 2 or more, or a rising list of "
            f"the values at which a new one begins; found {asked!r:.60}."
        )
    return [float(edge) for edge in edges]


def banded(values: Floats, edges: list[float]) -> tuple[Integers, list[str]]:
    """Codes and labels. A band includes its lower edge, and the outer two are open."""
    written = [np.format_float_positional(edge, trim="-") for edge in edges]
    inner = [f"[{low}, {high})" for low, high in itertools.pairwise(written)]
    labels = [f"<{written[0]}", *inner, f"{written[-1]}+"] if edges else ["all"]
    cuts = [min(edge, unwidened(edge)) for edge in edges]  # A saved fit may have a float32's.
    codes = np.where(np.isnan(values), len(labels), np.searchsorted(cuts, values, "right"))
    return codes, [*labels, MISSING]


def years(table: Table, name: str, needed: NDArray[np.bool_] | bool = True) -> Integers:
    """A column of whole numbers, or of dates. It is -1 in rows not `needed` that have neither."""
    codes, written = table.labels(name)
    labels = [narrowed(label) for label in written]
    values = np.array([_year(label) for label in labels], np.int64)
    short = {i: int(m[1]) for i in np.flatnonzero(values < 0) if (m := _SHORT.fullmatch(labels[i]))}
    if short:
        values[list(short)] = [1969 + (year - 69) % 100 for year in short.values()]
        warn(
            f"The dates in {name!r} have years of two digits. They are taken to come last, and to "
            "lie from 1969 to 2068.",
            DataWarning,
        )
    days = {i: int(m[1]) for i in np.flatnonzero(values < 0) if (m := _SERIAL.fullmatch(labels[i]))}
    if days := {i: day for i, day in days.items() if day in _SERIALS}:
        dates = np.datetime64("1899-12-30") + np.array(list(days.values()))
        values[list(days)] = 1970 + dates.astype("datetime64[Y]").astype(np.int64)
        warn(
            f"The numbers in {name!r} are taken for a spreadsheet's dates, so that 45292 is "
            "1 January 2024. If the workbook counts from 1904, every year is four too early.",
            DataWarning,
        )
    if (wrong := (values[codes] < 0) & needed).any():
        rule = "a year is needed, such as 2024 or 31.03.2024. Write dates with all four digits"
        table.reject(name, wrong, rule)
    return values[codes]


def _year(label: str) -> int:
    label = re.sub(r"^([12])[,.' \xa0](?=[09]\d\d$)", r"\1", label)  # A mark for thousands.
    for pattern in (r"(\d{1,4})(?:[.,]0{1,2})?", _COMPACT, r"[0-3]?\d[0-3]\d((?:19|20)\d\d)"):
        if whole := re.fullmatch(pattern, label):
            return int(whole[1])
    found = re.findall(
        r"(?<!\d)(?:19|20)\d\d(?!\d)", re.sub(r"(?<!\d)\d\d?:\d\d[\d:.]*", "", label)
    )
    return int(found[0]) if len(set(found)) == 1 else -1
