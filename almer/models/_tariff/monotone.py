"""What to say of ordered factors: an order that is a guess, or a direction that the data deny."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy import linalg, optimize, special

from almer._core.labelled import Floats
from almer._core.text import figure, listed
from almer.data._portfolio.ordering import in_order
from almer.data._spelling import MISSING
from almer.models._priors import Prior
from almer.models._tariff.density import TariffDensity
from almer.models._tariff.design import Design, Term
from almer.models._tariff.likelihood import Likelihood

MONOTONE = ("increasing", "decreasing")
_LEVEL = 0.01


def guessed_orders(design: Design, known: Collection[str]) -> Iterator[str]:
    """`known` are the factors whose order does not come from reading their labels."""
    for term in design.terms:
        if term.kind in ("smooth", *MONOTONE) and term.name not in known:
            levels = [level for level in term.levels if level != MISSING]
            if not in_order(levels)[1]:
                yield (
                    f"The labels of {term.name!r} do not show their order, and it is taken to be "
                    f"{term.kind} in this one: {listed(levels, 30)}. Give the right one as order."
                )


def contradictions(free: Likelihood, weak_priors: dict[str, Prior]) -> Iterator[str]:
    """Test each monotone factor on a part's `free` likelihood, in which no level is constrained."""
    effects = free.effects
    if not (terms := [t for t in effects.design.terms_of(effects.part) if t.kind in MONOTONE]):
        return
    posterior = TariffDensity(free, weak_priors)
    point, nuisance, _ = posterior.peak()
    covariance = np.linalg.inv(posterior.curvature(point, nuisance))
    for term in terms:
        columns = term.columns[:-1][np.array(term.levels) != MISSING]
        rows = effects.matrix[columns].toarray() * (columns > 0)[:, None]
        rows *= 1 if term.kind == "increasing" else -1
        if len(rows) > 1 and _p_value(np.diff(rows, axis=0), point, covariance) < _LEVEL:
            yield _objection(term, effects.part, rows @ point, rows @ covariance @ rows.T)


def _p_value(to_steps: Floats, point: Floats, covariance: Floats) -> float:
    """Bartholomew's test, from the distance between the steps and the nearest that all rise."""
    root = linalg.cholesky(to_steps @ covariance @ to_steps.T, lower=True)
    whiten = linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    distance = optimize.nnls(whiten, whiten @ to_steps @ point, maxiter=100 * len(root))[1]
    # Among flat levels of equal weight, the chance of each number of distinct fitted values.
    chances = np.ones(1)
    for count in range(2, len(root) + 2):
        chances = np.convolve(chances, [1 - 1 / count, 1 / count])
    return float(chances[:-1] @ special.chdtrc(np.arange(len(root), 0, -1), distance**2))


def _objection(term: Term, part: str, logs: Floats, covariance: Floats) -> str:
    own = covariance.diagonal()
    errors = np.sqrt((own[:, None] + own - 2 * covariance).clip(1e-300))
    first, last = np.unravel_index(
        np.triu((logs[:, None] - logs) / errors, 1).argmax(), errors.shape
    )
    ratio = np.exp((logs[last] - logs[first]) * (1 if term.kind == "increasing" else -1))
    levels = [level for level in term.levels if level != MISSING]
    return (
        f"The data contradict that the {part} is {term.kind} in {term.name!r}: left free, "
        f"{levels[last]!r} has {figure(ratio, 2)} times the {part} of {levels[first]!r}. The "
        f"constraint flattens such levels. Check its direction and the order: {listed(levels, 30)}."
    )
