"""The number of claims that one event causes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.libraries import load
from almer._core.text import counted, percent
from almer.data._tally import Tally, arguments, tally
from almer.models._counts.multiplicity_families import FAMILIES, PRIORS, MultiplicityFamily
from almer.models._counts.multiplicity_posterior import GroupedPosterior, MultiplicityPosterior
from almer.models._model import Block, Model, Spec, check_choice
from almer.models._priors import Prior, Priors, resolve, variable

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False)
class MultiplicitySpec(Spec):
    least: ClassVar[int] = 1

    tally: Tally
    name: str  # That of the family.
    priors: dict[str, Prior]

    @classmethod
    def checked(cls, data: Tally, name: str, priors: dict[str, Prior]) -> Self:
        check_choice("family", name, FAMILIES)
        if len(data.groups) == 1:
            raise InputError(f"All rows are in the one group {data.groups[0]!r}. Leave groups out.")
        names = [*FAMILIES[name].priors, *["spread"] * bool(data.groups)]
        return cls(data, name, {key: priors[key] for key in names})

    def with_data(self, data: Tally) -> Self:
        return replace(self, tally=data)

    @property
    def family(self) -> MultiplicityFamily:
        return FAMILIES[self.name]

    @property
    def format(self) -> int:
        return self.family.since

    def blocks(self) -> list[Block]:
        posterior = GroupedPosterior if self.tally.groups else MultiplicityPosterior
        return [posterior(self.tally, self.family.compiled, self.priors)]

    def describe(self, model: "pm.Model") -> None:
        """Add the variables and the likelihood to the PyMC model that is being built."""
        import pymc as pm
        import pytensor.tensor as pt

        from almer.models._counts import graphs

        rows, groups = self.tally.rows, self.tally.groups
        model.add_coord("row", np.arange(len(rows.value)))
        v = {name: variable(name, prior) for name, prior in self.priors.items()}
        if groups:
            model.add_coord("group", groups)
            levels = v["level"] + v["spread"] * pm.Normal("offset", dims="group")
            v["level"] = pm.Deterministic("group_level", levels, dims="group")
        for name, value in self.family.parameters(pt, v, None).items():
            if name not in v:
                pm.Deterministic(name, value, dims="group" if value.ndim else None)
        logs = self.family.log_density(graphs, rows, v, None)
        pm.Potential("sizes", rows.weight * logs, dims="row")

    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self.tally.state()
        return {"family": self.name, "priors": self.priors, "data": facts}, data, ["row_value"]

    @classmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        stored = Tally.restore(description["data"], data)
        return cls.checked(stored, description["family"], description["priors"])


class Multiplicity(Model):
    """One of Kupper's laws for the claims from an event, such as persons injured in an accident.

    Parameters
    ----------
    sizes
        The claims of an event in each row, 1 or more. A class may be open, as "11+" or ">10".
    events
        How many events each row stands for; one by default.
    family
        "shifted_poisson", "truncated_poisson", "geometric", "logarithmic", "discrete_pareto",
        "shifted_negative_binomial", "truncated_negative_binomial", "one_modified_geometric",
        "one_modified_shifted_logarithmic" or "one_modified_logarithmic".
    groups
        A label for each row, such as its year or district. Each group then has a level of its
        own, drawn toward the others', and any second parameter is shared.
    open_last
        Whether the largest number in `sizes` means that many or more.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> Multiplicity([1, 2, 3, 4, "5+"], events=[4121, 430, 71, 19, 11])
    Multiplicity of 4,652 events: logarithmic
    """

    _spec: MultiplicitySpec

    def __init__(
        self,
        sizes: ArrayLike,
        events: ArrayLike | None = None,
        family: str = "logarithmic",
        *,
        groups: ArrayLike | None = None,
        open_last: bool = False,
        priors: Priors | None = None,
    ) -> None:
        data = tally(
            *arguments(sizes=sizes, events=events, exposure=None, groups=groups), 1, open_last
        )
        self._spec = MultiplicitySpec.checked(data, family, resolve(PRIORS, priors))
        for note in cautions(data):
            warn(note, DataWarning)

    @property
    def family(self) -> str:
        """The family that is fitted."""
        return self._spec.name

    def build(self) -> "pm.Model":
        """The family as a plain PyMC model. Each distinct row adds its weighted log probability."""
        with load("pymc").Model() as model:
            self._spec.describe(model)
        return model

    def __repr__(self) -> str:
        data = self._spec.tally
        groups = f" in {len(data.groups)} groups" if data.groups else ""
        return f"Multiplicity of {counted(data.total, 'event')}{groups}: {self.family}"


def cautions(data: Tally) -> list[str]:
    """What the table cannot show."""
    rows, notes = data.rows, list(data.notes)
    several = rows.weight @ (rows.value > 1)
    if not several:
        notes.append(
            "Every event has a single claim, so the table shows little: probably at most "
            f"{percent(min(1, 3 / data.total), 2)} of events have more. How large those would "
            "be is left to the prior."
        )
    elif several < 5:
        notes.append(
            f"More than one claim is seen in only {several:.0f} of the events, so the table shows "
            "little of how large they get. That rests largely on the prior."
        )
    elif rows.open[rows.value > 1].all():
        notes.append(
            "Every event with more than one claim is in an open class, so how large they get "
            "rests on the family and the prior alone."
        )
    return notes
