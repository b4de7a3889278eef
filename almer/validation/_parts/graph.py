"""The observed variables of a PyMC model of the user's own."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from almer._core.errors import InputError
from almer._core.labelled import Floats, Integers
from almer.data._origin import Origin
from almer.inference import Fit
from almer.inference._fit import draw_count, graph_of, posterior_of
from almer.models._tariff.effects import flat
from almer.validation._parts.base import Part, Replicate, Seen

_HELD = 20_000_000  # Each block costs a pass over all the draws, so the blocks are large.


def over_draws(fit: Fit, outputs: Any, draws: Any = slice(None), seed: int = 0) -> Iterator[Any]:
    """Evaluate graphs at some draws. They run in NumPy, which spares the time of compiling."""
    import pymc as pm
    from pytensor.graph.replace import graph_replace
    from pytensor.tensor import as_tensor

    # What one observed variable rests on is the others' data, not new simulations of them.
    free, graph = graph_of(fit).free_RVs, graph_of(fit)
    data = {
        rv: rv.type.filter_variable(as_tensor(graph.rvs_to_values[rv].eval().astype(rv.dtype)))
        for rv in graph.observed_RVs
        if rv is not outputs
    }
    outputs = graph_replace(outputs, data, strict=False)
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    function = pm.compile(free, outputs, random_seed=seed, **options)
    for point in zip(*(flat(posterior_of(fit), rv.name)[draws] for rv in free), strict=True):
        with np.errstate(all="ignore"):
            values = function(*point)
        yield values


def _origin(graph: Any, name: str, count: int) -> Origin:
    """The model's own order and labels, or those of the table behind a tariff's `build()`."""
    dims, places = tuple(graph.named_vars_to_dims.get(name, ())), np.arange(count)
    known = len(graph.coords.get("table_label", ())) == len(graph.coords.get("row") or [None])
    if known and dims in (("row",), ("row_with_claims",)):
        rows = graph["table_row"].get_value()[list(graph.coords[dims[0]])]
        places = np.argsort(rows)
        return Origin(pd.Index(graph.coords["table_label"])[rows[places]], places)
    labels = graph.coords.get(dims[0]) if len(dims) == 1 else None
    return Origin(pd.Index(places if labels is None else labels), places)


class Variable(Part):
    noun, single = "observations", "value"

    def __init__(self, fit: Fit, variable: Any) -> None:
        self.fit, self.variable, self.count = fit, variable, draw_count(fit)
        self.name, self.subject = variable.name, f"The values of {variable.name!r}"
        self._given = np.asarray(graph_of(fit).rvs_to_values[variable].eval())
        values = self._given.ravel().astype(float)
        self.discrete = self._given.dtype.kind in "biu" and bool((values >= 0).all())
        self.observed = Seen(np.arange(len(values)), values, np.ones(len(values)))
        self.conditions = pd.DataFrame(index=range(len(values)))
        self.has_likelihood = not variable.owner.op.ndim_supp
        self.origin = _origin(graph_of(fit), variable.name, len(values))

    def _replicates(
        self, draws: Integers, rng: np.random.Generator, sizes: Integers
    ) -> Iterator[Replicate]:
        unknown, units = np.full(len(sizes), np.nan), np.flatnonzero(sizes)
        for values in over_draws(self.fit, self.variable, draws, int(rng.integers(2**31))):
            seen = Seen(units, values.ravel()[units].astype(float), np.ones(len(units)))
            yield Replicate(seen, unknown, unknown)

    def levels(self, draws: Integers, rng: np.random.Generator) -> Floats:
        # Each observation's rank among its replicates is uniform, however few they are.
        own = self.observed.value
        ranks = sum(
            np.array([seen.value < own, seen.value <= own], float)
            for seen, _, _ in self.replicates(draws, rng)
        )
        return np.asarray((ranks + np.array([[0], [1]])) / (len(draws) + 1))

    @cached_property
    def _logs(self) -> Any:
        import pymc as pm

        return pm.logp(self.variable, self._given, warn_rvs=False).ravel()

    def log_likelihood(self, rows: Any) -> Floats:
        if not self.has_likelihood:
            raise InputError(
                f"{self.name!r} is multivariate, so its elements cannot be left out one by one."
            )
        return np.array([logs[rows] for logs in over_draws(self.fit, self._logs)])

    def blocks(self) -> Iterator[slice]:
        step = _HELD // self.count
        return (slice(start, start + step) for start in range(0, len(self.conditions), step))

    def log_total(self) -> Floats:
        return np.array(list(over_draws(self.fit, self._logs.sum())))
