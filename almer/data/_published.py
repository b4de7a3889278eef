"""The tables that Almer and Kupper printed."""

from typing import Any

import pandas as pd

from almer._core.errors import InputError
from almer._core.text import suggestion

_ALMER = "Bertil Almer, Modern general risk theory"
_KUPPER = "J. Kupper, Some aspects of cumulative risk"
_ZURICH = "from the Statistics Office of the city of Zurich"


def _injured(*accidents: int, eleven: int = 0) -> dict[Any, int]:
    return dict(enumerate(accidents, 1)) | ({11: eleven} if eleven else {})


# Each table's source, the names of any columns that group it, and its counts by group.
_TABLES: dict[str, tuple[str, list[str], dict[tuple[Any, ...], dict[Any, int]]]] = {
    "almer_motor": (
        f"{_ALMER}. His figures per mille, times the roughly 20,000 policies that he names.",
        [],
        {(): {"0": 17_480, "1": 2240, "2": 216, "3": 42, "4+": 4}},
    ),
    "holland": (
        f"{_KUPPER}, Table 1: Holland in 1953, after J. van Klinken. The three accidents of the "
        "open class injured 55 persons.",
        [],
        {
            (): {str(k): n for k, n in _injured(19_311, 165, 12, 6, 5, 2, 3, 1, 1, 1).items()}
            | {"11+": 3}
        },
    ),
    "zurich": (
        f"{_KUPPER}, Table 8a: 1961 and 1962, {_ZURICH}.",
        [],
        {(): _injured(4121, 430, 71, 19, 6, 4, eleven=1)},
    ),
    "zurich_summers": (
        f"{_KUPPER}, Table 3: June to September, {_ZURICH}. The four largest accidents of 1957 "
        "are inferred from the printed mean and variance.",
        ["year"],
        {
            (1955,): _injured(889, 110, 21, 6),
            (1956,): _injured(841, 112, 15, 4, 4),
            (1957,): _injured(900, 99, 16, 2, 1, 1, 1, 1),
            (1958,): _injured(800, 104, 11, 4, 2, eleven=1),
            (1959,): _injured(781, 84, 8, 1, 1),
            (1960,): _injured(842, 76, 16, 4, 1),
            (1961,): _injured(852, 96, 10),
            (1962,): _injured(734, 96, 8, 4, 2, 2),
        },
    ),
    "zurich_quarters": (
        f"{_KUPPER}, Table 6: 1962, {_ZURICH}.",
        ["quarter"],
        {
            (1,): _injured(377, 44, 5, 2, 1),
            (2,): _injured(571, 66, 8, 3, 1, eleven=1),
            (3,): _injured(533, 73, 7, 4, 2, 2),
            (4,): _injured(451, 39, 13, 3),
        },
    ),
    "zurich_districts": (
        f"{_KUPPER}, Table 7a, {_ZURICH}.",
        ["district", "year"],
        {
            ("outer", 1961): _injured(784, 91, 19, 3, 0, 2),
            ("outer", 1962): _injured(744, 86, 14, 9, 3, eleven=1),
            ("centre", 1961): _injured(944, 73, 11, 3, 1),
            ("centre", 1962): _injured(826, 86, 12, 1, 1, 2),
        },
    ),
}


def published(name: str) -> pd.DataFrame:
    """A table from the literature, with its credit in `attrs["source"]`.

    Parameters
    ----------
    name
        "almer_motor" has the columns `claims` and `policies`. The others count road `accidents` by
        the `persons` injured: "holland", "zurich", "zurich_summers" (by `year`), "zurich_quarters"
        (by `quarter`) and "zurich_districts" (by `district` and `year`).

    Examples
    --------
    >>> int(published("zurich")["accidents"].sum())
    4652
    """
    if not isinstance(name, str) or name not in _TABLES:
        raise InputError(f"There is no table {name!r}. {suggestion(name, _TABLES)}")
    source, keys, groups = _TABLES[name]
    columns = ["claims", "policies"] if name == "almer_motor" else ["persons", "accidents"]
    rows = [(*group, *row) for group, counts in groups.items() for row in counts.items()]
    frame = pd.DataFrame(rows, columns=[*keys, *columns])
    frame.attrs["source"] = source
    return frame
