"""What the fits to a table of counts share."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd
import scipy
from scipy import special

from almer._core.labelled import Floats
from almer.data._tally import Rows
from almer.inference._fit import Fit, posterior_of
from almer.inference._sampling.diagnostics import flatten, interval
from almer.models._counts.claim_counts import CountsSpec
from almer.models._counts.multiplicity import MultiplicitySpec
from almer.models._model import spec_of
from almer.models._priors import is_positive, precision

# The shares of the posterior variance up to which a quantity is put down to the data, or to both.
_VERDICTS = ((0.15, "data"), (0.5, "data and prior"), (np.inf, "prior"))


class TallyFit(Fit, ABC):
    _spec: CountsSpec | MultiplicitySpec

    def identification(self) -> pd.DataFrame:
        """Which quantities the data identify, and which only the prior does.

        Returns
        -------
        For each quantity its `prior_share`, and in `identified_by` "data" up to a share of 0.15,
        "data and prior" up to 0.5, and "prior" above. The share is the part of the posterior
        variance that comes of the priors' width, in a normal approximation. It is 0 if moving the
        priors would not move the quantity, and 1 if the quantity would follow them all the way.
        """
        coordinates, precisions = [], []
        for name, prior in self._spec.priors.items():
            draws = flatten(posterior_of(self)[[name]])[1]
            coordinates += list(np.log(draws) if is_positive(prior) else draws)
            precisions += [precision(prior)] * len(draws)
        x = np.reshape(coordinates, (len(coordinates), -1))
        x -= x.mean(1, keepdims=True)
        names, values = flatten(posterior_of(self).drop_dims("group", errors="ignore"))
        # Normal scores make the answer the same on any scale of the quantity.
        ranks = scipy.stats.rankdata(values.reshape(len(names), -1), axis=1)
        covariance = special.ndtri((ranks - 0.5) / x.shape[1]) @ x.T / x.shape[1]
        explained = np.linalg.lstsq(x @ x.T / x.shape[1], covariance.T)[0].T * covariance
        share = np.minimum(covariance**2 @ precisions / explained.sum(1), 1)
        verdicts = [next(word for most, word in _VERDICTS if value <= most) for value in share]
        index = pd.Index(names, name="quantity")
        return pd.DataFrame({"prior_share": share, "identified_by": verdicts}, index)

    @abstractmethod
    def _log_probabilities(self, rows: Rows) -> Floats:
        """By draw and row."""

    def _reaching(self, count: float, group: int, exposure: Floats) -> Floats:
        """The probability of this count or more, by draw and exposure."""
        same = np.ones(len(exposure), np.int64)
        return np.exp(
            self._log_probabilities(
                Rows(group * same, np.full(len(same), count), same, exposure, exposure)
            )
        )

    def _class_shares(self) -> tuple[Floats, Floats]:
        """The probabilities of the table's classes by group and draw, and the groups' sizes."""
        tally = self._spec.tally
        edges, sizes = (
            tally.classes(self._spec.least)[0],
            np.bincount(tally.rows.group, tally.rows.weight),
        )
        exposure, weight = tally.exposures
        shares = []
        for group in range(len(sizes)):
            tails = [self._reaching(edge, group, exposure) @ weight for edge in edges[1:]]
            shares.append(-np.diff(np.transpose(tails) / weight.sum(), prepend=1, append=0))
        return np.maximum(shares, 0), np.asarray(sizes, float)


def log_probabilities(fit: TallyFit, rows: Rows) -> Floats:
    """By draw and row."""
    return fit._log_probabilities(rows)  # noqa: SLF001


def beside_observed(fit: TallyFit, name: str, probability: float) -> pd.DataFrame:
    _, labels, observed = spec_of(fit).tally.classes(spec_of(fit).least)
    shares, sizes = fit._class_shares()  # noqa: SLF001
    table = summarised(np.tensordot(sizes, shares, 1), probability, "expected")
    return pd.DataFrame(
        {"observed": observed.astype(np.int64), **table}, pd.Index(labels, name=name)
    )


def summarised(draws: Floats, probability: float, name: str) -> dict[str, Floats]:
    """The mean under this name, and a central interval, for draws on the first axis."""
    lower, upper = np.quantile(draws, interval(probability), axis=0)
    return {name: draws.mean(0), "lower": lower, "upper": upper}
