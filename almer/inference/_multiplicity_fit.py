"""Fitted multiplicities, alone or together with their events."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from almer import laws
from almer._core.errors import InputError
from almer._core.labelled import SAMPLE_DIMS, Floats, Values
from almer.data._tally import Rows
from almer.inference import _storage
from almer.inference._counts_fit import ClaimCountsFit
from almer.inference._fit import Fit, posterior_of
from almer.inference._sampling.nuts import Run
from almer.inference._tally_fit import TallyFit, beside_observed, summarised
from almer.models import ClaimCounts, Model, Multiplicity
from almer.models._counts.claim_counts import CountsSpec
from almer.models._counts.clusters import PREFIX, ClustersSpec
from almer.models._counts.multiplicity import MultiplicitySpec
from almer.models._model import with_spec


class MultiplicityFit(TallyFit):
    """A fitted law of multiplicity."""

    _spec: MultiplicitySpec

    @property
    def law(self) -> laws.CountLaw:
        """The claims of one event, over `chain` and `draw`, and over any `group`."""
        draws = {str(name): own for name, own in posterior_of(self).items()}
        return self._spec.family.law(draws, None)

    def expected_events(self, probability: float = 0.95) -> pd.DataFrame:
        """The events with 1, 2, 3, … claims: `observed`, and `expected` with its interval."""
        return beside_observed(self, "size", probability)

    def by_group(self, probability: float = 0.95) -> pd.DataFrame:
        """Each group's `events`, and the share of them that cause more than one claim.

        That share is given as `observed`, and as the posterior mean `several` with its interval.
        """
        rows, draws, groups = self._spec.tally.rows, self._several, self._spec.tally.groups
        events, several = (
            pd.Series(np.bincount(rows.group, rows.weight * chosen, len(groups)), groups)
            for chosen in (1, rows.value > 1)
        )
        table = {"events": events.astype(np.int64), "observed": several / events}
        return pd.DataFrame(table | summarised(draws, probability, "several")).rename_axis("group")

    def differences(self, probability: float = 0.95) -> pd.DataFrame:
        """For each pair of groups, how much higher `several` is in the `first` than the `second`.

        Returns
        -------
        The posterior mean `difference` with its interval, and in `first_higher` the probability
        that it is positive. Drawing the groups toward each other tempers the search among pairs.
        """
        draws, groups, parts = self._several, self._spec.tally.groups, {}
        for i, first in enumerate(groups[:-1]):
            gaps = draws[:, i, None] - draws[:, i + 1 :]
            table = summarised(gaps, probability, "difference") | {
                "first_higher": (gaps > 0).mean(0)
            }
            parts[first] = pd.DataFrame(table, groups[i + 1 :])
        return pd.concat(parts, names=["first", "second"])

    @cached_property
    def _several(self) -> Floats:
        if not (groups := self._spec.tally.groups):
            raise InputError("This model has no groups. Give Multiplicity the argument groups.")
        return self.law.sf(1).transpose(*SAMPLE_DIMS, "group").to_numpy().reshape(-1, len(groups))

    def _log_probabilities(self, rows: Rows) -> Floats:
        form, parameters = self._spec.family.compiled, {}
        for name in form.names:
            draws = posterior_of(self)[name].transpose(*SAMPLE_DIMS, ...).to_numpy()
            flat = draws.reshape(draws.shape[0] * draws.shape[1], -1)
            parameters[name] = flat[:, rows.group] if draws.ndim > 2 else flat
        return form.log_probabilities(rows, parameters)


class ClustersFit(Fit):
    """Fitted events and multiplicity, whose draws are paired."""

    _spec: ClustersSpec

    @property
    def law(self) -> laws.Clustered:
        """The claims of a period with one unit of exposure."""
        return self.law_for(1)

    def law_for(self, exposure: Values) -> laws.Clustered:
        """The claims of a period with this exposure."""
        return laws.Clustered(self.events.law_for(exposure), self.multiplicity.law)

    @cached_property
    def events(self) -> ClaimCountsFit:
        """The part for the events, in which periods stand for policies and events for claims."""
        own = self._spec.events
        model = with_spec(ClaimCounts, CountsSpec(own.tally, own.name, own.priors, own.components))
        names = {own.renamed(name): name for name in (*own.priors, "frequency", "mu", "alpha")}
        present = {name: plain for name, plain in names.items() if name in posterior_of(self)}
        return ClaimCountsFit(
            self._part(posterior_of(self)[list(present)].rename(present), model), model
        )

    @cached_property
    def multiplicity(self) -> MultiplicityFit:
        """The part for the claims of one event."""
        names = [name for name in posterior_of(self) if not str(name).startswith(PREFIX)]
        model = with_spec(Multiplicity, self._spec.multiplicity)
        return MultiplicityFit(self._part(posterior_of(self)[names], model), model)

    def _part(self, posterior: xr.Dataset, model: Model) -> xr.DataTree:
        if "sample_stats" not in self._trace.children:  # It is only a stand-in for some draws.
            return xr.DataTree.from_dict({"posterior": posterior})
        run = Run(posterior, self._trace["sample_stats"].to_dataset())
        return _storage.assemble(run, model, self.seed)
