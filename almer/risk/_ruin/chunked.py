"""A surplus process whose cases go to Dask, by the chunk of draws that each belongs to."""

from functools import partial

import numpy as np

from almer._core.labelled import Floats, Integers
from almer.risk._chunks import results
from almer.risk._ruin.process import Cases, Process


class Chunked(Process):
    """`parts` has each chunk's rows, and its own process. Cases bring the one premium with them."""

    def __init__(self, whole: Process, parts: list[tuple[Integers, Process]]) -> None:
        super().__init__(whole.claims, whole.alpha, whole.interval)
        self._processes = [process for _, process in parts]
        self._chunk, self._row = np.empty((2, sum(len(rows) for rows, _ in parts)), np.int64)
        for i, (rows, _) in enumerate(parts):
            self._chunk[rows], self._row[rows] = i, np.arange(len(rows))

    def solve(self, cases: Cases, kind: int, aim: float) -> Floats:
        chunk, local = self._chunk[cases.rows], cases._replace(rows=self._row[cases.rows])
        places = {i: np.flatnonzero(chunk == i) for i in np.unique(chunk)}
        jobs = (
            partial(self._processes[i].solve, local.take(p), kind, aim) for i, p in places.items()
        )
        found = np.empty((2, len(chunk)))
        for own, answers in zip(places.values(), results(jobs, True), strict=True):
            found[:, own] = answers
        return found
