"""Events and their multiplicity in one model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.libraries import load
from almer._core.text import counted
from almer.data._distinct import distinct
from almer.data._origin import Origin
from almer.data._table import Table
from almer.data._tally import Columns, Rows, Tally, arguments, collapse, read_rows, tally
from almer.models._counts import count_families, multiplicity_families
from almer.models._counts.claim_counts import CountsSpec
from almer.models._counts.multiplicity import MultiplicitySpec, cautions
from almer.models._model import Block, Model, Spec, check_choice
from almer.models._priors import Prior, Priors, resolve

if TYPE_CHECKING:
    import pymc as pm

PREFIX = "events_"
EVENT_FAMILIES = ("poisson", "negative_binomial")

PRIORS: dict[str, Prior] = {
    **multiplicity_families.PRIORS,
    "events_per_period": {"dist": "LogNormal", "mu": 4.0, "sigma": 4.0},
    "events_heterogeneity": {"dist": "LogNormal", "mu": -2.0, "sigma": 1.2},
}
del PRIORS["spread"]


class EventsSpec(CountsSpec):
    """The events of each period, as the claims of so many policies."""

    prefix = PREFIX

    @staticmethod
    def renamed(variable: str) -> str:
        return PREFIX + variable.replace("claims_per_policy", "per_period")


@dataclass(frozen=True, eq=False)
class ClustersSpec(Spec):
    events: EventsSpec
    multiplicity: MultiplicitySpec

    @cached_property
    def priors(self) -> dict[str, Prior]:  # type: ignore[override]
        own = {self.events.renamed(name): prior for name, prior in self.events.priors.items()}
        return self.multiplicity.priors | own

    def with_data(self, periods: Tally, each: Tally) -> Self:
        return type(self)(replace(self.events, tally=periods), self.multiplicity.with_data(each))

    @property
    def format(self) -> int:
        return max(self.events.format, self.multiplicity.format)

    def blocks(self) -> list[Block]:
        return [*self.events.blocks(), *self.multiplicity.blocks()]

    def state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        events, each = self.events.state(), self.multiplicity.state()
        description = {"events": events[0], "multiplicity": each[0]}
        return description, events[1].assign(each[1]), events[2] + each[2]

    @classmethod
    def restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        events = EventsSpec.restore(description["events"], data)
        return cls(events, MultiplicitySpec.restore(description["multiplicity"], data))


class Clusters(Model):
    """Events that arrive at random, each with a random number of claims.

    Parameters
    ----------
    sizes, events, family, open_last
        As for `Multiplicity`.
    periods
        A label for each row, such as its year. Without them the table is one period's. To record
        a period without events, give it a row of zero `events`.
    exposure
        The length or volume of each row's period; one by default.
    event_family
        "poisson", or "negative_binomial" for a rate that varies from period to period.
    priors
        Replacements for any of the priors that the `priors` attribute lists.

    Examples
    --------
    >>> from almer import data
    >>> table = data.published("zurich_summers")
    >>> Clusters(table["persons"], table["accidents"], periods=table["year"])
    Clusters of 7,563 events in 8 periods: poisson events of logarithmic multiplicity
    """

    _spec: ClustersSpec

    def __init__(
        self,
        sizes: ArrayLike,
        events: ArrayLike | None = None,
        family: str = "logarithmic",
        *,
        periods: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        event_family: str = "poisson",
        open_last: bool = False,
        priors: Priors | None = None,
    ) -> None:
        table, columns = arguments(sizes=sizes, events=events, exposure=exposure, periods=periods)
        each = tally(table, columns._replace(exposure=None, group=None), 1, open_last)
        counts, known = by_period(table, columns), resolve(PRIORS, priors)
        check_choice("event_family", event_family, EVENT_FAMILIES)
        own = {name: known.get(EventsSpec.renamed(name), {}) for name in count_families.PRIORS}
        multiplicity = MultiplicitySpec.checked(each, family, known)
        self._spec = ClustersSpec(EventsSpec.checked(counts, event_family, own), multiplicity)
        notes = [*counts.notes, *cautions(each)]
        if event_family != "poisson" and counts.total < 4:
            notes.append(
                f"From {counted(counts.total, 'period')}, the variation between periods rests "
                "largely on the prior."
            )
        for note in notes:
            warn(note, DataWarning)

    def build(self) -> "pm.Model":
        """The model of `Multiplicity.build`, with the events' variables named "events_…"."""
        with load("pymc").Model() as model:
            self._spec.multiplicity.describe(model)
            self._spec.events.describe(model)
        return model

    def __repr__(self) -> str:
        events, each = self._spec.events, self._spec.multiplicity
        return (
            f"Clusters of {counted(each.tally.total, 'event')} in "
            f"{counted(events.tally.total, 'period')}: {events.name} events of {each.name} "
            "multiplicity"
        )


def by_period(table: Table, columns: Columns) -> Tally:
    """Count the events of each period, with `columns.group` naming the periods."""
    rows, groups, notes = read_rows(table, columns, 1, False)
    table = table.take(slice(len(rows.value)))
    lengths = rows.exposure[np.unique(rows.group, return_index=True)[1]]
    if (rows.exposure == 0).any():
        table.reject(columns.exposure, rows.exposure == 0, "a period needs some exposure")
    if (differs := rows.exposure != lengths[rows.group]).any():
        raise InputError(
            f"In {table.source}, {table.rows(differs)}: the exposure differs from that of an "
            "earlier row of the same period. Each row gives the exposure of its whole period."
        )
    events, none = (
        np.asarray(np.bincount(rows.group, rows.weight), float),
        np.zeros(len(lengths), np.int64),
    )
    periods = collapse(Rows(none, events, none, lengths, np.ones(len(lengths))))
    names = pd.Index(groups or ["all"])
    origin = Origin(names, distinct([events, lengths], len(events))[1])
    return Tally(periods, [], len(table), len(table), notes, origin=origin)
