"""A fitted claims curve."""

from almer.inference._fit import Fit, posterior_of
from almer.laws import SizeLaw
from almer.models._sizes.spec import SizesSpec


class ClaimSizesFit(Fit):
    """A fitted claims curve."""

    _spec: SizesSpec

    @property
    def law(self) -> SizeLaw:
        """The curve of all claims, with its parameters over `chain` and `draw`."""
        named = {str(name): draws for name, draws in posterior_of(self).items()}
        return self._spec.family.law(named, self._spec.setting)

    @property
    def recorded_law(self) -> SizeLaw:
        """The curve of the claims above the threshold, to go with a count of recorded claims."""
        threshold = self._spec.data.threshold
        return self.law.above(threshold) if threshold else self.law
