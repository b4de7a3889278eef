"""What a total is made of: stretches of claims, which are added up or chosen between."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

from almer.laws import CountLaw

T = TypeVar("T")


class Stretch(NamedTuple):
    """A random number of independent claims. Without a size only their number is known."""

    number: CountLaw
    size: Any


class Node(NamedTuple):
    """Independent parts that all occur, or with `probabilities` exactly one of which does."""

    parts: tuple[Any, ...]
    probabilities: Any = None


Plan: TypeAlias = Stretch | Node


def fold(
    plan: Any,
    leaf: Callable[[Any], T],
    join: Callable[[list[T]], T],
    fork: Callable[[Any, list[T]], T],
) -> T:
    """Work a value out from the leaves upward, taking the leaves from left to right."""
    if not isinstance(plan, Node):
        return leaf(plan)
    parts = [fold(part, leaf, join, fork) for part in plan.parts]
    return join(parts) if plan.probabilities is None else fork(plan.probabilities, parts)


def changed(
    plan: Plan, change: Callable[[Stretch], Any], chances: Callable[[Any], Any] = lambda same: same
) -> Any:
    """The plan with each of its stretches changed, and each fork's probabilities."""
    return fold(
        plan,
        change,
        lambda parts: Node(tuple(parts)),
        lambda p, parts: Node(tuple(parts), chances(p)),
    )


def chained(parts: list[list[T]]) -> list[T]:
    return [item for part in parts for item in part]


def leaves(plan: Any) -> list[Any]:
    return fold(plan, lambda leaf: [leaf], chained, lambda _, parts: chained(parts))


def forks(plan: Plan) -> list[Any]:
    """The probabilities at each of the plan's forks."""
    return fold(plan, lambda _: [], chained, lambda own, parts: [own, *chained(parts)])
