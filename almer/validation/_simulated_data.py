"""A model with simulated data in place of its own, and its priors where they were."""

import dataclasses
from typing import Any

import numpy as np

from almer._core.errors import InputError
from almer.data._portfolio.experience import Experience
from almer.inference import Fit, TariffFit
from almer.inference._tariff_fit import rates_of
from almer.models import ClaimSizes, Model
from almer.models._model import spec_of, with_spec
from almer.validation._parts import parts_of
from almer.validation._parts.base import Seen
from almer.validation._parts.sizes import Sizes
from almer.validation._parts.tariff import Amounts, Claims

_LARGEST_COUNT, _WIDEST = 1e6, 1e100


def swapped(truth: Fit, rng: np.random.Generator) -> Model:
    """The model of a fit with one draw, on data simulated from that draw.

    Data that no user could bring raise an InputError. Leaving them out does not bias a calibration,
    as the rule looks at the data alone.
    """
    spec, model = spec_of(truth), truth.model
    assert model is not None
    if isinstance(truth, TariffFit):
        return with_spec(type(model), spec.with_data(_experience(truth, rng)))
    parts: Any = parts_of(truth)
    data = [part.swapped(_simulated(part, rng)) for part in parts]
    if isinstance(model, ClaimSizes) and len(data[0].exact) + np.count_nonzero(data[0].claims) < 2:
        raise InputError("The claims all fall in one class.")
    return with_spec(type(model), spec.with_data(*data))


def _simulated(part: Any, rng: np.random.Generator) -> Seen:
    seen: Seen = next(part.replicates(np.zeros(1, np.int64), rng)).seen
    if part.discrete and not seen.value.max() <= _LARGEST_COUNT:
        raise InputError("The counts are too large.")
    exact = isinstance(part, Amounts) or (isinstance(part, Sizes) and len(part.data.exact))
    if exact and not 1 / _WIDEST < seen.value.min() <= seen.value.max() < _WIDEST:
        raise InputError("The amounts are too large or too small for floating point.")
    return seen


def _experience(truth: TariffFit, rng: np.random.Generator) -> Experience:
    claims = Claims(truth, rates_of(truth).data, {})
    seen = _simulated(claims, rng)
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
    if spec_of(truth).severity is not None:
        amounts = Amounts(truth, data, {})
        order = np.argsort(amounts.observed.unit[amounts.sources()[0]], kind="stable")
        data.amount[np.flatnonzero(counts)[order]] = _simulated(amounts, rng).value
    return data
