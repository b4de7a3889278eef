"""Laws on plain arrays: all that the other layers may ask of a law beyond its public methods.

A kernel takes its own arguments, and then those that `flat` gives. It checks nothing, and is
described where the base classes declare it.
"""

from typing import overload

from almer._core.labelled import Floats, Layout
from almer.laws._counts.base import CountLaw
from almer.laws._law import Law
from almer.laws._sizes.base import SizeLaw


class Plain:
    def __init__(self, law: Law) -> None:
        self._law, self.layout, self.arrays = law, law._layout, law._arrays
        self.cdf, self.sf, self.quantile, self.rvs = law._cdf, law._sf, law._quantile, law._rvs
        self.apply, self.has_steps = law._apply, law._has_steps

    def flat(self, layout: Layout | None = None) -> list[Floats]:
        """The kernels' arguments, with a row for each element of the law's layout or a wider."""
        return self._law._flat(self.layout if layout is None else layout)

    def parameters(self) -> list[object]:
        """The arrays and the other laws that the law was made of."""
        return [getattr(self._law, name) for name in self._law._names]


class PlainCount(Plain):
    def __init__(self, law: CountLaw) -> None:
        super().__init__(law)
        self.log_mass, self.tail, self.cumulants = law._log_mass, law._tail, law._cumulants
        self.support, self.program, self.polya = law._support, law._program, law._polya


class PlainSize(Plain):
    def __init__(self, law: SizeLaw) -> None:
        super().__init__(law)
        self.pdf, self.between = law._pdf, law._between
        self.moment, self.band = law._moment, law._band
        self.outline, self.gamma_terms = law._outline, law._gamma_terms
        self.is_light, self.transform = law._is_light, law._transform
        self.has_transform = law._has_transform


@overload
def plain(law: CountLaw) -> PlainCount: ...
@overload
def plain(law: SizeLaw) -> PlainSize: ...
@overload
def plain(law: Law) -> Plain: ...
def plain(law: Law) -> Plain:
    if isinstance(law, SizeLaw):
        return PlainSize(law)
    return PlainCount(law) if isinstance(law, CountLaw) else Plain(law)
