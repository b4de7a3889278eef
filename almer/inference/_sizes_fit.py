"""A fitted claims curve."""

import numpy as np

from almer._core.quadrature import by_classes
from almer.inference._fit import Fit, posterior_of
from almer.laws import SizeLaw, SizeMixture
from almer.models._sizes.spec import SizesSpec

_MOST_THRESHOLDS = 30


class ClaimSizesFit(Fit):
    """A fitted claims curve."""

    _spec: SizesSpec

    @property
    def law(self) -> SizeLaw:
        """The curve of all claims, with its parameters over `chain` and `draw`."""
        return self._spec.law(posterior_of(self))

    @property
    def recorded_law(self) -> SizeLaw:
        """The curve of the claims above the threshold, to go with a count of recorded claims.

        Where the thresholds differ, it mixes the curves above them in the shares that the claims
        have. More than 30 different ones are grouped, by Gauss's rule.
        """
        (floors, claims), law = self._spec.data.thresholds(), self.law
        if len(floors) > _MOST_THRESHOLDS:
            some = floors > 0
            width = np.ptp(np.log(floors[some])) / (_MOST_THRESHOLDS // 4 - 1)
            nodes, weights = by_classes(floors[some], claims[some], width)
            floors, claims = np.r_[floors[~some], nodes], np.r_[claims[~some], weights]
        each = [law.above(floor) if floor else law for floor in floors]
        return each[0] if len(each) == 1 else SizeMixture(claims / claims.sum(), each)
