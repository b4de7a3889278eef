"""A fitted claims curve."""

import numpy as np

from almer._core.labelled import Floats
from almer._core.quadrature import by_classes
from almer.inference._fit import Fit, posterior_of
from almer.laws import SizeLaw, SizeMixture
from almer.laws._sizes.base import extrapolated
from almer.models._sizes.spec import SizesSpec

_MOST_THRESHOLDS = 30


class ClaimSizesFit(Fit):
    """A fitted claims curve."""

    _spec: SizesSpec

    @property
    def law(self) -> SizeLaw:
        """The curve of all claims, with its parameters over `chain` and `draw`.

        It includes those below any threshold, so a total that is built on it gives a warning.
        """
        law, (floors, claims) = self._spec.law(posterior_of(self)), self._thresholds()
        if not floors.any():
            return law
        passing = (
            law.sf(floors).transpose(..., "x").to_numpy().reshape(-1, len(floors)).clip(1e-290)
        )
        return extrapolated(law, 1 - float(np.median(claims.sum() / (claims / passing).sum(1))))

    @property
    def recorded_law(self) -> SizeLaw:
        """The curve of the claims above the threshold, to go with a count of recorded claims.

        Where the thresholds differ, it mixes the curves above them in the shares that the claims
        have. More than 30 different ones are grouped, by Gauss's rule.
        """
        law, (floors, claims) = self._spec.law(posterior_of(self)), self._thresholds()
        each = [law.above(floor) if floor else law for floor in floors]
        return each[0] if len(each) == 1 else SizeMixture(claims / claims.sum(), each)

    def _thresholds(self) -> tuple[Floats, Floats]:
        floors, claims = self._spec.data.thresholds()
        if len(floors) > _MOST_THRESHOLDS:
            some = floors > 0
            width = np.ptp(np.log(floors[some])) / (_MOST_THRESHOLDS // 4 - 1)
            nodes, weights = by_classes(floors[some], claims[some], width)
            floors, claims = np.r_[floors[~some], nodes], np.r_[claims[~some], weights]
        return floors, claims
