"""Tables as text, and those that every report has."""

from collections.abc import Mapping
from typing import NamedTuple

from almer._core.text import figure, percent
from almer.inference import Fit
from almer.inference._fit import divergences, log_weights, mixing_of, posterior_of
from almer.inference._sampling.normal import quality
from almer.models._model import spec_of
from almer.models._tariff.effects import Effects
from almer.models._tariff.spec import TariffSpec
from almer.validation._predictive import Check


class Grid(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    labels: int = 1  # The number of leading columns that hold words, not numbers.


def between(lower: float, upper: float, digits: int = 4) -> str:
    return f"{figure(lower, digits)} to {figure(upper, digits)}"


def checks(results: list[Check]) -> Grid:
    rows = [
        [
            check.subject,
            statistic.name,
            figure(float(statistic.observed.mean())),
            between(*statistic.bounds),
            f"{statistic.p_value:.3f}",
            "fails" if statistic.fails else "passes",
        ]
        for check in results
        for statistic in check.statistics
    ]
    return Grid(["", "Statistic", "Data", "95% of replicates", "p", ""], rows, 2)


def diagnostics(fits: Mapping[str, Fit]) -> Grid:
    rows = [
        [
            name,
            " × ".join(f"{posterior_of(fit).sizes[dim]:,}" for dim in ("chain", "draw")),
            f"{mixing_of(fit)['r_hat'].max():.3f}",
            f"{mixing_of(fit)['ess_bulk'].min():,.0f}",
            f"{mixing_of(fit)['ess_tail'].min():,.0f}",
            f"{divergences(fit):,}",
            "converged" if fit.converged else "NOT converged",
        ]
        for name, fit in fits.items()
        if fit.method == "nuts"
    ]
    header = ["", "Draws", "Largest R-hat", "Least bulk ESS", "Least tail ESS", "Divergences", ""]
    return Grid(header, rows)


def approximations(fits: Mapping[str, Fit]) -> Grid:
    rows = [
        [f"{name}: {block}", percent(share, 2), f"{k:.2f}"]
        for name, fit in fits.items()
        if (logs := log_weights(fit)) is not None
        for block, k, share in quality(logs)
    ]
    return Grid(["", "Effective draws", "Pareto k"], rows)


def _is_used(prior: str, fit: Fit) -> bool:
    if not isinstance(spec := spec_of(fit), TariffSpec) or prior in ("heterogeneity", "shape"):
        return prior in posterior_of(fit)
    pieces = [piece for part in spec.choices for piece in Effects(spec.design, part).pieces]
    return any(piece.prior == prior for piece in pieces)


def priors(fits: Mapping[str, Fit]) -> Grid:
    """The priors of the variables that were fitted."""
    shown = {}
    for fit in fits.values():
        for name, prior in (fit.model.priors if fit.model else {}).items():
            if _is_used(name, fit):
                dist = prior.pop("dist")
                shown[name] = f"{dist}({', '.join(f'{k}={v:g}' for k, v in prior.items())})"
    return Grid(["Variable", "Prior"], [list(row) for row in shown.items()], 2)
