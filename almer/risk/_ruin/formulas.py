"""The classical bounds and approximations for ultimate ruin."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from almer._core.errors import AccuracyWarning, AlmerWarning, InputError, warn
from almer._core.labelled import Floats, Integers, whole
from almer._core.text import suggestion
from almer.laws._cumulants import times
from almer.laws._plain import plain
from almer.laws._special import gamma_sf
from almer.risk._aggregate.claims import SLACK
from almer.risk._answers import grouped
from almer.risk._ruin.lundberg import adjustment_each
from almer.risk._ruin.surplus_model import SurplusModel

_ORDINALS = ("mean", "variance", "third moment")
_MOST_ORDER = 11


class Inapplicable(InputError):
    """A formula does not apply, for this `reason`."""

    def __init__(self, subject: str, reason: str) -> None:
        super().__init__(f"{subject}: {reason}.")
        self.reason = reason


def require_classical(model: SurplusModel, subject: str) -> None:
    if model.process.alpha is not None:
        raise Inapplicable(subject, "that takes a steady claim rate, and this one has an alpha")
    if model.process.interval is not None:
        raise Inapplicable(subject, "that is for a surplus watched all the time, not at checks")


class _Facts:
    """What the formulas ask of a surplus. The premium and the profit are for one event."""

    def __init__(self, model: SurplusModel, subject: str) -> None:
        require_classical(model, subject)
        self.model, self.subject, self.claims = model, subject, model.claims
        self.premium, self.profit = model.premium / model.rate, model.profit / model.rate
        self.at_zero = model.expected / model.premium

    def moments(self, count: int) -> list[Floats]:
        moments = self.claims.moments(count)
        for name, moment in zip(_ORDINALS, moments, strict=False):
            if (lacking := np.isinf(moment)).any():
                where = " in some draws" * (not lacking.all())
                raise Inapplicable(self.subject, f"the claims have no {name}{where}")
        return moments

    @cached_property
    def lundberg(self) -> Floats:
        """R, Cramér's constant and its relative error. They are NaN where there is no root."""
        claims, rows = self.claims, np.arange(len(self.profit))
        if claims.has_heavy_clusters or not plain(claims.size).is_light():
            part = "multiplicity has" if claims.has_heavy_clusters else "claims have"
            raise Inapplicable(
                self.subject, f"the {part} a heavy tail, with no moment generating function"
            )
        found = np.empty((3, len(rows)))
        for b in claims.batches(rows, claims.limit, claims.terms is not None):
            prices = np.array([self.premium, self.profit])[:, b.places] / b.unit
            root, rise, doubt = adjustment_each(b.events, b.laws, b.counts, b.limit, prices)
            found[:, b.places] = root / b.unit, prices[1] / rise, doubt
            # Just past the table, which an atom may end, and just short of a retention beyond it.
            far = np.array([b.end * (1 + 1e-9), np.minimum(b.limit, 1e100) * (1 - 1e-9)])
            tail = plain(claims.whole).sf(far * b.unit, *claims.arguments(claims.laws[b.places]))
            tail[1] = 0 if plain(claims.whole).is_light() else tail[1].clip(1e-300)
            if ((b.limit > b.end) & (np.log(tail) + root * far > -18)).any():
                warn(
                    "The adjustment coefficient rests on claims too rare to tabulate, and may be "
                    "too high.",
                    AccuracyWarning,
                )
        return found

    def lack(self) -> str:
        """Why some rows have no root."""
        if ((self.profit > 0) & np.isnan(self.lundberg[0])).any():
            return "the events' generating function ends before it is seen to reach the premium"
        return "the premium does not exceed expected claims"

    def roots(self) -> Floats:
        if ((self.profit > 0) & np.isnan(self.lundberg[0])).any():
            raise Inapplicable(self.subject, self.lack())
        return self.lundberg


def _lundberg(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    return np.asarray(np.exp(-facts.roots()[0, rows] * u))


def _cramer_lundberg(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    if (facts.roots()[2, rows] > 1e-4).any():
        warn("Cramér's constant is unreliable, as R is so near a singularity.", AccuracyWarning)
    return np.asarray(facts.roots()[1, rows] * _lundberg(facts, rows, u))


def _geometric(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    """Ruin takes more ladder heights than the largest event goes into the reserve."""
    claims, layout = facts.claims, facts.model.layout
    most = layout.flat(claims.size.ppf(1))
    if claims.multiplicity is not None:
        most = times(most, layout.flat(claims.multiplicity.ppf(1)))
    if np.isinf(most).any():
        raise Inapplicable(facts.subject, "there is no largest claim")
    return np.asarray(facts.at_zero[rows] ** (np.floor(u / most[rows] * (1 + SLACK)) + 1))


def _beekman_bowers(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    """A gamma law with the mean and variance of the maximal loss, given that there is one."""
    facts.moments(3)
    first, second = (moment / facts.at_zero for moment in _loss_moments(facts, 2))
    rate = first / (second - first**2)
    shape, rate = (np.where(facts.profit > 0, a, 1)[rows] for a in (first * rate, rate))
    return np.asarray(facts.at_zero[rows] * gamma_sf(shape, rate * u))


def _de_vylder(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    """The process with exponential claims that has the same first three cumulants."""
    _, second, third = (moment[rows] for moment in facts.moments(3))
    rate = 3 * second / third
    share = 1 / (1 + 2 * facts.profit[rows] / (second * rate))
    return np.asarray(share * np.exp(-rate * (1 - share) * u))


def _diffusion(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    return np.asarray(np.exp(-2 * facts.profit[rows] * u / facts.moments(2)[1][rows]))


def _heavy_tail(facts: _Facts, rows: Integers, u: Floats) -> Floats:
    """Ruin by one large claim: its stop-loss premium over the profit."""
    claims = facts.claims
    if claims.has_heavy_clusters:
        raise Inapplicable(facts.subject, "the tail comes of the multiplicity, not of one claim")
    top, excess = claims.limit[rows], np.empty(len(rows))
    for part in np.array_split(np.arange(len(rows)), 1 + len(rows) // 4096):
        arguments = claims.arguments(claims.laws[rows[part]])
        excess[part] = plain(claims.whole).band(1, np.minimum(u, top)[part], top[part], *arguments)
    return np.asarray(claims.numbers[claims.counts[rows]] * excess / facts.profit[rows])


METHODS: dict[str, Callable[[_Facts, Integers, Floats], Floats]] = {
    "lundberg_bound": _lundberg,
    "geometric_bound": _geometric,
    "cramer_lundberg": _cramer_lundberg,
    "beekman_bowers": _beekman_bowers,
    "de_vylder": _de_vylder,
    "diffusion": _diffusion,
    "heavy_tail": _heavy_tail,
}


@np.errstate(all="ignore")
def approximate(model: SurplusModel, reserve: xr.DataArray, method: str) -> xr.DataArray:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggestion(method, METHODS)}")
    facts = _Facts(model, f"The method {method!r} does not apply")
    layout, rows, _ = grouped(model.layout, model.order, False, reserve)
    found = np.minimum(METHODS[method](facts, rows, layout.flat(reserve)), 1)
    return layout.wrap(
        np.where(model.expected[rows] > 0, np.where(model.profit[rows] > 0, found, 1), 0)
    )


@np.errstate(all="ignore")
def adjustment_coefficient(model: SurplusModel) -> xr.DataArray:
    facts = _Facts(model, "There is no adjustment coefficient")
    if (lacking := np.isnan(root := facts.lundberg[0])).all():
        raise Inapplicable(facts.subject, facts.lack())
    if lacking.any():
        warn(
            f"There is no adjustment coefficient in {lacking.sum():,} of {len(root):,} cases, "
            f"which are NaN: {facts.lack()}.",
            AlmerWarning,
        )
    return model.label(root)


def _loss_moments(facts: _Facts, count: int) -> list[Floats]:
    """By Takács's recurrence, whose terms are all positive."""
    claim, found = facts.claims.moments(count + 1), [np.ones(len(facts.profit))]
    for n in range(1, count + 1):
        terms = (times(math.comb(n, k) * claim[k] / (k + 1), found[n - k]) for k in range(1, n + 1))
        found.append(np.where(facts.profit > 0, sum(terms) / facts.profit, times(claim[0], np.inf)))
    return found[1:]


@np.errstate(all="ignore")
def loss_moment(model: SurplusModel, order: int) -> Floats:
    whole(order, "order", 1, _MOST_ORDER)
    if model.process.alpha is not None:  # The rate may leave no profit.
        return times(model.expected, np.inf)
    return _loss_moments(_Facts(model, "The maximal loss has no formula"), order)[-1]
