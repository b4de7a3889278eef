"""A fitted claims curve."""

import numpy as np

from almer._core.labelled import Floats
from almer.data._amounts import Sample
from almer.inference._fit import Fit
from almer.laws import SizeLaw
from almer.models import ClaimSizes
from almer.models._sizes.densities import NUMPY
from almer.models._sizes.families import FAMILIES


class ClaimSizesFit(Fit):
    """A fitted claims curve."""

    _model: ClaimSizes

    @property
    def law(self) -> SizeLaw:
        """The curve of all claims, with its parameters over `chain` and `draw`."""
        named = {str(name): draws for name, draws in self._posterior.items()}
        return FAMILIES[self._model.family].law(named, self._model._setting)

    @property
    def recorded_law(self) -> SizeLaw:
        """The curve of the claims above the threshold, to go with a count of recorded claims."""
        threshold = self._model._data.threshold
        return self.law.above(threshold) if threshold else self.law

    @np.errstate(all="ignore")
    def _log_probabilities(self, rows: Sample) -> Floats:
        """By draw and row, for a sample in money."""
        setting, draws = self._model._setting, self._posterior
        named = {
            name: draws[name].to_numpy().reshape(-1, *draws[name].shape[2:])
            for name in self._model._priors
            if name in draws
        }
        points, lower, upper = (array / setting.unit for array in rows[:3])
        own = Sample(points, lower, upper, rows.weights, rows.threshold / setting.unit)
        logs = FAMILIES[self._model.family].log_rows(NUMPY, own, named, setting)
        return np.asarray(logs - np.log(setting.unit) * (np.arange(logs.shape[1]) < len(points)))
