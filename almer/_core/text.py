"""Numbers and lists as they appear in messages and reports."""

import difflib
import math
from collections.abc import Iterable, Sequence
from typing import SupportsFloat

_UNITS = (1e9, " billion"), (1e6, " million")


def figure(value: float, digits: int = 4) -> str:
    """Write a number with at least `digits` significant digits and thousands separators."""
    if math.isinf(value):
        return "infinite"
    if value == round(value) and abs(value) < 1e15:
        return f"{value:,.0f}"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"


def rounded(value: float, error: float = 0.0, digits: int = 3) -> str:
    """Write an amount to the place of its `error`, or else to so many `digits`: "20.7 million"."""
    if not 0 < abs(value) < math.inf:
        return figure(value)
    if 0 < error < math.inf:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(2 * error)) + 1
        digits = min(max(digits, 2), 4)
    value = float(f"{value:.{digits}g}")
    unit, word = next((pair for pair in _UNITS if abs(value) >= pair[0]), (1, ""))
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value / unit))))
    return f"{value / unit:,.{decimals}f}{word}"


def percent(share: float, digits: int = 3) -> str:
    """Write a share as a percentage, without trailing zeros."""
    value = 100 * share
    return f"{value:,.0f}%" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}%"


def counted(number: SupportsFloat, noun: str) -> str:
    """Write "1 row" or "2,074 rows"."""
    decimals = 0 if abs(float(number) - round(float(number))) < 1e-6 else 2
    return f"{float(number):,.{decimals}f} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 10) -> str:
    """Write "a, b and c", cutting a long list short."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def suggestion(name: object, known: Iterable[object]) -> str:
    """Offer the known name nearest to a mistyped one, or else the whole choice."""
    folded = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    return f"The choices are {listed([repr(option) for option in folded.values()], 20)}."
