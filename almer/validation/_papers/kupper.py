"""Kupper's Zurich tables. The four largest accidents of 1957 were inferred from these figures."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from almer import data, inference, laws
from almer.validation._papers.entry import Entry, Erratum, row

_FIGURES = ["accidents", "persons", "mean", "variance"]
_SIZES = ["1", "2", "3", "4", "5", "6+"]
# For each table and group: those figures, and the accidents per mille by persons injured.
_GROUPS = {
    ("zurich_summers", "Table 3", "Table 5"): [
        ("1026 1196 1.166 0.214", "867 107 20 6"),
        ("976 1146 1.174 0.249", "862 115 15 4 4"),
        ("1021 1180 1.156 0.276", "881 97 16 2 4"),
        ("922 1078 1.169 0.314", "868 113 12 4 3"),
        ("875 982 1.122 0.147", "893 96 9 1 1"),
        ("939 1063 1.132 0.187", "897 81 17 4 1"),
        ("958 1074 1.121 0.127", "889 100 11"),
        ("846 988 1.168 0.263", "868 113 9 5 5"),
    ],
    ("zurich_quarters", "Table 6", ""): [
        ("429 493 1.149", ""),
        ("650 755 1.162", ""),
        ("621 738 1.188", ""),
        ("506 580 1.146", ""),
    ],
    ("zurich_districts", "Table 7a", "Table 7b"): [
        ("899 1047 1.165", "872 101 21 4 2"),
        ("857 1020 1.190", "868 100 16 11 5"),
        ("1032 1140 1.105", "915 71 10 3 1"),
        ("928 1055 1.137", "890 93 13 1 3"),
    ],
}
# For each model: the expected accidents, with the last class open; the printed chi-square and its
# degrees of freedom; and the chi-square from the counts themselves.
_MODELS = {
    "A1": ("4016.8 589.7 43.3 2.1 0.1", "415.0", "2", 415.2),
    "A2": ("4030.0 565.2 52.9 3.7 0.2", "215.3", "2", 213.9),
    "B": ("4056.5 519.3 66.5 8.5 1.2", "59.2", "2", 58.7),
    "C": ("4080.7 479.7 75.2 13.3 3.1", "28.4", "3", 28.3),
    "E1": ("4143.9 384.3 88.6 24.5 7.3 3.4", "11.3", "3", 11.2),
    "F": ("4151.9 366.4 98.0 26.2 7.0 2.5", "23.3", "3", 23.1),
    "F'1": ("4121.2 412.6 91.9 20.4 4.6 1.3", "10.0", "2", 10.1),
    "F'2": ("4121.2 420.7 80.8 20.7 5.9 2.7", "3.5", "3", 3.5),
    "F'3": ("4121.2 415.9 87.2 20.6 5.2 1.9", "5.8", "2", 5.8),
}
_ROUNDED = Erratum(
    "The estimates start from moments and shares rounded to four decimals.", None, 0.4
)
_CHI_SQUARE = "The χ² was summed from expected numbers rounded to one decimal."
_MEANS = "F was worked out from the rounded means, as in the row above, not from the counts."


def _described(table: pd.DataFrame) -> tuple[laws.Discrete, list[float]]:
    total = table["accidents"].sum()
    law = laws.Discrete(table["persons"].to_numpy(), table["accidents"].to_numpy() / total)
    mean = float(law.mean())
    return law, [total, total * mean, mean, float(law.var()) * total / (total - 1)]


def cumulative_risk() -> Iterator[Entry]:
    yield Entry("Table 1", "accidents", "19510", data.published("holland")["accidents"].sum())
    for (name, moments, shares), printed in _GROUPS.items():
        table, later = data.published(name), list[Entry]()
        groups = table.groupby(list(table.columns[:-2]), sort=False)
        for (key, own), (figures, per_mille) in zip(groups, printed, strict=True):
            (law, ours), count = _described(own), len(figures.split())
            label = "quarter " * (name == "zurich_quarters") + " ".join(map(str, key))
            items = (f"{label}, {figure}" for figure in _FIGURES[:count])
            yield from row(moments, items, figures, ours[:count])
            count = len(per_mille.split())
            items = (f"{label}, per mille with {size}" for size in [*_SIZES[:4], "5+"][:count])
            later += row(shares, items, per_mille, -1000 * np.diff(law.sf(range(count)), append=0))
        yield from later

    summers = data.published("zurich_summers")
    events, _, means, variances = np.array(
        [figures.split() for figures, _ in next(iter(_GROUPS.values()))], float
    ).T
    tests = {
        "F from Table 3's moments": inference.FTest.from_moments(events, means, variances),
        "F": inference.f_test(summers["persons"], summers["accidents"], groups=summers["year"]),
    }
    statistics = [test.statistic for test in tests.values()]
    yield from row(
        "Formula (30)", tests, "2.09 2.09", statistics, [None, Erratum(_MEANS, 2.073, 5e-4)]
    )

    zurich = data.published("zurich")
    yield from row("Table 8", _FIGURES[2:], "1.1468 0.2324", _described(zurich)[1][2:])
    found = inference.kupper_table(zurich["persons"], zurich["accidents"])
    for model, (expected, chi_square, freedom, right) in _MODELS.items():
        count, own = len(expected.split()), found.loc[model]
        numbers = [*own[_SIZES[: count - 1]], own[_SIZES[count - 1 :]].sum()]
        items = (f"{model}, expected with {size}" for size in [*_SIZES[: count - 1], f"{count}+"])
        yield from row("Table 8", items, expected, numbers, [_ROUNDED] * count)
        excuse = Erratum(_CHI_SQUARE, right, 0.051)
        yield Entry("Table 8", f"{model}, χ²", chi_square, own["chi_square"], excuse)
        yield Entry("Table 8", f"{model}, degrees of freedom", freedom, own["freedom"])
