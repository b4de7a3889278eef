"""Kupper's closing question: when may the multiplicity of events be neglected?"""

import pandas as pd
import xarray as xr

from almer import laws
from almer._core.errors import AlmerWarning, InputError, warn
from almer._core.labelled import Values, labelled
from almer.risk._aggregate.aggregate import Aggregate
from almer.risk._ruin.surplus import Surplus


def cluster_effect(
    events: laws.CountLaw,
    multiplicity: laws.CountLaw,
    size: laws.SizeLaw,
    *,
    q: Values = 0.995,
    loading: Values = 0.1,
    ruin: Values = 0.01,
) -> xr.Dataset:
    """How much is understated by taking claims that come in clusters to come singly.

    Both sides expect the same claims and charge the same premium, and both are predictive.

    Parameters
    ----------
    events
        The number of events in a year, Poisson or negative binomial. The single claims keep its
        family and shape. For ruin only its mean counts.
    multiplicity, size
        The number of claims from one event, and the size of each.
    q, loading, ruin
        The level of the quantile, the premium's loading, and the probability of ultimate ruin.

    Returns
    -------
    `clustered`, `ignored` and `understatement` (1 - ignored / clustered) for each `figure`: the
    year's quantile, its margin over the mean, and the reserve.

    Examples
    --------
    >>> effect = cluster_effect(laws.Poisson(2326), laws.Logarithmic(0.235), laws.Gamma(1, 1))
    >>> effect.to_pandas().round(3)
              clustered   ignored  understatement
    figure
    quantile   2872.657  2858.274           0.005
    margin      205.327   190.944           0.070
    reserve      57.254    49.608           0.134
    """
    claims = laws.Clustered(events, multiplicity)
    if not isinstance(events, laws.Poisson | laws.NegativeBinomial):
        raise InputError(f"events must be Poisson or negative binomial; found {events!r:.60}.")
    level = labelled(q, "q", "above 0 and below 1")
    target = labelled(ruin, "ruin", "above 0 and below 1")
    clustered = Surplus(size, events.mu, loading=loading, multiplicity=multiplicity)
    singly: laws.CountLaw = laws.Poisson(claims.mean())
    if isinstance(events, laws.NegativeBinomial):
        singly = laws.NegativeBinomial(claims.mean(), events.alpha)
        warn(
            "The quantile includes the events' varying rate, but ruin takes that rate to be "
            "steady, so both reserves are too low.",
            AlmerWarning,
        )
    sides = {
        "clustered": (claims, clustered),
        "ignored": (singly, Surplus(size, claims.mean(), loading=loading)),
    }
    found = {}
    for name, (count, surplus) in sides.items():
        total = Aggregate(count, size).predictive()
        quantile = total.ppf(level)
        figures = [quantile, quantile - total.mean(), surplus.predictive().reserve(target)]
        names = pd.Index(["quantile", "margin", "reserve"], name="figure")
        found[name] = xr.concat(xr.broadcast(*figures), names).drop_attrs()
    return xr.Dataset(found | {"understatement": 1 - found["ignored"] / found["clustered"]})
