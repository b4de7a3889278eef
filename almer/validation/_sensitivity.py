"""How far results would move with the priors, by power-scaling (Kallioinen and others)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy import special

from almer._core.errors import AccuracyWarning, InputError, warn
from almer._core.labelled import SAMPLE_DIMS, Floats, Layout
from almer._core.psis import MOST_K
from almer._core.text import figure, listed
from almer.inference import (
    ClaimCountsFit,
    ClaimSizesFit,
    ClustersFit,
    Fit,
    MultiplicityFit,
    TariffFit,
)
from almer.inference._fit import draw_count, graph_of, posterior_of
from almer.inference._sampling.diagnostics import flatten
from almer.inference._tariff_fit import rates_of
from almer.models._model import spec_of
from almer.models._priors import log_kernel
from almer.models._tariff.effects import flat
from almer.validation._parts import checked_fit, parts_of
from almer.validation._parts.graph import over_draws

THRESHOLD = 0.05
POWER = 1.25  # The priors are raised to it and to its inverse, for the medians that are shown.
LEAST_DRAWS = 100


class PriorSensitivity:
    """Would the results change under somewhat weaker or stronger priors?

    The priors, and then the likelihood, are raised to a power near 1 by reweighting the draws, so
    nothing is fitted again.

    Parameters
    ----------
    fit
        Any fit.
    quantities
        Results by name, each with a value for every one of the fit's draws, such as
        `{"reserve": surplus.reserve(0.01)}`. By default the fit's headline results.
    """

    def __init__(self, fit: Fit, quantities: Mapping[str, xr.DataArray] | None = None) -> None:
        if draw_count(checked_fit(fit)) < LEAST_DRAWS:
            raise InputError(f"Power-scaling needs {LEAST_DRAWS} draws or more.")
        names, values = _flattened(fit, _headlines(fit) if quantities is None else quantities)
        each = log_priors(fit)
        prior = np.sum(list(each.values()), axis=0)
        # Normal scores give the same answer on any scale, and serve where a draw is infinite.
        scores = special.ndtri((scipy.stats.rankdata(values, axis=1) - 0.5) / values.shape[1])
        table = pd.DataFrame({"median": _medians(values, np.zeros(len(prior)))}, names)
        for column, power in (("weaker", 1 / POWER), ("stronger", POWER)):
            weights, k = reweighted(prior, power)
            table[column] = _medians(values, weights)
            if k > MOST_K:
                warn(
                    f"The medians under {column} priors are unreliable: few draws carry the weight "
                    f"(Pareto k is {k:.2f}). Fit again with other priors instead.",
                    AccuracyWarning,
                )
        table["prior"] = _sensitivity(scores, prior)
        table["likelihood"] = _sensitivity(scores, _log_likelihood(fit))
        swayed, informed = (table[column] > THRESHOLD for column in ("prior", "likelihood"))
        table["diagnosis"] = np.select(
            [swayed & informed, swayed], ["data and prior", "prior"], "data"
        )
        self._by_prior = pd.DataFrame({n: _sensitivity(scores, x) for n, x in each.items()}, names)
        self._table = table.assign(most=self._by_prior.idxmax(axis=1).where(swayed, ""))

    def summary(self) -> pd.DataFrame:
        """A row for each quantity.

        It has the `median`, and that with the priors `weaker` (to the power 0.8) and `stronger`
        (1.25). Then come its sensitivities to the `prior` and to the `likelihood`, of which more
        than 0.05 is notable; the `diagnosis` of what it rests on; and, where the priors sway it,
        the one that does so `most`.
        """
        return self._table.copy()

    def by_prior(self) -> pd.DataFrame:
        """Each quantity's sensitivity to each prior alone."""
        return self._by_prior.copy()

    def verdict(self) -> str:
        """The answer in words."""
        swayed = self._table[self._table["prior"] > THRESHOLD].sort_values("prior")[::-1]
        if swayed.empty:
            return "None of these results is sensitive to the priors."
        first = swayed.iloc[0]
        return (
            f"The priors sway {listed(list(swayed.index), 5)}. Under priors a little weaker or "
            f"stronger, the median of {first.name} moves from {figure(first['median'])} to "
            f"{figure(first['weaker'])} or {figure(first['stronger'])}. Review the prior "
            f"{first['most']!r} first."
        )

    def __repr__(self) -> str:
        return f"{self._table.to_string(float_format=figure)}\n{self.verdict()}"


def _headlines(fit: Fit) -> dict[str, xr.DataArray]:
    if isinstance(fit, TariffFit):
        rates = rates_of(fit).next_year()
        if spec_of(fit).severity is not None:
            portfolio = fit.portfolio()
            totals = {
                "expected amount": portfolio.total.mean(),
                "99.5% quantile": portfolio.total.ppf(0.995),
            }
            return {"expected claims": portfolio.claim_rate, **totals}
        exposure = rates.data.by_cell(rates.data.exposure)
        claims = [rates.of("frequency", [draw])[0] @ exposure for draw in range(rates.count)]
        return {"expected claims": rates.label(np.array(claims))}
    if isinstance(fit, ClaimCountsFit):
        own = {
            n: posterior_of(fit)[n]
            for n in ("frequency", "heterogeneity")
            if n in posterior_of(fit)
        }
        return own | {"share with several claims": fit.law.sf(1)}
    if isinstance(fit, MultiplicityFit):
        return {"mean multiplicity": fit.law.mean(), "share with several claims": fit.law.sf(1)}
    if isinstance(fit, ClustersFit):
        return {"expected claims": fit.law.mean(), "standard deviation": fit.law.std()}
    if isinstance(fit, ClaimSizesFit):
        law = fit.recorded_law
        v = (law.moment(2) ** 0.5 / law.mean()).fillna(np.inf)
        return {"mean claim": law.mean(), "v": v, "99.5% quantile": law.ppf(0.995)}
    return {rv.name: posterior_of(fit)[rv.name] for rv in graph_of(fit).free_RVs}


def _flattened(fit: Fit, quantities: Any) -> tuple[pd.Index, Floats]:
    if not isinstance(quantities, Mapping) or not quantities:
        raise InputError('quantities gives results by name, like {"mean": fit.law.mean()}.')
    names, values = [], []
    for name, array in quantities.items():
        if not isinstance(array, xr.DataArray) or not set(SAMPLE_DIMS) <= set(array.dims):
            raise InputError(
                f"The quantity {name!r} must have a value for each chain and draw. Take it from "
                "the law itself, not from its predictive()."
            )
        Layout(array, posterior_of(fit)["chain"], posterior_of(fit)["draw"])
        if array.isnull().any():
            raise InputError(f"The quantity {name!r} is NaN in some draws.")
        labels, draws = flatten(array.reset_coords(drop=True).to_dataset(name=f"{name} "))
        names += [label.replace(" [", "[").rstrip() for label in labels]
        values.append(draws.reshape(len(labels), -1))
    return pd.Index(names, name="quantity"), np.vstack(values)


def log_priors(fit: Fit) -> dict[str, Floats]:
    """By prior. Levels that are drawn from a population have only that population's priors."""
    if fit.model is None:
        import pymc as pm

        free = graph_of(fit).free_RVs
        graphs = [pm.logp(rv, rv, warn_rvs=False).sum() for rv in free]
        logs = np.transpose(list(over_draws(fit, graphs)))
        return dict(zip((rv.name for rv in free), logs, strict=True))
    found: dict[str, Floats] = {}
    for variable, name in spec_of(fit).prior_names().items():
        if variable in posterior_of(fit):
            draws = flat(posterior_of(fit), variable).reshape(draw_count(fit), -1)
            found[name] = found.get(name, 0) + log_kernel(spec_of(fit).priors[name], draws).sum(1)
    return found


def _log_likelihood(fit: Fit) -> Floats:
    totals = [part.log_total() for part in parts_of(fit)]
    if fit.model is None and (potentials := [term.sum() for term in graph_of(fit).potentials]):
        totals.append(np.sum(list(over_draws(fit, potentials)), axis=1))
    return np.asarray(np.sum(totals, axis=0)) + np.zeros(draw_count(fit))


def reweighted(logs: Floats, power: float) -> tuple[Floats, float]:
    """The log weights that raise a density to this power, and their Pareto k."""
    from arviz_stats.base import array_stats

    ratios = (power - 1) * (logs - logs.mean())
    if np.ptp(ratios) < 0.5:  # No tail could hide among weights so nearly equal.
        return ratios, 0.0
    with np.errstate(all="ignore"):
        weights, k = array_stats.psislw(-ratios)
    return weights, float(k)


def _medians(values: Floats, log_weights: Floats) -> Floats:
    weights = special.softmax(log_weights)
    return np.asarray(np.quantile(values, 0.5, axis=1, weights=weights, method="inverted_cdf"))


def _sensitivity(scores: Floats, logs: Floats) -> Floats:
    """The slope of the Jensen-Shannon distance between the cdfs, in the power's log to base 2."""
    from arviz_stats.base import array_stats

    found, varies = np.zeros(len(scores)), np.ptp(scores, axis=1) > 0
    if np.ptp(logs) > 1e-9:
        weights = [special.softmax((power - 1) * logs)[None] for power in (0.99, 1.01)]
        for i in np.flatnonzero(varies):
            with np.errstate(invalid="ignore"):  # The distance may round to just below 0.
                found[i] = array_stats.power_scale_sense(scores[i, None], *weights, 0.99, 1.01)
    return np.nan_to_num(found)
