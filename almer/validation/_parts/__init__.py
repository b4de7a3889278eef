"""Every kind of fit as a list of observed variables, so that each check is written once."""

from collections.abc import Sequence
from typing import Any

from almer._core.errors import InputError
from almer.inference import ClaimSizesFit, ClustersFit, Fit, TariffFit
from almer.inference._fit import graph_of
from almer.inference._tally_fit import TallyFit
from almer.inference._tariff_fit import rates_of
from almer.models._model import check_choice
from almer.validation._parts.base import Part
from almer.validation._parts.counts import Tallied
from almer.validation._parts.graph import Variable
from almer.validation._parts.sizes import Sizes
from almer.validation._parts.tariff import from_frame, tariff_parts


def checked_fit(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be the result of almer.fit or almer.load; found {fit!r:.60}.")
    if fit.model is None and graph_of(fit) is None:
        raise InputError(
            "This is the saved fit of a PyMC model, and the file does not hold that model. Check "
            "such a fit before saving it."
        )
    return fit


def parts_of(fit: Any, frame: Any = None, by: Sequence[str] = ()) -> list[Part]:
    """With a tariff's `frame`, its rows keep their order and get the margins `by`."""
    if isinstance(checked_fit(fit), TariffFit):
        data = rates_of(fit).data
        return tariff_parts(fit, *((data, {}) if frame is None else from_frame(data, frame, by)))
    if frame is not None:
        raise InputError("frame is for fits of models.Tariff. Other fits need none.")
    if isinstance(fit, TallyFit):
        return [Tallied(fit)]
    if isinstance(fit, ClaimSizesFit):
        return [Sizes(fit)]
    if isinstance(fit, ClustersFit):
        return [Tallied(fit.events, name="events"), Tallied(fit.multiplicity)]
    return [Variable(fit, variable) for variable in graph_of(fit).observed_RVs]


def chosen(parts: list[Part], name: str | None) -> list[Part]:
    if not parts:
        raise InputError(
            "The PyMC model has no observed variable. A Potential can be neither replicated nor "
            "left out."
        )
    if name is not None:
        check_choice("part", name, [part.name for part in parts])
    return [part for part in parts if name in (None, part.name)]
