"""The number of claims of a policy, in a portfolio whose risks differ."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.libraries import load
from almer._core.text import counted
from almer.data._tally import Tally, arguments, tally
from almer.models._counts.count_families import FAMILIES, PRIORS, CountFamily, Setting
from almer.models._counts.posterior import CountPosterior, Form, exposures
from almer.models._model import Block, Model, Spec, check_choice
from almer.models._priors import Prior, Priors, resolve, variable

if TYPE_CHECKING:
    import pymc as pm

# An open class, and any count under a stepwise family, costs time in proportion to its claims.
LONGEST_SUM = 5000


@dataclass(frozen=True, eq=False)
class CountsSpec(Spec):
    least: ClassVar[int] = 0
    prefix: ClassVar[str] = ""  # That of its dimensions and data, within another model.

    tally: Tally
    name: str  # That of the family.
    priors: dict[str, Prior]
    components: int

    @classmethod
    def checked(
        cls, data: Tally, name: str, priors: dict[str, Prior], components: int | None = None
    ) -> Self:
        check_choice("family", name, FAMILIES)
        family = FAMILIES[name]
        if components not in (None, 1) and not family.is_mixture:
            raise InputError(f"components is for mixtures, and {name!r} is none.")
        if components not in (None, 2, 3, 4) and family.is_mixture:
            raise InputError(f"components must be 2, 3 or 4; found {components!r}.")
        summed = (data.rows.open > 0) | family.compiled.mixing.stepwise
        if (largest := data.rows.value[summed].max(initial=0)) > LONGEST_SUM:
            row = f"Any row under {name}" if family.compiled.mixing.stepwise else "An open class"
            raise InputError(
                f"{row} may have at most {LONGEST_SUM:,} claims; found {largest:,.0f}."
            )
        own = {key: priors[key] for key in family.priors}
        return cls(data, name, own, int(components or family.compiled.classes))

    def with_data(self, data: Tally) -> Self:
        return self.checked(data, self.name, self.priors, self.components)

    @property
    def family(self) -> CountFamily:
        return FAMILIES[self.name]

    @property
    def form(self) -> Form:
        return self.family.compiled._replace(classes=self.components)

    @property
    def format(self) -> int:
        return self.family.since

    @staticmethod
    def renamed(variable: str) -> str:
        """A variable's name in the posterior, which differs where this is part of another model."""
        return variable

    def blocks(self) -> list[Block]:
        return [CountPosterior(self.tally, self.form, self.priors, self.renamed)]

    def describe(self, model: "pm.Model") -> None:
        """Add the variables and the likelihood to the PyMC model that is being built."""
        import pymc as pm

        from almer.models._counts import graphs

        rows, dim = self.tally.rows, f"{self.prefix}row"
        setting = Setting(*exposures(self.tally), self.components)
        model.add_coord(dim, np.arange(len(rows.value)))
        if self.components > 1:
            model.add_coord("component", np.arange(self.components))
            model.add_coord("moment", np.arange(3, 2 * self.components))
        v = {
            name: variable(self.renamed(name), prior, dims="moment" if "moment" in name else None)
            for name, prior in self.priors.items()
        }
        for name, value in self.family.parameters(graphs, v, setting).items():
            dims = "component" if value.ndim else None
            v[name] = pm.Deterministic(self.renamed(name), value, dims=dims)
        logs = self.family.log_density(graphs, rows, v, setting)
        pm.Potential(self.renamed("counts"), rows.weight * logs, dims=dim)

    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self.tally.state(self.prefix)
        description = {"family": self.name, "components": self.components, "priors": self.priors}
        return description | {"data": facts}, data, [f"{self.prefix}row_value"]

    @classmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        stored = Tally.restore(description["data"], data, cls.prefix)
        return cls.checked(stored, *(description[k] for k in ("family", "priors", "components")))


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

    _spec: CountsSpec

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
        self._spec = CountsSpec.checked(data, family, resolve(PRIORS, priors), components)
        for note in cautions(data, len(self._spec.priors) > 1):
            warn(note, DataWarning)

    @property
    def family(self) -> str:
        """The family that is fitted."""
        return self._spec.name

    @property
    def components(self) -> int:
        """The number of classes of risk."""
        return self._spec.components

    def build(self) -> "pm.Model":
        """The family as a plain PyMC model. Each distinct row adds its weighted log probability."""
        with load("pymc").Model() as model:
            self._spec.describe(model)
        return model

    def __repr__(self) -> str:
        data = self._spec.tally
        policies = f"{data.total:,.0f} polic{'y' if data.total == 1 else 'ies'}"
        classes = f" of {self.components} components" if self.components > 1 else ""
        rows = counted(len(data.rows.value), "distinct row")
        return f"ClaimCounts on {policies} in {rows}: {self.family}{classes}"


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
