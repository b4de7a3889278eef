"""The number of claims of a policy, in a portfolio whose risks differ."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats
from almer._core.libraries import load
from almer._core.text import counted
from almer.data._tally import Tally, arguments, tally
from almer.models._counts.posterior import CountPosterior, Form, scales
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Prior, Priors, resolve, variable

if TYPE_CHECKING:
    import pymc as pm

FAMILIES = {
    "poisson": Form(),
    "negative_binomial": Form(within="gamma"),
    "poisson_inverse_gaussian": Form(within="inverse_gaussian"),
    "poisson_mixture": Form(3),
    "negative_binomial_mixture": Form(2, "gamma"),
    "zero_modified_poisson": Form(modified=True),
    "zero_modified_negative_binomial": Form(within="gamma", modified=True),
}

PRIORS: dict[str, Prior] = {
    # At the mean exposure, so that no unit of time enters.
    "claims_per_policy": {"dist": "LogNormal", "mu": -2.0, "sigma": 3.0},
    "heterogeneity": {"dist": "LogNormal", "mu": -0.7, "sigma": 1.2},
    "moment_ratios": {"dist": "LogNormal", "mu": 0.5, "sigma": 1.5},
    "between_logit": {"dist": "Normal", "mu": 0.0, "sigma": 1.5},
    "zero_logit": {"dist": "Normal", "mu": 0.0, "sigma": 3.0},
}

# An open class, and any count under the inverse Gaussian, costs time in proportion to its claims.
LONGEST_SUM = 5000


class ClaimCounts(Model):
    """Poisson claims at a rate that differs from policy to policy.

    Parameters
    ----------
    claims
        The number of claims in each row. A class may be open, written as "4+" or "4 or more".
    policies
        How many policies each row stands for; one by default.
    exposure
        The time insured of each of a row's policies; one by default.
    family
        "poisson", "negative_binomial", "poisson_inverse_gaussian", "poisson_mixture",
        "negative_binomial_mixture", "zero_modified_poisson" or "zero_modified_negative_binomial".
    components
        The classes of a mixture, from 2 to 4, which come in order of rising mean. By default a
        Poisson mixture has three, and a negative binomial mixture two.
    open_last
        Whether the largest number in `claims` means that many or more.
    exposure_unit
        "years", "quarters", "months", "weeks" or "days". The exposure is converted to years, so
        that rates are yearly. "other" is for an exposure that is no time, and leaves it as it is.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> ClaimCounts([0, 1, 2, 3, "4+"], policies=[17_480, 2240, 216, 42, 4])
    ClaimCounts on 19,982 policies in 5 distinct rows: poisson_mixture of 3 components
    """

    _tally: Tally
    _family: str
    _form: Form
    _prefix = ""

    def __init__(
        self,
        claims: ArrayLike,
        policies: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        family: str = "poisson_mixture",
        *,
        components: int | None = None,
        open_last: bool = False,
        exposure_unit: str | None = None,
        priors: Priors | None = None,
    ) -> None:
        given = arguments(claims=claims, policies=policies, exposure=exposure)
        data = tally(*given, 0, open_last, exposure_unit)
        self._set(data, family, components, resolve(PRIORS, priors))
        for note in cautions(self._tally, family != "poisson"):
            warn(note, DataWarning)

    def _set(
        self, data: Tally, family: str, components: int | None, priors: dict[str, Prior]
    ) -> Self:
        check_choice("family", family, FAMILIES)
        form = FAMILIES[family]
        if components is not None:
            if form.classes == 1 and components != 1:
                raise InputError(f"components is for mixtures, and {family!r} is none.")
            if form.classes > 1 and components not in range(2, 5):
                raise InputError(f"components must be 2, 3 or 4; found {components!r}.")
            form = form._replace(classes=int(components))
        summed = (data.rows.open > 0) | (form.within == "inverse_gaussian")
        if (largest := data.rows.value[summed].max(initial=0)) > LONGEST_SUM:
            raise InputError(
                f"An open class, or any row under poisson_inverse_gaussian, may have at most "
                f"{LONGEST_SUM:,} claims; found {largest:,.0f}."
            )
        self._tally, self._family, self._form = data, family, form
        self._priors = {name: priors[name] for name in form.coordinates()}
        return self

    @property
    def family(self) -> str:
        """The family that is fitted."""
        return self._family

    @property
    def components(self) -> int:
        """The number of classes of risk."""
        return self._form.classes

    def _name(self, variable: str) -> str:
        """A variable's name in the posterior, which differs where this is part of another model."""
        return variable

    def _blocks(self) -> list[Block]:
        return [CountPosterior(self._tally, self._form, self._priors, self._name)]

    def build(self) -> "pm.Model":
        """The family as a plain PyMC model. Each distinct row adds its weighted log probability."""
        pm = load("pymc")

        with pm.Model() as model:
            self._describe(model)
        return model

    def _describe(self, model: "pm.Model") -> None:
        import pymc as pm
        import pytensor.tensor as pt

        from almer.models._counts import graphs

        form, rows, (unit, longest) = self._form, self._tally.rows, scales(self._tally)
        model.add_coord(f"{self._prefix}row", np.arange(len(rows.value)))
        if form.classes > 1:
            model.add_coord("component", np.arange(form.classes))
            model.add_coord("moment", np.arange(3, 2 * form.classes))
        v = {
            name: variable(self._name(name), prior, dims="moment" if "moment" in name else None)
            for name, prior in self._priors.items()
        }

        def record(name: str, value: Any, dims: str | None = None) -> Any:
            return pm.Deterministic(self._name(name), value, dims=dims)

        rate = v["claims_per_policy"] / unit
        within = between = v.get("heterogeneity", 0) ** 2
        if "between_logit" in v:
            whole, share = pt.log1p(between), pt.sigmoid(v["between_logit"])
            within, between = pt.expm1(whole * (1 - share)), pt.expm1(whole * share)
        shape = [record("alpha", 1 / within)] if form.within else []
        if form.classes > 1:
            weights, means = graphs.classes(between, v["moment_ratios"], form.classes)
            weights, means = (
                record("weights", weights, "component"),
                record("means", rate * means, "component"),
            )
        else:
            weights, means = pt.ones(1), record("mu", rate)[None]
        term: Any = {None: graphs.poisson, "gamma": graphs.negative_binomial}.get(
            form.within, graphs.inverse_gaussian
        )

        def log_mass(k: Floats, chosen: Any) -> Any:
            each = term(k[..., None], rows.exposure[chosen, None, None] * means, *shape)
            return graphs.log_sum(pt.log(weights) + each)

        logs, active = graphs.censored(log_mass, rows, 0), 1.0
        if form.modified:
            any_claim = -pt.expm1(term(np.zeros(1), rate * longest, *shape)[0])
            active = 1 - record("idle_share", 1 - pt.sigmoid(-v["zero_logit"]) / any_claim)
            zero = np.flatnonzero(rows.value == 0)
            none = pt.log1p(active * pt.expm1(logs[zero]))
            logs = pt.set_subtensor((logs + pt.log(active))[zero], none)
        record("frequency", rate * active)
        pm.Potential(self._name("counts"), rows.weight * logs, dims=f"{self._prefix}row")

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self._tally.state(self._prefix)
        description = {
            "family": self._family,
            "components": self.components,
            "priors": self._priors,
        }
        return description | {"data": facts}, data, [f"{self._prefix}row_value"]

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        stored = Tally.restore(description["data"], data, cls._prefix)
        choices = (description[key] for key in ("family", "components", "priors"))
        return object.__new__(cls)._set(stored, *choices)

    def __repr__(self) -> str:
        policies = f"{self._tally.total:,.0f} polic{'y' if self._tally.total == 1 else 'ies'}"
        classes = f" of {self.components} components" if self.components > 1 else ""
        rows = counted(len(self._tally.rows.value), "distinct row")
        return f"ClaimCounts on {policies} in {rows}: {self._family}{classes}"


def cautions(data: Tally, risks_differ: bool = True) -> list[str]:
    """What was set aside, and what the table cannot show."""
    rows, notes = data.rows, list(data.notes)
    if not rows.value.any():
        notes.append(
            "There are no claims at all, so the table shows little: the frequency is probably "
            f"below {3 / (rows.weight @ rows.exposure):.2g}. How far below, and whether the risks "
            "differ, is left to the prior."
        )
    elif rows.open.all():
        notes.append("Every row is in an open class, so only the prior limits the frequency.")
    elif risks_differ and rows.weight @ (rows.value > 1) < 5:
        notes.append(
            "Fewer than five policies have more than one claim, so the table "
            "shows little of how the risks differ. That rests largely on the prior."
        )
    return notes
