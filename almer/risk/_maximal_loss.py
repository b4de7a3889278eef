"""The most that claims ever exceed premiums by, whose tail is the probability of ultimate ruin."""

from functools import cached_property

import numpy as np
import xarray as xr

from almer._labelled import Floats
from almer.laws import CountLaw, SizeLaw
from almer.laws._cumulants import compose, cumulants_from, moments_from
from almer.laws._program import CLAIM, Step, assemble, is_heavy
from almer.risk._compound import Compound
from almer.risk._gamma_compound import GammaCompound, mark_heavy
from almer.risk._general import GeneralLoss
from almer.risk._kernels import transform
from almer.risk._polya_sum import polya_sum_cumulants


class MaximalLoss(GammaCompound):
    """The sum of a geometric number of ladder heights (Beekman, Theorem 1).

    Their mean number `ladders` is infinite without net profit. With a `multiplicity`, the heights
    are those of an event's claims taken together.
    """

    def __init__(self, ladders: xr.DataArray, size: SizeLaw, multiplicity: CountLaw | None) -> None:
        super().__init__([ladders, *(multiplicity._arrays if multiplicity else ())], [size])
        self._ladders, self._multiplicity = self._wide.flat(ladders)[:, None], multiplicity
        self._labelled_ladders = ladders

    @cached_property
    def general(self) -> Compound:
        return GeneralLoss(self._labelled_ladders, self._sizes[0], self._multiplicity)

    def _event_moments(self, count: int) -> list[Floats]:
        moments = self._claim_moments(count)
        if (law := self._multiplicity) is None:
            return moments
        numbers = [value[:, None] for value in law._cumulants(count, *law._flat(self._wide))]
        return moments_from(compose(numbers, cumulants_from(moments)))

    @np.errstate(invalid="ignore")
    def cumulants(self, count: int) -> list[Floats]:
        mean, *higher = self._event_moments(count + 1)
        heights = [moment / (n * mean) for n, moment in enumerate(higher, 2)]
        return polya_sum_cumulants(self._ladders, 1.0, heights)

    def _pack(self) -> Floats:
        law, mean = self._multiplicity, self._event_moments(1)[0][:, 0]
        if law is None:
            records = self._lay_out(self._ladders, 1.0, self.cumulants(3))
        else:
            program = [Step(CLAIM), *law._program(None, *law._flat(self._wide))]
            records = self._lay_out(
                self._ladders, 1.0, self.cumulants(3), assemble(program, len(mean))
            )
            if is_heavy(program):
                mark_heavy(records, self._ladders[:, 0] * mean, np.isfinite(self._ladders[:, 0]))
        records[:, transform.LADDER] = mean
        return records
