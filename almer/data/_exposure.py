"""The unit of exposure: converting it to years, and noticing when it is not years."""

import re
from collections.abc import Iterator

import numpy as np

from almer._core.errors import InputError
from almer._core.labelled import Floats
from almer._core.text import suggestion

# How many of each make a year. "other" is for what is no time, such as a payroll or a mileage.
PER_YEAR = {"years": 1, "quarters": 4, "months": 12, "weeks": 52, "days": 365, "other": 1}
_WHOLE_YEAR = {"days": (365, 366), "months": (12, 12), "weeks": (52, 53)}
_NAMES = {
    "days": r"days|(?<![a-z])(day|tage|jours|dagar|dage|dagen|d[ií]as)(?![a-z])",
    "months": r"months|(?<![a-z])(month|mths|monate|mois|månader|maanden|meses)(?![a-z])",
    "weeks": r"weeks|(?<![a-z])(wochen|semaines|veckor)(?![a-z])",
}
_LEAST_ROWS = 20


def per_year(unit: str | None) -> int:
    """What an exposure in this unit is divided by."""
    if unit is not None and (not isinstance(unit, str) or unit not in PER_YEAR):
        raise InputError(f"The unit of exposure cannot be {unit!r}. {suggestion(unit, PER_YEAR)}")
    return PER_YEAR[unit or "years"]


def apparent_unit(name: str, exposure: Floats, weight: Floats, claims: float | None) -> str | None:
    """Days, weeks or months, if the column's name or its values look like that."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    if not len(exposure):
        return None
    rows, top = weight.sum(), exposure.max()
    for unit, (low, high) in _WHOLE_YEAR.items():
        # Most policies run for a whole year, and few for longer.
        spike = weight @ ((exposure >= low) & (exposure <= high)) >= 0.1 * rows
        spike &= weight @ (exposure > high) <= 0.3 * rows
        if (spike and rows >= _LEAST_ROWS) or (re.search(_NAMES[unit], words) and top > 2):
            return unit
    if rows < _LEAST_ROWS or claims is None or claims > rows:
        return None
    # No policy runs for so many years, and few cells of that size have so few claims.
    typical = np.quantile(exposure, 0.5, weights=weight, method="inverted_cdf")
    frequency, is_whole = claims / (weight @ exposure), not (exposure % 1).any()
    if "year" in words:  # The name then outweighs any but the clearest sign.
        return "days" if 350 < top <= 366 and frequency < 0.005 else None
    if typical >= 28 and top <= 3660 and frequency < 0.005:
        return "days"
    terms = is_whole and frequency < 0.03 and (typical == top == 6 or (typical > 10 and top <= 60))
    return "months" if terms or (typical >= 4 and 11 < top <= 12) else None


def unit_notes(name: str, apparent: str | None) -> Iterator[str]:
    if apparent is not None:
        yield (
            f"The exposure {name!r} looks like {apparent}, but its unit was not given, so every "
            f"rate is for one unit of that column. Give --exposure-unit {apparent} (in Python, "
            "exposure_unit), or the unit that it really has."
        )
