"""Generating functions as short programs, so that one compiled routine serves every count law.

A program works on a stack of complex numbers. It finds log z on top, and leaves log G(z) there.
Running one program after another therefore composes their generating functions.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from almer._core.complex_math import EPSILON, exp, expm1, log, log1p, over, scaled, square
from almer._core.jit import entry, inner, lean
from almer._core.labelled import Floats

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

# Steps that arrange the stack. CLAIM pushes the next of the program's inputs.
CLAIM, COPY, SWAP, ADD = 0, 1, 2, 3
MIX = 4  # Replaces one number for each of its weights, which sum to 1 but may be negative.
# Steps that replace the top of the stack, with their arguments.
POWER = 5  # The number of independent copies to add up.
POLYA = 6  # mu and alpha, which is infinite for Poisson.
BINOMIALS = 7  # The numbers of trials, then their probabilities.
TABLE = 8  # P(N > k) for k = 0, 1, …, until it is zero.
INVERSE_GAUSSIAN = 9  # mu and alpha.
LOGARITHMIC = 10  # p.
GEOMETRICS = 11  # The weights of a mixture of geometric laws, then each one's P(N = 1).

NOTHING = complex(-800, 0)  # Stands for log z at z = 0.
_DIVERGES = complex(math.inf, 0)
_SHAKE = 1e-13


class Step(NamedTuple):
    """An argument is a number, or an array with a row for each set of parameters."""

    code: int
    arguments: tuple[Any, ...] = ()


Program: TypeAlias = list[Step]

ZERO: Program = [Step(POWER, (0.0,))]


def side_by_side(programs: Sequence[Program]) -> Program:
    """Run each program on the top of the stack, and leave all their results."""
    steps: Program = []
    for program in programs[:-1]:
        steps += [Step(COPY), *program, Step(SWAP)]
    return steps + programs[-1]


def assemble(program: Program, rows: int) -> Floats:
    """Lay a program out as a row of numbers for each set of parameters."""
    columns: list[Any] = []
    for code, arguments in program:
        blocks = [np.reshape(a, (len(a) if np.ndim(a) else 1, -1)) for a in arguments]
        columns += [[[code, sum(block.shape[1] for block in blocks)]], *blocks]
    return np.hstack([np.broadcast_to(c, (rows, np.shape(c)[1])) for c in columns], dtype=float)


def is_heavy(program: Program) -> bool:
    """Whether the generating function diverges for every z above 1."""
    return any(step.code == GEOMETRICS for step in program)


def is_singular_off_axis(program: Program) -> bool:
    """Whether a function with a singularity is applied to another, which may displace it."""
    derived: list[bool] = []
    for code, arguments in program:
        if code in (CLAIM, COPY):
            derived.append(code == COPY and derived[-1])
        elif code == SWAP:
            derived[-2:] = derived[-1], derived[-2]
        elif code in (ADD, MIX):
            derived[-(2 if code == ADD else len(arguments)) :] = [True]
        elif derived[-1] and (code > TABLE or (code == POLYA and np.isfinite(arguments[1]).any())):
            return True
        else:
            derived[-1] = True
    return False


@lean
def polya(mu: float, alpha: float, excess: complex) -> complex:
    """The log of a negative binomial's generating function at 1 + excess."""
    return mu * excess if alpha == math.inf else -alpha * log1p(excess * (-mu / alpha))


@lean
def _binomials(arguments: Floats, u: complex, excess: complex) -> complex:
    count, total, z = len(arguments) // 2, 0j, exp(u)
    for i in range(count):
        trials, p = arguments[i], arguments[count + i]
        if trials > 0:
            one = (
                u if p == 1 else log1p(p * excess) if p < 0.9 or u.real > -1 else log(1 - p + p * z)
            )
            total += scaled(trials, one)
    return total


@lean
def _geometrics(arguments: Floats, u: complex, excess: complex) -> complex:
    count, plain, weighted = len(arguments) // 2, 0j, 0j
    for i in range(count):
        weight, p = arguments[i], arguments[count + i]
        term = over(complex(weight), p - (1 - p) * excess)
        plain, weighted = plain + term, weighted + scaled(p, term)
    return log1p(excess * plain) if square(excess * plain) < 0.25 else u + log(weighted)


@lean
def _replace(code: int, arguments: Floats, u: complex) -> complex:
    """One step on the top of the stack. On the real axis it is infinite past a singularity."""
    first = arguments[0]
    if code == POWER:
        return scaled(first, u) if first > 0 else 0j
    excess = expm1(u)
    real = excess.real if u.imag == 0 else 0.0
    if code == POLYA:
        return polya(first, arguments[1], excess) if real * first < arguments[1] else _DIVERGES
    if code == BINOMIALS:
        return _binomials(arguments, u, excess)
    if code == TABLE:
        total, z = 0j, exp(u)
        for k in range(len(arguments) - 1, -1, -1):
            total = total * z + arguments[k]
        return log1p(excess * total)
    if code == INVERSE_GAUSSIAN:
        if 2 * real * first > arguments[1]:
            return _DIVERGES
        return over(2 * first * excess, 1 + (1 - excess * (2 * first / arguments[1])) ** 0.5)
    if code == LOGARITHMIC:
        if real * first >= 1 - first:
            return _DIVERGES
        scale = 1 / math.log1p(-first)
        gain = scaled(scale, log1p(excess * (first / (first - 1))))
        return log1p(gain) if square(gain) < 0.25 else log(scaled(scale, log1p(-first * exp(u))))
    return _DIVERGES if real > 0 else _geometrics(arguments, u, excess)


@lean
def _mix(weights: Floats, logs: Complexes) -> complex:
    peak = -math.inf
    for i in range(len(weights)):
        peak = max(peak, logs[i].real) if weights[i] != 0 else peak
    if peak == -math.inf:
        return complex(peak, 0)
    total = 0j
    if abs(peak) < 1:  # Near G = 1 it is the difference from 1 that has to be kept.
        for i in range(len(weights)):
            total += scaled(weights[i], expm1(logs[i])) if weights[i] != 0 else 0j
        if square(total) < 0.25 or weights[0] > 2:
            return log1p(total)
        total = 0j
    for i in range(len(weights)):
        total += scaled(weights[i], exp(logs[i] - peak)) if weights[i] != 0 else 0j
    return peak + log(total)


@lean
def run(program: Floats, inputs: Complexes, stack: Complexes) -> complex:
    """Run one row of an assembled program. The stack needs `depth(program)` places."""
    at, top, taken = 0, -1, 0
    while at < len(program):
        code, arguments = int(program[at]), program[at + 2 : at + 2 + int(program[at + 1])]
        at += 2 + len(arguments)
        if code == CLAIM:
            top += 1
            stack[top] = inputs[taken]
            taken += 1
        elif code == COPY:
            top += 1
            stack[top] = stack[top - 1]
        elif code == SWAP:
            stack[top], stack[top - 1] = stack[top - 1], stack[top]
        elif code == ADD:
            top -= 1
            stack[top] += stack[top + 1]
        elif code == MIX:
            top -= len(arguments) - 1
            stack[top] = _mix(arguments, stack[top:])
        else:
            stack[top] = _replace(code, arguments, stack[top])
        if not stack[top].real < math.inf:
            return _DIVERGES
    return complex(stack[0])


@lean
def depth(program: Floats) -> int:
    at, pushes = 0, 0
    while at < len(program):
        pushes += program[at] <= COPY
        at += 2 + int(program[at + 1])
    return pushes


@inner
def run_one(program: Floats, u: complex) -> complex:
    room = np.full(1 + depth(program), u)
    return run(program, room[:1], room[1:])


@inner
def fragility(program: Floats, inputs: Complexes, blur: Floats) -> float:
    """The error in a program's result from terms that cancel, and from inputs that are inexact.

    It is measured by shaking each mixture that has a negative weight, and each input in proportion
    to its `blur`, which is in units of the rounding error.
    """
    shaken, at = program.copy(), 0
    while at < len(program):
        end = at + 2 + int(program[at + 1])
        for i in range(at + 2, end if program[at] == MIX else 0):
            if program[i] < 0:
                shaken[at + 2] = program[at + 2] * (1 - _SHAKE)
        at = end
    stack, moved = np.empty(depth(program), np.complex128), inputs.copy()
    for i in range(len(inputs)):
        moved[i] -= _SHAKE * blur[i]
    plain = run(program, inputs, stack)
    change = abs(run(shaken, inputs, stack) - plain) + abs(run(program, moved, stack) - plain)
    return change * (8 * EPSILON / _SHAKE) if change < math.inf else math.inf


@entry
def run_each(programs: Floats, rows: NDArray[np.int64], points: Complexes) -> Complexes:
    """log G for each row of inputs in `points`, by the program in the matching one of `rows`."""
    out, stack = np.empty(len(points), np.complex128), np.empty(depth(programs[0]), np.complex128)
    for i in range(len(points)):
        out[i] = run(programs[rows[i]], points[i], stack)
    return out
