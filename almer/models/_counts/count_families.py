"""The families of claim numbers. Each is Poisson at a rate that differs from policy to policy."""

from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from almer import laws
from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer.data._tally import Rows
from almer.models._counts.mixing import GAMMA, INVERSE_GAUSSIAN, NONE, Mixing
from almer.models._counts.posterior import Form
from almer.models._family import Family, Named
from almer.models._priors import lognormal, normal

CountFamily: TypeAlias = Family[laws.CountLaw, Form]
PRIORS = {
    # At the mean exposure, so that no unit of time enters.
    "claims_per_policy": lognormal(-2.0, 3.0),
    "heterogeneity": lognormal(-0.7, 1.2),
    "moment_ratios": lognormal(0.5, 1.5),
    "between_logit": normal(0.0, 1.5),
    "zero_logit": normal(0.0, 3.0),
}


class Setting(NamedTuple):
    unit: float  # The mean exposure.
    longest: float  # The exposure at which the chance of no claim is a variable.
    classes: int


def _parameters(mixing: Mixing, g: Any, v: Named, setting: Setting) -> dict[str, Any]:
    pt, rate = g.pt, v["claims_per_policy"] / setting.unit
    within = between = v.get("heterogeneity", 0) ** 2
    if "between_logit" in v:
        whole, share = pt.log1p(between), pt.sigmoid(v["between_logit"])
        within, between = pt.expm1(whole * (1 - share)), pt.expm1(whole * share)
    found = {"alpha": 1 / within} if mixing.varies else {}
    if setting.classes > 1:
        weights, means = g.classes(between, v["moment_ratios"], setting.classes)
        found |= {"weights": weights, "means": rate * means}
    else:
        found["mu"] = rate
    if "zero_logit" in v:
        none = mixing.graph(g, np.zeros(1), rate * setting.longest, found.get("alpha"))[0]
        found["idle_share"] = 1 + pt.sigmoid(-v["zero_logit"]) / pt.expm1(none)
    return found | {"frequency": rate * (1 - found.get("idle_share", 0))}


def _log_density(mixing: Mixing, g: Any, rows: Rows, v: Named, _: Setting) -> Any:
    pt = g.pt
    weights, means = (v["weights"], v["means"]) if "means" in v else (pt.ones(1), v["mu"][None])

    def log_mass(k: Floats, chosen: Any) -> Any:
        expected = rows.exposure[chosen, None, None] * means
        return g.log_sum(pt.log(weights) + mixing.graph(g, k[..., None], expected, v.get("alpha")))

    logs = g.censored(log_mass, rows, 0)
    if "idle_share" not in v:
        return logs
    active, zero = 1 - v["idle_share"], np.flatnonzero(rows.value == 0)
    none = pt.log1p(active * pt.expm1(logs[zero]))
    return pt.set_subtensor((logs + pt.log(active))[zero], none)


def _law(mixing: Mixing, v: Named, exposure: xr.DataArray) -> laws.CountLaw:
    if "means" in v:
        assert mixing.mixture is not None
        return mixing.mixture(v["weights"], v["means"] * exposure, v.get("alpha"))
    base = mixing.law(v["mu"] * exposure, v.get("alpha"))
    if "idle_share" not in v:
        return base
    zero = 1 - (1 - v["idle_share"]) * base.sf(0)
    if (zero < -1e-12).any():
        raise InputError(
            "The fit takes away more zeros than so long an exposure has. Keep within the "
            "exposures that were fitted, or use a family whose zeros are not modified."
        )
    return laws.ZeroModified(base, zero.clip(0))


def _family(label: str, form: Form, since: int = 1) -> CountFamily:
    """The setting of its law is an exposure."""
    return Family(
        label=label,
        priors={name: PRIORS[name] for name in form.coordinates()},
        parameters=partial(_parameters, form.mixing),
        law=partial(_law, form.mixing),
        log_density=partial(_log_density, form.mixing),
        compiled=form,
        options=("components",) * (form.classes > 1),
        since=since,
    )


FAMILIES = {
    "poisson": _family("Poisson", Form(NONE)),
    "negative_binomial": _family("negative binomial", Form(GAMMA)),
    "poisson_inverse_gaussian": _family("Poisson-inverse-Gaussian", Form(INVERSE_GAUSSIAN)),
    "poisson_mixture": _family("Poisson mixture", Form(NONE, 3)),
    "negative_binomial_mixture": _family("negative binomial mixture", Form(GAMMA, 2)),
    "zero_modified_poisson": _family("zero-modified Poisson", Form(NONE, modified=True)),
    "zero_modified_negative_binomial": _family(
        "zero-modified negative binomial", Form(GAMMA, modified=True)
    ),
}
