"""The number of claims that one event causes."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.labelled import Floats
from almer._core.libraries import load
from almer._core.text import counted, percent
from almer.data._tally import Tally, arguments, tally
from almer.models._counts.multiplicity_families import FAMILIES
from almer.models._counts.multiplicity_posterior import GroupedPosterior, MultiplicityPosterior
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Prior, Priors, resolve, variable

if TYPE_CHECKING:
    import pymc as pm

PRIORS: dict[str, Prior] = {
    "level": {"dist": "Normal", "mu": -1.5, "sigma": 2.0},
    "alpha": {"dist": "LogNormal", "mu": 0.0, "sigma": 2.0},
    "tail_odds": {"dist": "LogNormal", "mu": 0.0, "sigma": 1.5},
    "spread": {"dist": "HalfNormal", "sigma": 0.5},
}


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

    _tally: Tally
    _family: str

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
        self._set(data, family, resolve(PRIORS, priors))
        for note in cautions(data):
            warn(note, DataWarning)

    def _set(self, data: Tally, family: str, priors: dict[str, Prior]) -> Self:
        check_choice("family", family, FAMILIES)
        if len(data.groups) == 1:
            raise InputError(f"All rows are in the one group {data.groups[0]!r}. Leave groups out.")
        names = ["level", FAMILIES[family].second, "spread" if data.groups else None]
        self._tally, self._family = data, family
        self._priors = {name: priors[name] for name in names if name}
        return self

    @property
    def family(self) -> str:
        """The family that is fitted."""
        return self._family

    def _blocks(self) -> list[Block]:
        posterior = GroupedPosterior if self._tally.groups else MultiplicityPosterior
        return [posterior(self._tally, FAMILIES[self._family], self._priors)]

    def build(self) -> "pm.Model":
        """The family as a plain PyMC model. Each distinct row adds its weighted log probability."""
        pm, pt = load("pymc"), load("pytensor.tensor")

        from almer.models._counts import graphs

        rows, groups, family = self._tally.rows, self._tally.groups, FAMILIES[self._family]
        with pm.Model(coords={"row": np.arange(len(rows.value))}) as model:
            v = {name: variable(name, prior) for name, prior in self._priors.items()}
            level, second = v["level"], v.get(family.second or "")
            if groups:
                model.add_coord("group", groups)
                offsets = pm.Normal("offset", dims="group")
                level = pm.Deterministic("group_level", level + v["spread"] * offsets, dims="group")
            for name, value in family.parameters(pt, pm.math.exp(level), second).items():
                if name not in v:
                    pm.Deterministic(name, value, dims="group" if value.ndim else None)
            odds = pm.math.exp(level.flatten())[rows.group]

            def log_mass(k: Floats, chosen: Any) -> Any:
                return family.graph(graphs, k, odds[chosen, None], second)

            pm.Potential("sizes", rows.weight * graphs.censored(log_mass, rows, 1), dims="row")
        return model

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        facts, data = self._tally.state()
        return {"family": self._family, "priors": self._priors, "data": facts}, data, ["row_value"]

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        stored = Tally.restore(description["data"], data)
        return object.__new__(cls)._set(stored, description["family"], description["priors"])

    def __repr__(self) -> str:
        groups = f" in {len(self._tally.groups)} groups" if self._tally.groups else ""
        return f"Multiplicity of {counted(self._tally.total, 'event')}{groups}: {self._family}"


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
