"""Events and their multiplicity in one model."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from almer._core.errors import DataWarning, InputError, warn
from almer._core.text import counted
from almer.data._distinct import distinct
from almer.data._origin import Origin
from almer.data._table import Table
from almer.data._tally import Columns, Rows, Tally, arguments, collapse, read_rows, tally
from almer.models._counts import claim_counts
from almer.models._counts import multiplicity as _multiplicity
from almer.models._counts.claim_counts import ClaimCounts
from almer.models._counts.multiplicity import Multiplicity
from almer.models._model import Block, Model, check_choice
from almer.models._priors import Prior, Priors, resolve

if TYPE_CHECKING:
    import pymc as pm

PREFIX = "events_"
EVENT_FAMILIES = ("poisson", "negative_binomial")

PRIORS: dict[str, Prior] = {
    **_multiplicity.PRIORS,
    "events_per_period": {"dist": "LogNormal", "mu": 4.0, "sigma": 4.0},
    "events_heterogeneity": {"dist": "LogNormal", "mu": -2.0, "sigma": 1.2},
}
del PRIORS["spread"]


class Events(ClaimCounts):
    """The events of each period, as the claims of so many policies."""

    _prefix = PREFIX

    def _name(self, variable: str) -> str:
        return PREFIX + variable.replace("claims_per_policy", "per_period")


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

    _events: Events
    _multiplicity: Multiplicity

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
        self._set(by_period(table, columns), each, family, event_family, resolve(PRIORS, priors))
        for note in [*self._events._tally.notes, *_multiplicity.cautions(each), *self._cautions()]:
            warn(note, DataWarning)

    def _set(
        self, periods: Tally, each: Tally, family: str, event_family: str, priors: dict[str, Prior]
    ) -> Self:
        check_choice("event_family", event_family, EVENT_FAMILIES)
        events = object.__new__(Events)
        own = {name: priors.get(events._name(name), {}) for name in claim_counts.PRIORS}
        multiplicity = object.__new__(Multiplicity)._set(each, family, priors)
        return self._join(events._set(periods, event_family, None, own), multiplicity)

    def _join(self, events: Events, multiplicity: Multiplicity) -> Self:
        self._events, self._multiplicity = events, multiplicity
        own = {events._name(name): prior for name, prior in events._priors.items()}
        self._priors = multiplicity._priors | own
        return self

    def _cautions(self) -> list[str]:
        if self._events.family == "poisson" or self._events._tally.total >= 4:
            return []
        periods = counted(self._events._tally.total, "period")
        return [f"From {periods}, the variation between periods rests largely on the prior."]

    def _blocks(self) -> list[Block]:
        return [*self._events._blocks(), *self._multiplicity._blocks()]

    def build(self) -> "pm.Model":
        """The model of `Multiplicity.build`, with the events' variables named "events_…"."""
        with self._multiplicity.build() as model:
            self._events._describe(model)
        return model

    def _state(self) -> tuple[dict[str, Any], xr.Dataset, list[str]]:
        events, each = self._events._state(), self._multiplicity._state()
        description = {"events": events[0], "multiplicity": each[0]}
        return description, events[1].assign(each[1]), events[2] + each[2]

    @classmethod
    def _restore(cls, description: dict[str, Any], data: xr.Dataset) -> Self:
        events = Events._restore(description["events"], data)
        return object.__new__(cls)._join(
            events, Multiplicity._restore(description["multiplicity"], data)
        )

    def __repr__(self) -> str:
        events, each = self._events, self._multiplicity
        return (
            f"Clusters of {counted(each._tally.total, 'event')} in "
            f"{counted(events._tally.total, 'period')}: {events.family} events of {each.family} "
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
