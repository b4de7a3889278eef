"""The report of `almer sizes`."""

import numpy as np
import pandas as pd

from almer import risk
from almer._core.labelled import SAMPLE_DIMS
from almer._core.text import counted, figure, percent
from almer.data._amounts import Amounts
from almer.inference import ClaimSizesFit, SuccessiveFit
from almer.inference._fit import thinned
from almer.models._model import spec_of
from almer.report import _text_tables
from almer.report._drawing import image
from almer.report._families.comparison import (
    Candidates,
    Picture,
    Report,
    central,
    clearly_behind,
    named,
    opened,
    records,
    spoken,
)
from almer.report._families.tail import add_tail
from almer.report._size_figures import plot_curve
from almer.report._text_tables import Grid, between

_LEVELS = [0.5, 0.9, 0.99, 0.999]
_DEGREES = [0.01, 0.05, 0.1, 0.2, 0.5, 0.8]
_DRAWS = 400


def report(
    candidates: Candidates[ClaimSizesFit], rows_read: int, classical: SuccessiveFit | None
) -> Report:
    best = candidates.leader()
    fit, data = candidates.fits[best], spec_of(candidates.fits[best]).data
    parameters = fit.summary()[["mean", "sd", "lower", "upper"]]
    figures = pd.concat(
        {family: _figures(one) for family, one in candidates.fits.items()}, names=["family"]
    )
    rows_used = len(data.claims) if not len(data.exact) else data.count
    facts = {"rows_read": rows_read, "rows_used": rows_used, "claims": data.count}
    result = opened(
        candidates, "Degree of damage" if data.degrees else "Claims curve", facts, parameters
    )
    result.summary["figures"] = records(figures.loc[best])
    result.tables["figures.csv"] = figures
    result.findings |= _findings(candidates, figures)

    recorded = f" from {figure(data.threshold)} upward" if data.threshold else ""
    if len(floors := data.thresholds()[0]) > 1:
        recorded = f" above their own thresholds, which run from {between(floors[0], floors[-1])}"
    recorded += ", as shares of their sums insured" * data.degrees
    others = [candidates.fits[family] for family in candidates.scores.index if family != best]
    result.sections["Fit to the claims"] = [
        f"The curves were fitted to {counted(data.count, 'claim')}{recorded}, and all figures are "
        "for such claims. Families are ranked by how well they predict each claim when it is left "
        "out (PSIS-LOO). That score is ruled by the many small claims, so look at the tail too.",
        Picture(image(plot_curve)(fit, *others), "The survival function and the mean excess"),
        "On these log scales a Pareto tail is a straight line in both panels. Under an exponential "
        "tail the mean excess levels off.",
        f"The claims were simulated again from the {spoken(best)} fit. The p-value is the share of "
        "replicates above the data.",
        _text_tables.checks([candidates.checks[best]]),
    ]
    add_tail(result, candidates)
    result.saved |= {f"fit_{family}.nc": own for family, own in candidates.fits.items()}
    if data.degrees:
        _exposure_curves(result, candidates)
    table = figures["median"].unstack(sort=False).loc[candidates.scores.index]
    result.sections["What the family changes"] = [
        "Posterior medians. Almer's v is the root mean square claim over the mean claim: a risk "
        "premium from n claims has the relative error v / √n.",
        Grid(
            [
                "Family",
                *(name[0].upper() * (name != "v") + name[name != "v" :] for name in table.columns),
            ],
            [
                [named(str(family)), *(figure(x, 3) for x in row)]
                for family, row in table.iterrows()
            ],
        ),
        f"Under the {spoken(best)} fit, by class of amount:",
        _classes(fit, data),
    ]
    rows = [
        [str(r.Index), figure(r.mean, 3), between(r.lower, r.upper, 3)]
        for r in parameters.itertuples()
    ]
    result.sections["Parameters"] = [
        f"{fit.model!r}.",
        Grid(["Quantity", "Mean", "95% interval"], rows),
    ]
    if classical is not None:
        terms = zip(classical.law.weights.to_numpy(), classical.law.rates.to_numpy(), strict=True)
        result.sections["Almer's successive approximation"] = [
            f"Up to {figure(classical.reach, 3)}, the observed share above an amount lies "
            f"between {classical.lower:.2f} and {classical.upper:.2f} times this exponential "
            f"polynomial, a largest relative error of {percent(classical.error, 2)}.",
            Grid(
                ["Mean of the term", "Weight"],
                [[figure(1 / r, 3), percent(w)] for w, r in terms],
                0,
            ),
        ]
    return result


def _exposure_curves(result: Report, candidates: Candidates[ClaimSizesFit]) -> None:
    curves = {}
    for family in candidates.scores.index:
        shares = thinned(candidates.fits[family], _DRAWS).law.deductible_credit(_DEGREES)
        rows = [central(shares.sel(deductible=degree)) for degree in _DEGREES]
        index = pd.Index(_DEGREES, name="degree_of_damage")
        curves[family] = pd.DataFrame(rows, index, ["median", "lower", "upper"])
    result.tables["exposure_curve.csv"] = pd.concat(curves, names=["family"])
    median, lower, upper = curves[candidates.leader()].loc[0.1]
    result.findings["Exposure curve"] = (
        f"A retention of a tenth of the sum insured keeps {percent(median, 2)} of the expected "
        f"loss (95% interval {percent(lower, 2)} to {percent(upper, 2)})."
    )
    cells = [
        [
            named(family),
            *(f"{r.median:.2f} ({r.lower:.2f}–{r.upper:.2f})" for r in own.itertuples()),
        ]
        for family, own in curves.items()
    ]
    result.sections["Exposure curve"] = [
        "The share of the expected loss that lies below each degree of damage, with 95% intervals. "
        "One curve serves risks of every size here. If large risks burn less completely than small "
        "ones, fit each band of sums insured by itself.",
        Grid(["Family", *map(percent, _DEGREES)], cells),
    ]


def _figures(fit: ClaimSizesFit) -> pd.DataFrame:
    law = thinned(fit, _DRAWS).recorded_law
    draws = {"mean claim": law.mean(), "v": risk.excess_classes(law)["v"]}
    draws |= {f"{percent(q)} quantile": law.ppf(q) for q in _LEVELS}
    rows = [np.quantile(d, [0.5, 0.025, 0.975], method="inverted_cdf") for d in draws.values()]
    return pd.DataFrame(rows, pd.Index(list(draws), name="figure"), ["median", "lower", "upper"])


def _findings(candidates: Candidates[ClaimSizesFit], figures: pd.DataFrame) -> dict[str, str]:
    own = figures.loc[candidates.leader()]

    def told(name: str) -> str:
        median, lower, upper = own.loc[name]
        return f"{figure(median, 3)} (95% interval {between(lower, upper, 3)})"

    degrees = spec_of(candidates.fits[candidates.leader()]).data.degrees
    unit = "As a share of the sum insured, the" if degrees else "The"
    found = {"Mean claim": f"{unit} mean recorded claim is {told('mean claim')}."}
    if (v := own.loc["v", "median"]) < np.inf:
        found["Spread"] = (
            f"Almer's v is {told('v')}, so a risk premium good to 10% takes about "
            f"{float(f'{100 * v * v:.2g}'):,.0f} claims."
        )
    else:
        found["Spread"] = "The tail is so heavy that a claim has no variance, unless it is limited."
    found["Tail"] = f"One recorded claim in a thousand exceeds {told('99.9% quantile')}."
    close = candidates.scores.index[~clearly_behind(candidates.scores)]
    if len(close) > 1:
        far = figures["median"].xs("99.9% quantile", level="figure")[close]
        found["Tail"] += (
            f" The families not clearly worse put it at {between(far.min(), far.max(), 3)}."
        )
    return found


def _classes(fit: ClaimSizesFit, data: Amounts) -> Grid:
    law = thinned(fit, _DRAWS).recorded_law
    edges = np.unique(
        [float(f"{x:.1g}") for x in law.ppf([0.8, 0.99]).median(SAMPLE_DIMS).to_numpy()]
    )
    found = risk.excess_classes(law, edges[edges > data.threshold])
    table = (
        found.quantile(0.5, SAMPLE_DIMS, method="lower").drop_vars("quantile").to_pandas().dropna()
    )
    rows = [
        [str(r.Index), percent(r.share), figure(r.mean, 3), figure(r.v, 3)]
        for r in table.itertuples()
    ]
    return Grid(["Amounts", "Share of claims", "Mean claim", "v"], rows)
