"""The order of a factor's levels, as far as their labels show it.

A label is read as a quantity or a band of quantities. The order is sure if every label reads so,
all in one unit, no two coincide or enclose each other, and the decimal mark makes no difference.
"""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from almer.data._spelling import MISSING, narrowed

_SCALES = {
    1e3: "k|tsd|thousand",
    1e6: "m|mm|mn|mio|mill?|million",
    1e9: "b|bn|mrd|billion",
}
_DAYS = {
    1 / 24: "h|hr|hour",
    1.0: "d|day|jour|tage?|dag(?:e|ar|en)?|d[ií]a|giorn[oi]",
    7.0: "w|wk|week|semaine|wochen?|veck(?:a|or)|weken|semana|settiman[ae]",
    365 / 12: "m|mo|mon|mth|month|mois|monate?|månad(?:er)?|maand(?:en)?|mes[ei]?",
    365 / 4: "q|qtr|quarter",
    365.0: "y|yr|year|an|année|jahre?|år|jaar|año|ann[oi]",
}
_CURRENCY = r"[%$£€¥₹]|(?<![a-z])(?:eur|usd|gbp|chf|sek|nok|dkk|pln|czk|aud|cad|kr\.?)(?![a-z])"
_INFINITE = r"∞|inf(?:inity|inite)?|unlimited|no limit"
_BELOW = r"<=?|≤|under|below|up ?to|less than|at most|max\.?"
_ABOVE = r">=?|≥|over|above|more than|at least|from|min\.?"
_AND_BELOW = r"(?:or|and|&) (?:less|fewer|under|below|lower|younger)"
_AND_ABOVE = r"\+|plus|(?:or|and|&) (?:more|over|above|higher|older|up)"
_UNIT = "|".join([*_SCALES.values(), *_DAYS.values()])


def _grammar(decimal: str) -> list[re.Pattern[str]]:
    """The forms of a label: in brackets, from one bound to another, and with a single bound."""
    mark, group = (r"\.", "[, ']") if decimal == "." else (",", "[. ']")
    lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}(?!\d)|" * (decimal == ".")
    digits = rf"(?:{lakhs}[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d+)(?:{mark}\d+)?|{mark}\d+"

    def bound(n: str) -> str:
        number = rf"(?:{digits})(?:e[-+]?\d+)?|(?:{_INFINITE})(?![a-z])"
        unit = rf"(?: ?(?P<{n}_unit>{_UNIT})s?(?![a-z]))?"
        return rf"(?P<{n}_sign>[-+]?)(?P<{n}>{number}){unit}"

    # A hyphen that follows a letter is part of the name, as in "zone-1".
    before, after = r"(?P<before>(?:[^\d]*?[^\d,.]\.?)??)(?<![a-z](?=-))", r"(?P<after>\D*?)"
    brackets = rf"[\[(\]] ?{bound('a')} ?[,;] ?{bound('b')} ?[\])\[]"
    span = rf"(?:>=?|≥|from)? ?{bound('a')} ?(?:-|to|\.\.+|_|~) ?(?:<=?|≤|under)? ?{bound('b')}"
    single = rf"(?:(?P<below>{_BELOW})|(?P<above>{_ABOVE}))? ?{bound('a')}"
    ending = rf" ?(?:(?P<and_below>{_AND_BELOW})|(?P<and_above>{_AND_ABOVE}))?(?P<rest>\D*)"
    forms = (brackets + after, span + after, single + ending)
    return [re.compile(before + form) for form in forms]


_GRAMMARS = {decimal: _grammar(decimal) for decimal in ".,"}


class _Band(NamedTuple):
    lower: float
    upper: float
    is_above: bool  # So that ">5" follows "5".
    words: tuple[str, str]  # What stands before and after the numbers.
    currency: str  # Or a percent sign.
    sizes: set[float]  # Those of its units, such as 1,000 for "k".
    bare: bool  # Whether a number lacks a unit, and could well be meant to have one.
    strained: bool  # Whether a number such as 1,500 was read as one and a half.


def in_order(labels: Sequence[str]) -> tuple[list[str], bool]:
    """The labels from low to high with any blank last, and whether that order is sure."""
    named = [label for label in labels if label != MISSING]
    texts = [_plain(label) for label in named]
    readings = [_bands(texts, decimal) for decimal in _GRAMMARS]
    whole: list[Any] = [bands for bands in readings if all(bands)]
    whole = [bands for bands in whole if not any(b.strained for b in bands)] or whole
    keys: list[Any] = [_spelt(text) for text in texts]
    if whole and _is_one_scale(whole[0]) and _is_chain(whole[0]):
        keys = [band[:3] for band in whole[0]]
        sure = all(_ranks([band[:3] for band in bands]) == _ranks(keys) for bands in whole)
        sure &= not _reads_otherwise(texts, keys)
    elif not (sure := _is_numbered(texts, keys)):
        bands = whole[0] if whole else min(readings, key=lambda own: own.count(None))
        keys = [
            (0, band[:3], key) if band and not band.words[0] else (1, (), key)
            for band, key in zip(bands, keys, strict=True)
        ]
    found = [label for _, label in sorted(zip(keys, named, strict=True))]
    return found + [MISSING] * (MISSING in labels), sure or len(named) < 2


def _plain(label: str) -> str:
    text = re.sub("[\u2010-\u2015\u2212]", "-", narrowed(label).casefold()).replace("\u2019", "'")
    return " ".join(text.split())


def _spelt(text: str) -> list[Any]:
    """A key under which the numbers within a text sort as numbers."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", text))]


def _ranks(keys: list[Any]) -> list[int]:
    return sorted(range(len(keys)), key=keys.__getitem__)


def _bands(texts: list[str], decimal: str) -> list[_Band | None]:
    bare = [re.sub(rf"(?:{_CURRENCY}) ?", "", text).strip() for text in texts]
    matches = [
        next(filter(None, (form.fullmatch(text) for form in _GRAMMARS[decimal])), None)
        for text in bare
    ]
    found = [{} if match is None else match.groupdict("") for match in matches]
    # An "m" is a month beside other units of time, and otherwise a million.
    units = {parts.get(f"{n}_unit", "") for parts in found for n in "ab"} - {"m"}
    sizes = _DAYS if any(_size(unit, _DAYS) for unit in units) else _SCALES
    # After "26-64 years", "65+" counts years too.
    if len(used := {parts.get(f"{n}_unit") for parts in found for n in "ab"} - {"", None}) == 1:
        for parts in found:
            if sizes is _DAYS and (parts.get("above") or parts.get("and_above")):
                (parts["a_unit"],) = filter(None, used)
    return [
        _band(parts, decimal, sizes, "".join(re.findall(_CURRENCY, text)[:1])) if parts else None
        for parts, text in zip(found, texts, strict=True)
    ]


def _size(unit: str, sizes: dict[float, str]) -> float | None:
    return next((size for size, names in sizes.items() if re.fullmatch(names, unit)), None)


def _band(
    parts: dict[str, str], decimal: str, sizes: dict[float, str], currency: str
) -> _Band | None:
    ends = [n for n in "ab" if n in parts]
    values = [_number(parts[n], decimal) * (-1 if parts[f"{n}_sign"] == "-" else 1) for n in ends]
    units = [parts[f"{n}_unit"] for n in ends]
    if values[0] <= values[-1] and not (sizes is _SCALES and values[0] >= 1000):
        units[0] = units[0] or units[-1]  # "1-2M" runs from one million.
    factors = [_size(unit, sizes) if unit else 1.0 for unit in units]
    if None in factors:
        return None
    scaled = [float(f"{v * (factor or 1):.12g}") for v, factor in zip(values, factors, strict=True)]
    below, above = (bool(parts.get(w) or parts.get(f"and_{w}")) for w in ("below", "above"))
    lower, upper = -math.inf if below else scaled[0], math.inf if above else scaled[-1]
    if lower > upper:
        return None
    if parts.get("below") in ("<", "under", "below", "less than"):
        upper = math.nextafter(upper, -math.inf)
    # Money has no third decimal, and other numbers have no idle zero.
    thousands = rf"[1-9]\d{{0,2}}{re.escape(decimal)}\d\d{'[0-9]' if currency.strip('%') else '0'}"
    most = math.inf if sizes is _DAYS else 100  # Beside "6 months" a 2 is unclear, and beside "6M".
    return _Band(
        lower,
        upper,
        above,
        (parts["before"].strip(), parts.get("after", parts.get("rest", "")).strip()),
        currency,
        {factor for factor, unit in zip(factors, units, strict=True) if unit and factor},
        any(not unit and 0 < abs(value) < most for value, unit in zip(values, units, strict=True)),
        any(re.fullmatch(thousands, parts[n]) and not parts[f"{n}_unit"] for n in ends),
    )


def _number(text: str, decimal: str) -> float:
    if re.fullmatch(_INFINITE, text):
        return math.inf
    return float(re.sub(rf"[^-+\de{decimal}]", "", text).replace(",", "."))


def _is_one_scale(bands: list[_Band]) -> bool:
    """Whether all measure one thing. Some labels may leave out what the others say at the end."""
    starts, ends = ({band.words[i] for band in bands} for i in range(2))
    currencies = {band.currency for band in bands} - {""}
    if "%" in currencies and any(band.lower and not band.currency for band in bands):
        return False
    sizes = {size for band in bands for size in band.sizes}
    mixed = any(band.bare for band in bands) and sizes and 1e3 not in sizes
    endings = {end.removesuffix("s") for end in ends}
    # A word that only one label has may change what its number means, as in "1 lakh".
    worded = [band for band in bands if band.words[1]]
    stray = "" in endings and any(band.lower == band.upper for band in worded)
    alike = len(starts) == 1 and len(endings - {""}) <= 1 and len(currencies) <= 1
    return alike and not mixed and not stray


def _reads_otherwise(texts: list[str], keys: list[Any]) -> bool:
    """Whether the labels could well follow a convention under which their order is another."""
    joined = "|".join(texts)
    if re.search(r"\dmm\b", joined) and re.search(r"\dm\b", joined):  # M is then a thousand.
        return True
    if all(re.fullmatch(r"\([^,;]*\)", text) for text in texts):  # An accountant's negatives.
        return True
    if all(re.fullmatch(r"\d\d?\.(19|20)\d\d", text) for text in texts):  # Months of years.
        return len({text[-4:] for text in texts}) > 1
    # Beside 1.9, 1.10 is a section and no decimal.
    ends = [text.partition(".")[2] for text in texts if re.fullmatch(r"\d+\.\d+", text)]
    padded = any(end.endswith("0") and len(end) > min(map(len, ends)) for end in ends)
    return len(ends) == len(texts) and padded and _ranks(list(map(_spelt, texts))) != _ranks(keys)


def _is_chain(bands: list[_Band]) -> bool:
    ordered = sorted(band[:3] for band in bands)
    return all(a != b and a[1] <= b[1] for a, b in itertools.pairwise(ordered))


def _is_numbered(texts: list[str], keys: list[Any]) -> bool:
    """Whether the labels are a list like "1 low", "2 high", or dates with the year first."""
    if not all(len(key) > 1 for key in keys) or len({key[0] for key in keys}) > 1:
        return False
    firsts = sorted(key[1] for key in keys)
    if len({tuple(key[::2]) for key in keys}) == 1 and 1900 <= firsts[0] <= firsts[-1] < 2100:
        return len({tuple(key) for key in keys}) == len(keys)
    if len(set(firsts)) < len(firsts):
        return False
    if all(re.match(r"\D*\d+(?: ?[.:)_|]| -)(?: |(?![\d.]))", text) for text in texts):
        return not any(re.match(r"\D*\d+ - \d", text) for text in texts) or firsts[-1] <= len(
            firsts
        )
    counting = firsts[0] <= 1 and firsts[-1] - firsts[0] == len(firsts) - 1
    unit = rf"\D*\d+ ?(?:(?:{_UNIT})s?(?![a-z])|[-.,]?\d|e[-+\d])"
    return counting and not any(re.match(unit, text) for text in texts)
