"""A flexible body with a Pareto tail, and an atom for each spike of equal claims.

The claims are a mixture of gammas whose means stand on fixed rungs. From rung to rung the log
weight changes by a slope. In the body that slope is a random walk. From the tail's start it is
drawn to that of a Pareto law, which carries on beyond the largest claim. So the body sets the
tail's weight, and the data say as much of its start and its index as they can.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from almer import laws
from almer._core.jit import density_address
from almer._core.labelled import SAMPLE_DIMS, Floats
from almer._core.packing import packed
from almer.data._amounts import Amounts, Sample
from almer.laws._law import COMPONENT
from almer.laws._sizes.open_tail import OpenTail
from almer.models._family import Named
from almer.models._priors import Prior, form_of, lognormal, normal
from almer.models._sizes.densities import GAMMA, NUMPY, Rungs, Setting
from almer.models._sizes.kernels import BLEND, CALM, LEAST_INDEX, bends_of, open_tail_density
from almer.models._sizes.posterior import CurvePosterior

_MOST_RUNGS = 70

# Chosen by resampling real claims, as docs/checks.md tells.
PRIORS: dict[str, Prior] = {
    "log_tail_start": normal(0.5, 0.7),
    "index_excess": lognormal(-0.17, 0.45),
    "first_slope": normal(1.0, 2.0),
    "bends": {"dist": "StudentT", "nu": 12.0, "mu": 0.0, "sigma": 0.75},
    "spike_log_odds": normal(-2.0, 2.0),
}


def large_claim(excesses: Floats, claims: Floats, threshold: float) -> float:
    """The unit: one of the largest claims. The tail is expected to start a little above it."""
    order = np.argsort(-excesses)
    rank = max(int(0.08 * claims.sum() ** 0.5), 1 if claims.sum() < 150 else 2)
    return float(threshold + excesses[order][np.searchsorted(claims[order].cumsum(), rank)])


def rungs_of(data: Amounts) -> Rungs:
    """From the least claim to well above the largest. Claims that vary little get finer ones."""
    spikes, floor = data.spikes(), data.threshold
    excesses, claims = data.without(spikes).typical()
    logs = np.log(excesses)
    spread = np.average((logs - np.average(logs, weights=claims)) ** 2, weights=claims) ** 0.5
    shape = 4 if spread > 0.8 else 16 if spread > 0.35 else 64
    step, least = 1.2 / shape**0.5, floor + excesses.min()
    if floor:  # Over the threshold, the first rung has to fall faster than the claims do.
        steepest = np.clip(
            8 * floor / np.average(excesses, weights=claims), shape + 6 * shape**0.5, 400
        )
        least = min(least, max(floor * shape / steepest, least / 20))
    top = np.log(floor + excesses.max()) + 1.5
    count = min(math.ceil((top - np.log(least)) / step - 1e-9), _MOST_RUNGS) + 1
    gaps = np.diff(np.unique(data.exact))
    resolution = float(max(gaps.min(), 1e-9 * spikes.max())) if len(spikes) else 0.0
    first = float(max(least, np.exp(top - _MOST_RUNGS * step)))
    return Rungs(first, step, shape, count, tuple(map(float, spikes)), resolution)


def coords(setting: Setting) -> dict[str, tuple[str, Any]]:
    """The dimension of each variable that has one, with its labels."""
    spikes = "spike", np.array(setting.rungs.spikes)
    bends = "bend", np.arange(1, setting.rungs.listed - 1)
    return {"bends": bends, "spike_log_odds": spikes, "spike_shares": spikes}


def _log_means(setting: Setting, count: int) -> Floats:
    return np.asarray(
        np.log(setting.rungs.first / setting.unit) + setting.rungs.step * np.arange(count)
    )


def _places(setting: Setting) -> Floats:
    """The logs midway between the listed rungs, where the slopes are."""
    return _log_means(setting, setting.rungs.listed - 1) + setting.rungs.step / 2


def _in_tail(m: Any, v: Named, logs: Floats) -> Any:
    return 1 / (1 + m.exp((v["log_tail_start"][..., None] - logs) / BLEND))


def _weights(m: Any, v: Named, setting: Setting, count: int) -> Any:
    """Those of `count` rungs, the last of which stands for all later ones too."""
    listed, step = setting.rungs.listed, setting.rungs.step
    fall = -step * (LEAST_INDEX + v["index_excess"][..., None])
    first = v["first_slope"][..., None]
    tail, slopes = _in_tail(m, v, _places(setting)), [first]
    kept, added = (
        1 - tail[..., 1:],
        (tail * fall)[..., 1:] + (1 - CALM * tail[..., 1:]) * v["bends"],
    )
    for j in range(listed - 2):
        slopes.append(kept[..., j : j + 1] * slopes[-1] + added[..., j : j + 1])
    beyond = [fall * np.ones(count - listed)] * (count > listed)
    logs = m.concatenate([0 * first, *slopes, *beyond], -1).cumsum(-1)
    logs = logs - m.log(-m.expm1(fall)) * (np.arange(count) == count - 1)
    weights = m.exp(logs - logs.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def _shares(m: Any, v: Named) -> Any:
    """The spikes' shares of the recorded claims."""
    odds = m.exp(v["spike_log_odds"])
    return odds / (1 + odds.sum(-1, keepdims=True))


@np.errstate(all="ignore")
def _table(data: Sample, setting: Setting) -> tuple[Floats, Floats, Floats, Floats]:
    """By row, the densities of the rungs and of the spikes, and the log of the unit they are in.

    Last comes each rung's chance of being recorded. There are so many rungs that the last lies
    beyond every amount. A spike's density is that of its share, spread over the least gap
    between claims, so that its likelihood can be compared with that of a smooth curve.
    """
    rungs, bounds = setting.rungs, np.r_[data.points, data.lower, data.upper, 1]
    far = np.log(bounds[bounds < np.inf].max()) + 1 + 30 / rungs.shape - _log_means(setting, 1)[0]
    means = _log_means(setting, max(math.ceil(far / rungs.step) + 1, rungs.listed))[:, None]
    logs = GAMMA.log_rows(NUMPY, data._replace(threshold=0.0), means, rungs.shape).T
    logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
    spikes = np.array(rungs.spikes) / setting.unit
    at = np.isclose(data.points[:, None], spikes, rtol=1e-12, atol=0) * setting.unit
    inside = (data.lower[:, None] <= spikes) & (spikes < data.upper[:, None])
    atoms = np.log(np.r_[at / (rungs.resolution or 1), inside])
    peak = np.c_[logs, atoms].max(1, keepdims=True, initial=-1e300)
    passing = GAMMA.log_between(
        NUMPY, np.array([data.threshold]), np.array([np.inf]), means, rungs.shape
    )
    return np.exp(logs - peak), np.exp(atoms - peak), peak[:, 0], np.exp(passing[:, 0])


def log_density(m: Any, data: Sample, v: Named, setting: Setting) -> Any:
    smooth, atoms, peak, passing = _table(data, setting)
    weights = _weights(m, v, setting, len(passing))
    rows = weights @ smooth.T / (weights * passing).sum(-1, keepdims=True)
    if setting.rungs.spikes:
        shares = _shares(m, v)
        rows = rows * (1 - shares.sum(-1, keepdims=True)) + shares @ atoms.T
    return m.log(rows) + peak


def parameters(m: Any, v: Named, setting: Setting) -> dict[str, Any]:
    count = setting.rungs.listed
    in_tail = _weights(m, v, setting, count) * _in_tail(m, v, _log_means(setting, count))
    found = {
        "tail_index": LEAST_INDEX + v["index_excess"],
        "tail_start": setting.unit * m.exp(v["log_tail_start"]),
        "tail_weight": in_tail.sum(-1),
    }
    return found | ({"spike_shares": _shares(m, v)} if setting.rungs.spikes else {})


def law(v: Named, setting: Setting) -> laws.SizeLaw:
    rungs, index = setting.rungs, LEAST_INDEX + v["index_excess"]
    plain = {name: v[name].transpose(*index.dims, ...).to_numpy() for name in PRIORS if name in v}

    def labelled(values: Floats) -> xr.DataArray:
        return xr.DataArray(values, index.coords, [*index.dims, COMPONENT])

    weights = labelled(_weights(NUMPY, plain, setting, rungs.listed))
    smooth = OpenTail(weights, rungs.first, np.exp(rungs.step), rungs.shape, index)
    if not rungs.spikes:
        return smooth
    odds = np.exp(plain["spike_log_odds"])
    atoms = laws.Discrete(list(rungs.spikes), labelled(odds / odds.sum(-1, keepdims=True)))
    recorded = smooth.sf(setting.threshold).transpose(*index.dims).to_numpy()
    ratio = (odds.sum(-1) * recorded)[..., None]
    return laws.SizeMixture(labelled(ratio ** np.arange(2) / (1 + ratio)), [smooth, atoms])


def estimate(means: xr.Dataset, draws: xr.Dataset, setting: Setting) -> xr.Dataset:
    """With the rungs' mean weights. The mean bends would give a curve that the claims rule out."""
    rungs, excess = setting.rungs, float(means["index_excess"])
    plain = {n: draws[n].transpose(*SAMPLE_DIMS, ...).to_numpy() for n in PRIORS if n in draws}
    weights = _weights(NUMPY, plain, setting, rungs.listed).mean((0, 1))
    weights[-1] *= -math.expm1(-rungs.step * (LEAST_INDEX + excess))
    slopes = np.diff(np.log(weights.clip(1e-300)))
    point = np.r_[float(means["log_tail_start"]), math.log(excess), slopes]
    bends = bends_of(point, _places(setting))
    return means.assign(first_slope=slopes[0], bends=means["bends"].copy(data=bends))


class OpenTailPosterior(CurvePosterior):
    """The slopes are sampled in place of the bends, which frees the likelihood of the start.

    Otherwise a move of the start would shift weights that the claims fix, and NUTS would diverge.
    """

    acceptance = 0.92

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        rungs, data = self.setting.rungs, self.data
        smooth, atoms, _, passing = _table(data, self.setting)
        self._places = places = _places(self.setting)
        parts: list[Any] = [0, 1, 2, None, slice(rungs.listed + 1, None)][: 4 + bool(rungs.spikes)]
        self._parts = [pair for pair in zip(PRIORS, parts, strict=False) if pair[1] is not None]
        lengths = dict(zip(PRIORS, [1, 1, 1, len(places) - 1, len(rungs.spikes)], strict=True))
        forms = [form_of(self.priors[name]) for name, n in lengths.items() for _ in range(n)]
        self._data = packed(forms, places, smooth, atoms, passing, data.weights)
        # A parabola about the rung that takes most claims is near enough to climb from.
        middle = (data.weights.clip(0) @ (smooth / smooth.sum(1, keepdims=True))).argmax()
        body = np.clip((middle - np.arange(len(places))) / 3, -1, 1)
        self._climb([np.r_[0, -0.4, body, np.full(len(rungs.spikes), -2)]])

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        gradient = np.zeros(len(point))
        return open_tail_density(point, gradient, self._data), gradient

    def compiled(self) -> tuple[int, Floats] | None:
        address = density_address(open_tail_density)
        return None if address is None else (address, self._data)

    def variables(self, points: Floats) -> dict[str, xr.DataArray]:
        named = {name: points[..., part] for name, part in self._parts}
        named["index_excess"] = np.exp(named["index_excess"])
        bends = np.apply_along_axis(bends_of, -1, np.ascontiguousarray(points), self._places)
        named["bends"] = bends
        return self._labelled({name: named[name] for name in PRIORS if name in named})
