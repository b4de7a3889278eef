"""The figures of the five papers, worked out again through the public API."""

import pandas as pd

from almer.validation._papers import almer, beekman, finnish, kupper

_PAPERS = {
    "Almer, Modern general risk theory": almer.modern_theory,
    "Almer, Individual risk theory and risk statistics": almer.individual_theory,
    "Approximations of the generalised Poisson function": finnish.approximations,
    "Beekman, Collective risk results": beekman.collective_results,
    "Kupper, Some aspects of cumulative risk": kupper.cumulative_risk,
}


def reproduce() -> pd.DataFrame:
    """Every figure of the five papers that can be recomputed, beside ours.

    Returns
    -------
    A row for each `paper`, `table` and `item`, with the figure as `printed` (text), `ours`, the
    `verdict` and any `cause`. A figure "agrees" to its printed digits, differs by one unit in its
    "last digit" at most, is an "erratum" of known cause and size, or is "unexplained".
    """
    rows = []
    for paper, entries in _PAPERS.items():
        for entry in entries():
            verdict = entry.verdict
            cause = entry.erratum.cause if entry.erratum and verdict == "erratum" else ""
            rows.append((paper, *entry[:3], float(entry.ours), verdict, cause))
    columns = ["paper", "table", "item", "printed", "ours", "verdict", "cause"]
    return pd.DataFrame(rows, columns=columns)
