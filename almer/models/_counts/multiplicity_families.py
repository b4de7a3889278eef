"""Kupper's laws of multiplicity, as one table.

Each has a level, which is roughly the log odds of an event having more than one claim, and some
have a second parameter. The formulas take NumPy or PyTensor as `xp`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from almer import laws
from almer._core.labelled import Floats
from almer.data._tally import Rows
from almer.laws._plain import PlainCount, plain
from almer.models._family import Family, Named
from almer.models._priors import Prior, lognormal, normal

PRIORS: dict[str, Prior] = {
    "level": normal(-1.5, 2.0),
    "alpha": lognormal(0.0, 2.0),
    "tail_odds": lognormal(0.0, 1.5),
    "spread": {"dist": "HalfNormal", "sigma": 0.5},
}
MultiplicityFamily: TypeAlias = Family[laws.CountLaw, "Form"]


class Form:
    """A family on plain arrays, by its law's own kernels.

    `parameters(xp, odds, second)` names the law's parameters, given exp(level). `make` takes those
    and builds the law, whose kernels take them in the same order.
    """

    def __init__(
        self,
        formula: str,
        second: str | None,
        parameters: Callable[[Any, Any, Any], dict[str, Any]],
        make: Callable[..., laws.CountLaw],
    ) -> None:
        self.formula, self.second, self.parameters, self.make = formula, second, parameters, make

    @cached_property
    def _template(self) -> tuple[PlainCount, list[str], list[Floats]]:
        """A law whose kernels serve all, its parameters' names, and any fixed first argument."""
        example = self.parameters(np, 0.5, 0.5)
        law = plain(self.make(**example))
        return law, list(example), [np.zeros(())] * (len(law.arrays) - len(example))

    @property
    def names(self) -> list[str]:
        return self._template[1]

    def _arguments(self, parameters: dict[str, Floats]) -> list[Floats]:
        return [*self._template[2], *(parameters[name] for name in self.names)]

    def cumulants(self, order: int, parameters: dict[str, Floats]) -> list[Floats]:
        return self._template[0].cumulants(order, *self._arguments(parameters))

    @np.errstate(divide="ignore")
    def log_probabilities(self, rows: Rows, parameters: dict[str, Floats]) -> Floats:
        """For parameters with the table's rows on their last axis."""
        law, arguments = self._template[0], self._arguments(parameters)
        logs = law.log_mass(rows.value, *arguments)
        if rows.open.any():  # Where a tail underflows, its first term is nearly all of it.
            tails = np.log(law.tail(rows.value - 1, True, *arguments))
            logs = np.where(rows.open > 0, np.fmax(tails, logs), logs)
        return logs


def _family(
    label: str,
    formula: str,
    second: str | None,
    parameters: Callable[[Any, Any, Any], dict[str, Any]],
    make: Callable[..., laws.CountLaw],
    graph: Callable[[Any, Floats, Any, Any], Any],
    since: int = 1,
) -> MultiplicityFamily:
    """`graph(g, k, odds, second)` is the log probability in PyTensor, whose pieces `g` holds."""
    form = Form(formula, second, parameters, make)

    def log_density(g: Any, rows: Rows, v: Named, _: None) -> Any:
        odds, other = g.pt.exp(v["level"].flatten())[rows.group], v.get(second or "")
        return g.censored(lambda k, chosen: graph(g, k, odds[chosen, None], other), rows, 1)

    return Family(
        label=label,
        priors={name: PRIORS[name] for name in ("level", second) if name},
        parameters=lambda xp, v, _: parameters(xp, xp.exp(v["level"]), v.get(second or "")),
        law=lambda v, _: make(**{name: v[name] for name in form.names}),
        log_density=log_density,
        compiled=form,
        since=since,
    )


def _truncated(g: Any, log_mass: Callable[[Floats], Any], k: Floats) -> Any:
    return log_mass(k) - g.pt.log(-g.pt.expm1(log_mass(0 * k)))


def _one_modified(
    label: str,
    formula: str,
    tail: Callable[[Any], laws.CountLaw],
    p: Callable[[Any], Any],
    graph: Callable[[Any, Floats, Any], Any],
) -> MultiplicityFamily:
    """Kupper's (8). `graph` is the law from 2 upward, and `p` the parameter of `tail`."""

    def whole(g: Any, k: Floats, odds: Any, tail_odds: Any) -> Any:
        rest = g.pt.log(odds) + graph(g, np.maximum(k, 2), tail_odds)
        return (k > 1) * rest - g.pt.log1p(odds)

    return _family(
        label,
        formula,
        "tail_odds",
        lambda xp, odds, tail_odds: {"single": 1 / (1 + odds), "p": p(tail_odds)},
        lambda single, p: laws.OneModified(tail(p), single),
        whole,
    )


def _exponent(xp: Any, odds: Any) -> Any:
    return 1 + xp.log1p(1 / odds) / np.log(2)


FAMILIES = {
    "shifted_poisson": _family(
        "shifted Poisson",
        "(1)",
        None,
        lambda xp, odds, _: {"mu": odds},
        lambda mu: laws.Poisson(mu).shifted(),
        lambda g, k, odds, _: g.poisson(k - 1, odds),
    ),
    "truncated_poisson": _family(
        "truncated Poisson",
        "(2)",
        None,
        lambda xp, odds, _: {"mu": 2 * odds},
        lambda mu: laws.Poisson(mu).truncated(),
        lambda g, k, odds, _: _truncated(g, lambda k: g.poisson(k, 2 * odds), k),
    ),
    "geometric": _family(
        "geometric",
        "(3)",
        None,
        lambda xp, odds, _: {"p": 1 / (1 + odds)},
        laws.Geometric,
        lambda g, k, odds, _: g.geometric(k, odds),
    ),
    "logarithmic": _family(
        "logarithmic",
        "(4)",
        None,
        lambda xp, odds, _: {"p": 2 * odds / (1 + 2 * odds)},
        laws.Logarithmic,
        lambda g, k, odds, _: g.logarithmic(k, 2 * odds),
    ),
    "discrete_pareto": _family(
        "discrete Pareto",
        "(5)",
        None,
        lambda xp, odds, _: {"exponent": _exponent(xp, odds)},
        laws.DiscretePareto,
        lambda g, k, odds, _: (
            -_exponent(g.pt, odds) * np.log(k) - g.pt.log(g.zeta(_exponent(g.pt, odds), 1.0))
        ),
    ),
    "shifted_negative_binomial": _family(
        "shifted negative binomial",
        "(6)",
        "alpha",
        lambda xp, odds, alpha: {"mu": odds, "alpha": alpha},
        lambda mu, alpha: laws.NegativeBinomial(mu, alpha).shifted(),
        lambda g, k, odds, alpha: g.negative_binomial(k - 1, odds, alpha),
    ),
    # The data fix mu (1 + 1 / alpha), which stays finite as this law tends to the logarithmic.
    "truncated_negative_binomial": _family(
        "truncated negative binomial",
        "(7)",
        "alpha",
        lambda xp, odds, alpha: {"mu": 2 * odds * alpha / (1 + alpha), "alpha": alpha},
        lambda mu, alpha: laws.NegativeBinomial(mu, alpha).truncated(),
        lambda g, k, odds, alpha: _truncated(
            g, lambda k: g.negative_binomial(k, 2 * odds * alpha / (1 + alpha), alpha), k
        ),
    ),
    "one_modified_geometric": _one_modified(
        "one-modified geometric",
        "(8) with (9)",
        laws.Geometric,
        lambda odds: 1 / (1 + odds),
        lambda g, k, odds: g.geometric(k - 1, odds),
    ),
    "one_modified_shifted_logarithmic": _one_modified(
        "one-modified shifted logarithmic",
        "(8) with (10)",
        lambda p: laws.Logarithmic(p).shifted(),
        lambda odds: odds / (1 + odds),
        lambda g, k, odds: g.logarithmic(k - 1, odds),
    ),
    "one_modified_logarithmic": _one_modified(
        "one-modified logarithmic",
        "(8) with (11)",
        laws.Logarithmic,
        lambda odds: odds / (1 + odds),
        lambda g, k, odds: g.logarithmic(k, odds) - g.pt.log(-g.pt.expm1(g.logarithmic(1.0, odds))),
    ),
}
