"""The surplus process."""

import numpy as np
import xarray as xr

from almer import laws
from almer._core.errors import InputError
from almer._core.labelled import SAMPLE_DIMS, Layout, Values, sample_dims, single
from almer.laws import CountLaw, SizeLaw
from almer.laws._counts.modified import count_law
from almer.laws._law import averaged, brief, parameter
from almer.laws._sizes.base import size_law, warn_if_unrecorded
from almer.risk._aggregate.aggregate import Aggregate
from almer.risk._ruin import formulas
from almer.risk._ruin.bounds import ultimate_bounds
from almer.risk._ruin.paths import SurplusPaths
from almer.risk._ruin.surplus_methods import SurplusMethods, model_of
from almer.risk._ruin.surplus_model import SurplusModel, SurplusParameters


class Surplus(SurplusMethods):
    """A reserve that grows by a steady premium and pays claims that arrive as a Poisson process.

    An insurer does not know which draw is true, so one premium serves them all. A draw whose
    expected claims reach that premium is ruined in the end. Results have one value for each draw;
    `predictive()` averages over the draws, and `plug_in()` ignores their spread.

    Parameters
    ----------
    size
        The law of a claim's size.
    claim_rate
        The expected number of claims in a unit of time, or of events if there is a `multiplicity`.
    loading
        The share by which the premium exceeds the posterior mean of expected claims.
    premium
        The premium in a unit of time. It may be 0, as in run-off. Give either this or `loading`.
    multiplicity
        The law of the number of claims that one event brings at once.
    alpha
        Makes it a Pólya process: the rate is drawn once and for all from a gamma law with this
        shape and the mean `claim_rate`, so that the number of claims is negative binomial.
    check_every
        The time between the checks, such as 1 for year ends, if ruin counts only at a check.

    Examples
    --------
    >>> surplus = Surplus(laws.ExponentialMixture([1], [1]), loading=0.3)
    >>> surplus.reserve(0.01, horizon=[10, np.inf]).values.round(3)
    array([11.403, 18.819])
    """

    _mixed = False

    def __init__(
        self,
        size: SizeLaw,
        claim_rate: Values = 1.0,
        *,
        loading: Values | None = None,
        premium: Values | None = None,
        multiplicity: CountLaw | None = None,
        alpha: Values | None = None,
        check_every: float | None = None,
    ) -> None:
        mean_claim = size_law(size).mean()
        warn_if_unrecorded(size)
        rate = parameter(claim_rate, "claim_rate", "positive and finite")
        factors = [mean_claim, rate]
        if multiplicity is not None:
            claims = count_law(multiplicity, "multiplicity").mean()
            factors.append(parameter(claims, "The mean of multiplicity", "positive and finite"))
        if loading is not None and premium is None:
            price = parameter(loading, "loading", "finite and above -1")
        elif premium is not None and loading is None:
            price = parameter(premium, "premium", "finite and zero or more")
        else:
            raise InputError("Give either loading or premium, and not both.")
        if loading is not None and np.isinf(mean_claim.to_numpy()).any():
            raise InputError(
                "The mean claim is infinite, in some draws at least, so a loading sets no premium. "
                "Limit the claims by a retention, or give the premium itself."
            )
        if sample_dims(price):
            raise InputError("One premium serves all draws, so it cannot vary by chain or draw.")
        shape = None if alpha is None else parameter(alpha, "alpha", "positive and finite")
        if check_every is not None:
            check_every = single(check_every, "check_every", "positive and finite")
        layout = Layout(*factors)
        if any(layout.sizes.get(dim) == 0 for dim in SAMPLE_DIMS):
            raise InputError("The parameters have no draws.")
        expected = layout.wrap(np.prod([layout.flat(factor) for factor in factors], 0))
        prices = (price, None) if premium is None else (None, price)
        self._model = SurplusModel(
            SurplusParameters(size, rate, multiplicity, shape, check_every, *prices), expected
        )

    @property
    def premium(self) -> xr.DataArray:
        """The premium in a unit of time, the same for all draws."""
        given = self._model.parameters.premium
        return self._model.shared(self._model.premium) if given is None else given

    def predictive(self) -> "PredictiveSurplus":
        """Ruin averaged over `chain` and `draw`."""
        return PredictiveSurplus(self)

    def plug_in(self) -> "Surplus":
        """The surplus with every parameter at its posterior mean, as if that were known.

        It has the same `loading`, on its own expected claims, or else the same `premium`.
        """
        return _with(SurplusParameters(*averaged(self._model.parameters)))

    def net_of(self, retention: Values, reinsurer_loading: Values) -> "Surplus":
        """The surplus under an excess-of-loss cover on each claim.

        The posterior mean of the ceded claims, plus `reinsurer_loading`, comes off the premium.
        What is left is a given `premium`, which `plug_in` then leaves as it is.
        """
        model = self._priced()
        kept = model.parameters.size.limited(model.argument(retention, "retention", "positive"))
        loading = model.argument(reinsurer_loading, "reinsurer_loading", "finite and above -1")
        net = model.parameters._replace(size=kept, loading=xr.DataArray(0.0), premium=None)
        parts = self.premium, model.shared(model.average), _with(net).premium, loading
        layout = Layout(*parts)
        premium, whole, own, load = map(layout.flat, parts)
        if ((left := premium - (1 + load) * (whole - own)) <= 0).any():
            raise InputError("The cover would cost more than the whole premium. Retain more.")
        return _with(net._replace(loading=None, premium=layout.wrap(left)))

    def total(self, time: Values = 1.0) -> Aggregate:
        """The law of all claims up to a `time` (Beekman, Theorem 4)."""
        parameters = self._model.parameters
        length = self._model.argument(time, "time", "finite and zero or more")
        Layout(parameters.claim_rate, length)
        mu = parameters.claim_rate * length
        count = (
            laws.Poisson(mu)
            if parameters.alpha is None
            else laws.NegativeBinomial(mu, parameters.alpha)
        )
        if parameters.multiplicity is None:
            return Aggregate(count, parameters.size)
        return Aggregate(laws.Clustered(count, parameters.multiplicity), parameters.size)

    def bounds(self, reserve: Values, width: float = 0.01) -> xr.Dataset:
        """Guaranteed `lower` and `upper` bounds on ultimate ruin (Beekman, Theorem 2).

        They come of rounding every amount down and up, on a lattice that is refined until they
        differ by the share `width` of the upper one. Their means over the draws bound predictive
        ruin.
        """
        return ultimate_bounds(self._model, reserve, width)

    def adjustment_coefficient(self) -> xr.DataArray:
        """Lundberg's R, the rate at which ultimate ruin falls with the reserve.

        If there is none, an `InputError` says why. If only some draws lack the net profit for one,
        it is NaN in those and a warning says so.
        """
        return formulas.adjustment_coefficient(self._model)

    def maximal_loss_moment(self, order: int) -> xr.DataArray:
        """A raw moment of the most that claims ever exceed premiums by, of an order up to 11."""
        return self._model.label(formulas.loss_moment(self._model, order))

    def approximate(self, reserve: Values, method: str) -> xr.DataArray:
        """Ultimate ruin by one of `RuinApproximations.methods`, or an error that says why not."""
        return formulas.approximate(self._model, self._model.reserve(reserve), method)

    def simulate(
        self,
        horizon: float,
        paths: int = 100_000,
        random_state: int | np.random.Generator | None = None,
    ) -> SurplusPaths:
        """Simulate every claim up to the `horizon`. Each path takes a posterior draw at random."""
        return SurplusPaths(self._model, horizon, paths, random_state)

    def __repr__(self) -> str:
        parameters = self._model.parameters._replace(loading=None, premium=self.premium)
        names = "claim_rate", "premium", "multiplicity", "alpha", "check_every"
        given = [
            f"{n}={brief(value)}" for n in names if (value := getattr(parameters, n)) is not None
        ]
        return f"Surplus({parameters.size!r}, {', '.join(given)})"


def _with(parameters: SurplusParameters) -> Surplus:
    return Surplus(**parameters._asdict())


class PredictiveSurplus(SurplusMethods):
    """Ruin with parameter uncertainty, as returned by `Surplus.predictive`.

    Its answers are those of the mixture over the draws, not the means of the draws' answers.
    """

    _mixed = True

    def __init__(self, surplus: Surplus) -> None:
        self._surplus, self._model = surplus, model_of(surplus)

    def __repr__(self) -> str:
        return f"{self._surplus!r}.predictive()"
