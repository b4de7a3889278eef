"""The distribution of the total of a period's claims."""

from collections.abc import Callable, Hashable
from functools import partial

from almer._core.errors import InputError
from almer._core.text import suggestion
from almer.laws import CountLaw, SizeLaw
from almer.laws._counts.modified import count_law
from almer.laws._law import selected
from almer.laws._plain import plain
from almer.laws._sizes.base import size_law, warn_if_unrecorded
from almer.risk._aggregate.any_count_sum import AnyCountSum
from almer.risk._aggregate.batched import Batched
from almer.risk._aggregate.compound import Compound
from almer.risk._aggregate.count_tree import ingredients
from almer.risk._aggregate.damped import DampedSum
from almer.risk._aggregate.gamma_compound import shared_terms
from almer.risk._aggregate.general import GeneralSum
from almer.risk._aggregate.mean_claim import MeanClaim
from almer.risk._aggregate.plan import Node, Plan, Stretch, changed, forks, leaves
from almer.risk._aggregate.polya_sum import PolyaSum
from almer.risk._aggregate.total import Total, derived_total
from almer.risk._chunks import Selection, chunks_of, has_many_draws


class Aggregate(Total):
    """The total of a random number of independent claims, with one value for each draw.

    Probabilities, quantiles and premiums control their own error. Each result carries the largest
    estimate in `attrs["relative_error"]`, and an `AccuracyWarning` is given above 1e-8, or above
    1e-5 unless the claims are a mixture of gammas with no retention.

    Parameters
    ----------
    count
        The law of the number of claims.
    size
        The law of a claim's size.

    Examples
    --------
    >>> from almer import laws
    >>> curve = laws.ExponentialMixture([0.75, 0.18, 0.05, 0.02], [4, 1, 0.3, 0.05])
    >>> total = Aggregate(laws.Poisson(1000), curve)
    >>> round(float(total.ppf(0.995)), 4), round(float(total.tvar(0.995)), 4)
    (1326.6608, 1385.5826)
    """

    def __init__(self, count: CountLaw, size: SizeLaw) -> None:
        self._set(Stretch(count_law(count, "count"), size_law(size)), (), None)
        warn_if_unrecorded(size)

    def _set(self, plan: Plan, lines: tuple[Hashable, ...], origin: object) -> None:
        self._plan, self._lines, self._origin = plan, lines, origin
        parts, make = ingredients(plan), partial(_compound, plan, lines)
        chunks = chunks_of([leaves(plan), forks(plan)])
        chunks = {dim: length for dim, length in chunks.items() if dim not in lines}
        batched = chunks or has_many_draws(*parts)
        self._compound = Batched(*parts, lines, make, chunks) if batched else make({})

    def sum(self, dim: Hashable) -> "Aggregate":
        """The total of independent lines, whose parameters run along `dim`."""
        if dim not in (dims := self._compound.layout.sizes):
            hint = suggestion(dim, dims) if dims else "Its parameters are plain numbers."
            raise InputError(f"The total has no dimension {dim!r}. {hint}")
        return total_of(self._plan, (*self._lines, dim), self._origin)

    def mean_claim(self) -> Total:
        """The law of the total over the number of claims, given that there is a claim."""
        if not isinstance(self._plan, Stretch) or self._lines:
            raise InputError("The law of the mean claim takes one count and one size, not a sum.")
        count, size = self._plan
        compound = MeanClaim(count, size, lambda number: Aggregate(number, size))
        return derived_total(compound, f"{self!r}.mean_claim()")

    def __repr__(self) -> str:
        sums = "".join(f".sum({dim!r})" for dim in self._lines)
        if self._origin is not None:
            return f"{self._origin!r}.total(){sums}"
        if isinstance(self._plan, Node):
            return f"<the total of {len(leaves(self._plan))} stretches of claims>{sums}"
        return f"Aggregate({self._plan[0]!r}, {self._plan[1]!r}){sums}"


def total_of(plan: Plan, lines: tuple[Hashable, ...] = (), origin: object = None) -> Aggregate:
    """The total of a plan, summed over `lines`. An `origin` is the object whose `total` it is."""
    total = object.__new__(Aggregate)
    total._set(plan, lines, origin)
    return total


def plan_of(total: Aggregate) -> Plan:
    return total._plan  # noqa: SLF001


def changed_total(total: Aggregate, change: Callable[[Stretch], Stretch]) -> Aggregate:
    """The total with each of its stretches changed."""
    return total_of(changed(plan_of(total), change), total._lines)  # noqa: SLF001


def selected_total(total: Aggregate, selection: Selection) -> Aggregate:
    """The total for a selection of its draws."""
    return total_of(_selected(plan_of(total), selection), total._lines)  # noqa: SLF001


def _selected(plan: Plan, selection: Selection) -> Plan:
    pick = partial(selected, selection=selection)
    found: Plan = changed(plan, lambda stretch: Stretch(*pick(stretch)), pick)
    return found


def _compound(plan: Plan, lines: tuple[Hashable, ...], selection: Selection) -> Compound:
    """The quickest route for a plan, or for a selection of its draws."""
    plan = _selected(plan, selection) if selection else plan
    stretches = leaves(plan)
    counts = [polya for stretch in stretches if (polya := plain(stretch.number).polya())]
    is_polya = len(counts) == len(stretches) and not forks(plan)
    if shared_terms([stretch.size for stretch in stretches], lines):
        return PolyaSum(plan, counts, lines) if is_polya else AnyCountSum(plan, lines)
    if is_polya:
        return DampedSum(plan, counts, lines)
    is_closed = not forks(plan) and all(plain(s.size).has_transform() for s in stretches)
    return DampedSum(plan, [], lines) if is_closed else GeneralSum(plan, lines)
