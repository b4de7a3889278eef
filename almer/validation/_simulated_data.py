"""A model with simulated data in place of its own, and its priors where they were."""

import copy
import dataclasses
from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer.inference import Fit, TariffFit
from almer.models import ClaimCounts, ClaimSizes, Clusters, Model, Tariff
from almer.models._priors import Prior
from almer.models._tariff.design import Design
from almer.models._tariff.effects import Effects
from almer.validation._parts import parts_of
from almer.validation._parts.base import Seen
from almer.validation._parts.sizes import Sizes
from almer.validation._parts.tariff import Amounts, Claims

# The priors of a claims curve that are relative to its typical claim.
_SCALES = ("log_mean", "log_median", "log_scale", "log_smallest_mean")
# The variables that are, and so mean something else for other data.
RELATIVE = (*_SCALES, "frequency_intercept", "severity_intercept")
_LARGEST_COUNT, _WIDEST = 1e6, 1e100


def swapped(truth: Fit, rng: np.random.Generator) -> Model:
    """The model of a fit with one draw, on data simulated from that draw.

    Data that no user could bring raise an InputError. Leaving them out does not bias a calibration,
    as the rule looks at the data alone.
    """
    if isinstance(truth, TariffFit):
        return _tariff(truth, rng)
    model: Any = copy.copy(truth._model)
    parts: Any = parts_of(truth)
    data = [part.swapped(_simulated(part, rng)) for part in parts]
    if isinstance(model, ClaimSizes):
        return _sizes(model, data[0])
    if isinstance(model, Clusters):
        model._events = copy.copy(model._events)
        model._multiplicity = copy.copy(model._multiplicity)
        model._events._tally, model._multiplicity._tally = data
    elif isinstance(model, ClaimCounts):
        model._set(data[0], model.family, model.components, model._priors)
    else:
        model._tally = data[0]
    own: Model = model
    return own


def _simulated(part: Any, rng: np.random.Generator) -> Seen:
    seen: Seen = next(part.replicates(np.zeros(1, np.int64), rng)).seen
    if part.discrete and not seen.value.max() <= _LARGEST_COUNT:
        raise InputError("The counts are too large.")
    exact = isinstance(part, Amounts) or (isinstance(part, Sizes) and len(part.data.exact))
    if exact and not 1 / _WIDEST < seen.value.min() <= seen.value.max() < _WIDEST:
        raise InputError("The amounts are too large or too small for floating point.")
    return seen


def _moved(prior: Prior, before: float, after: float) -> Prior:
    return prior | {"mu": prior["mu"] + float(np.log(before / after))}


def _sizes(model: ClaimSizes, data: Any) -> ClaimSizes:
    if len(data.exact) + np.count_nonzero(data.claims) < 2:
        raise InputError("The claims all fall in one class.")
    terms = model.components if "mixture" in model.family else None
    own = object.__new__(ClaimSizes)
    own._set(data, 0, model.family, terms, model._join or None, model._priors)
    units = model._setting.unit, own._setting.unit
    own._priors |= {n: _moved(p, *units) for n, p in model._priors.items() if n in _SCALES}
    return own


def _tariff(truth: TariffFit, rng: np.random.Generator) -> Tariff:
    model, claims = copy.copy(truth._model), Claims(truth, truth._rates.data, {})
    seen, design = _simulated(claims, rng), model._design
    if not seen.value.any():
        raise InputError("There are no claims.")
    # Rows with claims get an amount each, so only those without may stay together.
    times = np.where(seen.value > 0, seen.weight, 1).astype(np.int64)
    order = np.argsort(seen.unit, kind="stable")
    rows = np.repeat(order, times[order])
    unit, counts = seen.unit[rows], seen.value[rows]
    data = dataclasses.replace(
        claims.data,
        cell=claims.cell[unit],
        exposure=claims.volume[unit],
        claims=counts,
        amount=np.zeros(len(rows)),
        weight=(seen.weight / times)[rows],
        units=None if claims.data.units is None else claims.risks[unit],
        origin=None,
    )
    if model.severity is not None:
        amounts = Amounts(truth, data, {})
        order = np.argsort(amounts.observed.unit[amounts.sources()[0]], kind="stable")
        data.amount[np.flatnonzero(counts)[order]] = _simulated(amounts, rng).value
    model._design, model._priors = Design(data, design.structure), dict(model._priors)
    for part in model._choices:
        overall = (Effects(own, part).overall for own in (design, model._design))
        model._priors[f"{part}_intercept"] = _moved(model._priors[f"{part}_intercept"], *overall)
    return model
