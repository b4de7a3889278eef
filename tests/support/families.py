"""Each family's law at a typical draw, beside a peer that is made of the model's own density."""

import warnings

import numpy as np
import xarray as xr
from scipy import integrate, stats

from almer import models
from almer.data._amounts import Sample
from almer.data._tally import Rows
from almer.inference._fit import posterior_of
from almer.inference._fitting import fit_of
from almer.inference._tally_fit import log_probabilities
from almer.laws._law import selected
from almer.models._families import FAMILIES
from almer.models._model import spec_of
from tests.support.count_oracles import K, Table

NONE = np.empty(0)


def size_options(name, splice_at, sum_insured, components=2):
    """Those that the family needs."""
    family = FAMILIES["sizes"][name]
    options = family.own_options(components=components, splice_at=splice_at)
    return options | ({"sum_insured": sum_insured} if family.compiled.bounded else {})


def example(kind, name):
    if kind == "counts":
        return models.ClaimCounts([0, 1, 2, 3], [800, 150, 30, 8], family=name)
    if kind == "multiplicity":
        return models.Multiplicity([1, 2, 3], [400, 40, 7], name)
    amounts = stats.gamma(1.2, scale=300).ppf((np.arange(400) + 0.5) / 400)
    return models.ClaimSizes(amounts, family=name, **size_options(name, 100, 1500))


def one_draw(kind, name):
    """A fit whose only draw is the point at which the sampler starts."""
    with warnings.catch_warnings(action="ignore"):
        model = example(kind, name)
    (block,) = spec_of(model).blocks()
    draw = xr.Dataset(block.variables(block.start[None, None]))
    return fit_of(xr.DataTree.from_dict({"posterior": draw}), model)


class Density:
    """SciPy's methods, from the log density that a family of claim sizes is fitted by."""

    def __init__(self, fit):
        self.spec, self.draw = spec_of(fit), posterior_of(fit)
        self.top = self.spec.data.largest

    def _chances(self, x, *rows):
        logs = self.spec.log_probabilities(self.draw, Sample(*rows, None, 0.0))
        return np.exp(logs).reshape(np.shape(x))

    def _inside(self, x):
        return np.clip(np.ravel(x), 1e-300, min(self.top, 1e300))

    def pdf(self, x):
        return self._chances(x, self._inside(x), NONE, NONE) * (x > 0) * (x < self.top)

    def cdf(self, x):
        found = self._chances(x, NONE, 0 * self._inside(x), self._inside(x))
        return np.where(x < self.top, found * (x > 0), 1.0)

    def sf(self, x):
        found = self._chances(x, NONE, self._inside(x), np.inf + self._inside(x))
        return np.where(x > 0, found * (x < self.top), 1.0)

    def moment(self, order):
        def part(logs):
            return order * np.exp(logs * order) * self.sf(np.exp(logs))

        edges = np.log(np.unique(np.minimum([1e-30, 1, 1e4, 1e30, *self.spec.joins], self.top)))
        return integrate.tanhsinh(part, edges[:-1], edges[1:], rtol=1e-10).integral.sum()

    def mean(self):
        return self.moment(1)


def rows_of(kind):
    """For the conformance suite. A table cannot stand in for a count with a heavy tail."""
    for name in FAMILIES[kind]:
        fit, closed = one_draw(kind, name), np.zeros(len(K), np.int64)
        law = selected(fit.law, {"chain": 0, "draw": 0})
        if kind == "sizes":
            yield law, [(1, Density(fit))]
            continue
        counts = np.maximum(K, spec_of(fit).least).astype(float)
        logs = log_probabilities(fit, Rows(closed, counts, closed, *np.ones((2, len(K)))))[0]
        if logs[-1] < -200:
            yield law, [(1, Table(np.exp(logs) * (counts == K)))]
