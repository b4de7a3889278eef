"""Simulation-based calibration (Talts and others): does fitting recover what was simulated?"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from almer._core.errors import AccuracyWarning, InputError, collected, warn
from almer._core.executors import mapped
from almer._core.labelled import Floats, whole
from almer._core.text import counted, listed, percent
from almer.inference import fit
from almer.inference._fit import at_draws, divergences, draw_count, posterior_of, with_draws
from almer.inference._fitting import fit_of
from almer.inference._sampling.diagnostics import flatten
from almer.models import Model, Tariff
from almer.models._model import spec_of
from almer.validation._draws import from_priors
from almer.validation._parts import parts_of
from almer.validation._parts.base import spaced
from almer.validation._simulated_data import swapped

LEVEL = 0.01  # The chance of any false alarm, over all the quantities.
KEPT = 49  # A rank is among so many draws, which are far enough apart to be nearly independent.
_SPARES = 10  # The draws of the prior that a run may try, for data that can be fitted.
_ORDERS = np.arange(1, 5)


class Calibration:
    """Is a model's posterior computed rightly, on data laid out like its own?

    Each run draws the parameters from the priors, simulates data with the model's own rows and
    exposures, and fits them. If all is well, the true value's rank among the posterior draws is
    uniform. The log likelihood is ranked too, as it shows faults that the parameters miss.

    Parameters
    ----------
    model
        Any model of `almer.models` that can simulate its data, which a tariff with "quasi_gamma"
        or with fixed relativities cannot.
    runs
        The number of simulations. Each is one short fit.
    executor
        Where the runs are done: a `concurrent.futures` executor, a Dask client, or the address of
        a Dask scheduler. The results do not depend on it.
    draws, tune
        Those of each of a run's two chains.
    """

    def __init__(
        self,
        model: Model,
        runs: int = 200,
        *,
        seed: int = 0,
        executor: Any = None,
        draws: int = 200,
        tune: int = 200,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"model must be one of almer.models; found {model!r:.60}.")
        if isinstance(model, Tariff) and (
            model.severity == "quasi_gamma" or spec_of(model).design.structure.fixed
        ):
            raise InputError(
                "A tariff with quasi_gamma or with fixed relativities has no law to simulate its "
                "data from. Choose severity='gamma', and fix nothing."
            )
        options = {"draws": whole(draws, "draws", KEPT), "tune": whole(tune, "tune", 10)}
        rng = np.random.default_rng(whole(seed, "seed", 0))
        prior = from_priors(model, whole(runs, "runs", 20) * _SPARES, rng)
        truths = np.split(np.arange(runs * _SPARES), runs)
        jobs = [
            (model, posterior_of(at_draws(prior, own)), int(stream), options)
            for own, stream in zip(truths, rng.integers(2**62, size=runs), strict=True)
        ]
        done = [result for result in mapped(_run, jobs, executor) if result is not None]
        if len(done) < 0.9 * runs:
            message = (
                f"Only {len(done)} of {runs} runs gave data that can be fitted. The priors allow "
                "much that the model's own data rule out; narrow them."
            )
            if len(done) < 10:
                raise InputError(message)
            warn(message, AccuracyWarning)
        self._ranks = pd.DataFrame([ranks for ranks, _ in done]).rename_axis(index="run")
        self._diverged = float(np.mean([diverged for _, diverged in done]))
        shares = (self._ranks.to_numpy() + 0.5) / (KEPT + 1)
        # Neyman's smooth test: the first polynomial finds a bias, and the second a wrong width.
        grid = (2 * np.arange(KEPT + 1) + 1) / (KEPT + 1) - 1
        basis = np.linalg.qr(special.eval_legendre(np.r_[0, _ORDERS], grid[:, None]))[0][:, 1:]
        scores = basis[self._ranks.to_numpy()].sum(0) * ((KEPT + 1) / len(done)) ** 0.5
        p_values = special.chdtrc(len(_ORDERS), (scores**2).sum(1))
        self._summary = pd.DataFrame(
            {
                "mean_rank": shares.mean(0),
                "within_80": (np.abs(shares - 0.5) < 0.4).mean(0),
                "p_value": p_values,
                "passes": p_values * len(p_values) > LEVEL,
            },
            pd.Index(self._ranks.columns, name="quantity"),
        )

    @property
    def passed(self) -> bool:
        """Whether the ranks of every quantity look uniform, at a joint level of 1%."""
        return bool(self._summary["passes"].all())

    def ranks(self) -> pd.DataFrame:
        """By run and quantity, how many of 49 posterior draws lie below the true value."""
        return self._ranks.copy()

    def summary(self) -> pd.DataFrame:
        """A row for each quantity.

        The `mean_rank` should be near 0.5, and the share of true values in the central 80%
        interval, `within_80`, near 0.8. The `p_value` is that of a test of uniformity.
        """
        return self._summary.copy()

    def verdict(self) -> str:
        """The answer in words."""
        table, runs = self._summary.sort_values("p_value"), counted(len(self._ranks), "run")
        diverged = f" In {percent(self._diverged, 2)} of them a transition diverged."
        diverged *= self._diverged > 0
        if self.passed:
            return f"The ranks of all {len(table)} quantities are uniform over {runs}.{diverged}"
        worst = table.iloc[0]
        return (
            f"Over {runs} the ranks of {listed(list(table.index[~table['passes']]), 5)} are not "
            f"uniform.{diverged} The 80% intervals of {worst.name} hold the truth "
            f"{percent(worst['within_80'], 2)} of the time, and its mean rank is "
            f"{worst['mean_rank']:.2f}."
        )

    def __repr__(self) -> str:
        return f"{self._summary.to_string(float_format='{:.3g}'.format)}\n{self.verdict()}"


def _run(
    model: Model, truths: xr.Dataset, seed: int, options: dict[str, int]
) -> tuple[dict[str, int], bool] | None:
    """The ranks for the first of these truths whose data can be fitted, and any divergence."""
    rng, prior = np.random.default_rng(seed), xr.DataTree.from_dict({"posterior": truths})
    with collected():
        for draw in range(truths.sizes["draw"]):
            truth = at_draws(fit_of(prior, model), np.array([draw]))
            try:
                own = swapped(truth, rng)
            except InputError:
                continue
            result = fit(own, seed=seed, chains=2, progress=False, **options)
            some = at_draws(result, spaced(draw_count(result), KEPT))
            # The truth goes with the new data, in the variables that are relative to them.
            true = posterior_of(truth)[list(posterior_of(some))]
            for name in (scales := list(spec_of(own).scales)):
                true[name] = true[name] + own.priors[name]["mu"] - model.priors[name]["mu"]
            both = with_draws(some, xr.concat([true, posterior_of(some)], "draw", join="exact"))
            names, values = flatten(posterior_of(both).drop_vars(scales))
            logs = np.sum([part.log_total() for part in parts_of(both)], axis=0)
            ranks = _ranks(np.vstack([values[:, 0], logs]), rng)
            return dict(zip([*names, "log likelihood"], ranks, strict=True)), divergences(
                result
            ) > 0
    return None


def _ranks(values: Floats, rng: np.random.Generator) -> list[int]:
    """That of each row's first value among the others, with ties broken at random."""
    below, ties = (values[:, 1:] < values[:, :1]).sum(1), (values[:, 1:] == values[:, :1]).sum(1)
    return list((below + rng.integers(ties + 1)).tolist())
