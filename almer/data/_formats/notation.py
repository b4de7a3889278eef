"""Numbers as they are written: decimal marks, grouped thousands, currencies and signs."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from almer._core.errors import DataWarning, InputError, warn
from almer._core.text import listed
from almer.data._formats.source import Block, Source, Wanted
from almer.data._spelling import fold, narrowed
from almer.data._table import BLANKS, Table

_CODES = "EUR|USD|GBP|CHF|SEK|NOK|DKK|ISK|PLN|CZK|HUF|JPY|CNY|INR|AUD|CAD|NZD|ZAR|BRL"
_CURRENCY = rf"(?i:[A-Z]{{0,2}}\p{{Sc}}|{_CODES}|[dns]?kr\.?|s?fr\.?|zł|Kč|Ft)"
_SPACE = r"[\s\p{Zs}]"
_GROUP = r"\p{Zs}'\x{2019}"
# Each rule is a pattern and its replacement. After them a number has at most a leading sign.
_RULES = (
    (r"[\x{2212}\x{2013}]", "-"),
    (rf"^([-+(]?){_SPACE}*{_CURRENCY}{_SPACE}*", r"\1"),
    (rf"{_SPACE}*{_CURRENCY}([-)]?)$", r"\1"),
    (r"(\d)(?:([.,])|:)-$", r"\1\2"),  # 100,- is a round hundred.
    (rf"^([-+]){_SPACE}+", r"\1"),
    (rf"^\({_SPACE}*(.*\d){_SPACE}*\)$", r"-\1"),
    (r"^(\d.*\d|\d)-$", r"-\1"),
)
_SCALE = r"k|m|mio\.?|tsd\.?|'?000s?|1[ ,.']?000s?|thousands?|millions?"
_MEASURE = (
    r"(?:\pL+[- ])?(?:years?|months?|weeks?|days?)|yrs?\.?|jahre?|tage|ans|années|år|counts?|"
    r"numbers?|no\.?|nr\.?|n|#|%|anzahl|antal|nombre|claims|policies|events|persons|units?|pcs\.?|"
    r"amount|currency|euros?|dollars?|pounds?|kronor|kroner|kw|hp|cc|kg|km|m2|m²"
)
_UNIT = (
    rf"^(?:in )?(?:(?:{_SCALE}|t) ?)?(?:{_CURRENCY}|{_MEASURE}|thousands|millions)"
    rf"(?: ?(?:{_SCALE}))?$"
)


def without_units(block: Block, wanted: Wanted, source: Source) -> Block:
    """A file's first block, less a first row that gives units where the others have numbers."""
    first = {name: column[0].as_py() for name, column in block.columns.items()}
    cells = [first[name] for name in wanted.numeric if name in first]
    if not all(isinstance(cell, str) for cell in cells):
        return block
    units = [cell.strip() for cell in cells if cell.strip()]
    labels = [first[name] for name in first if name not in wanted.numeric]
    texts = pa.array([fold(unit) for unit in units if unit.strip("-\u2013")], pa.string())
    bare = pc.utf8_trim(texts, "()[] ")
    known = (_matches(bare, _UNIT) | _matches(texts, r"^[(\[]\D+[)\]]$")).all()
    # A dash may be a 0, so a row of nothing else has to lack its labels too.
    if not (units and known and (len(texts) or (labels and not any(labels)))):
        return block
    warn(
        f"Set aside: row {block.numbers[0]} of {source.name}, which gives the units "
        f"{listed(list(map(repr, units)))}. The numbers are taken as they are written.",
        DataWarning,
    )
    columns = {name: column[1:] for name, column in block.columns.items()}
    return block._replace(numbers=block.numbers[1:], columns=columns)


def _pattern(decimal: str) -> str:
    mark, group = (r"\.", f"[{_GROUP},]") if decimal == "." else (",", f"[{_GROUP}.]")
    lakhs = r"|[1-9]\d?(,\d\d)+,\d{3}" * (decimal == ".")
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{3}})+{lakhs})"
    return rf"^[-+]?({whole}({mark}\d*)?|{mark}\d+)([eE][-+]?\d+)?$"


def _matches(texts: Any, pattern: str) -> Any:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def _bare(texts: Any) -> Any:
    if _matches(texts, r"[\x{ff01}-\x{ffee}\p{Cf}]").any():
        texts = pa.array([narrowed(text).strip() for text in texts.to_pylist()], pa.string())
    for rule in _RULES:
        texts = pc.replace_substring_regex(texts, *rule)
    return texts


class Notation:
    """The way that one file writes its numbers. `again` reads that file from its start.

    A dash is a blank in the columns that are `measured`, and 0 in the others.
    """

    def __init__(
        self,
        source: Source,
        names: Sequence[str],
        measured: Sequence[str],
        again: Callable[[], Iterator[Block]],
    ) -> None:
        self._source, self._names, self._again = source, names, again
        self._decimal, self._currencies = source.decimal, dict[str, set[str]]()
        self._measured, self._dashed = measured, set[str]()

    def _texts(self, block: Block) -> Iterator[tuple[str, Any]]:
        for name in self._names:
            if name in block.columns and pa.types.is_string(block.columns[name].type):
                yield name, block.columns[name]

    def _readings(self, block: Block) -> Iterator[tuple[str, Any, Any, Any]]:
        """By column: the distinct values with a mark, and which read with a point and a comma."""
        for name, texts in self._texts(block):
            marked = pc.unique(texts.filter(pc.match_substring_regex(texts, "[.,]")))
            bare = _bare(pc.utf8_trim_whitespace(marked))
            still = _matches(bare, "[.,]")
            point, comma = (_matches(bare, _pattern(mark)) & still for mark in ".,")
            yield name, marked, point, comma

    def _shown(self, block: Block) -> str | None:
        """The first value that can be read in only one way settles the mark for the file."""
        for _, _, point, comma in self._readings(block):
            if (telling := point != comma).any():
                return "." if point[telling.argmax()] else ","
        return None

    def _settle(self, block: Block) -> None:
        self._decimal = self._shown(block)
        doubts = ((name, marked.filter(both)) for name, marked, both, _ in self._readings(block))
        if self._decimal or not (doubtful := [pair for pair in doubts if len(pair[1])]):
            return
        self._decimal = next(filter(None, map(self._shown, self._again())), None)
        for name, values in [] if self._decimal else doubtful:
            if block.by_commas:
                values = values.filter(pc.match_substring(values, ","))
            if len(values):
                rule = (
                    "nothing in the file shows whether that mark is a decimal mark or groups "
                    "thousands. Say which mark is the decimal one with --decimal"
                )
                self._reject(block, name, pc.is_in(block.columns[name], values), rule)
        self._decimal = self._decimal or "."

    def _reject(self, block: Block, name: str, bad: Any, rule: str) -> None:
        frame = pd.DataFrame({name: block.columns[name].to_pylist()}, block.numbers)
        Table(frame, self._source.name, partial=True).reject(name, np.asarray(bad), rule)

    def numbers(self, block: Block) -> dict[str, Any]:
        """The columns of text as floats, with NaN for a blank. What is no number stays text."""
        if self._decimal is None:
            self._settle(block)
        return {name: self._parsed(block, name, texts) for name, texts in self._texts(block)}

    def _parsed(self, block: Block, name: str, texts: Any) -> Any:
        decimal, texts = self._decimal or ".", pc.utf8_trim_whitespace(texts)
        texts = pc.if_else(pc.is_in(texts, pa.array(BLANKS)), None, texts)
        if decimal == ".":
            try:
                return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass
        coded = texts.fill_null("").dictionary_encode()
        codes, written, bare = coded.indices.to_numpy(), coded.dictionary, _bare(coded.dictionary)
        good, dash = _matches(bare, _pattern(decimal)), _matches(bare, "^-$")
        if (wrong := ~good & _matches(bare, r"^[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?$")).any():
            self._reject(block, name, wrong[codes], f"the decimal mark of this file is {decimal!r}")
        self._check_currency(name, written.filter(good))
        if dash.any() and name not in (*self._dashed, *self._measured):
            self._dashed.add(name)
            warn(f"In {self._source.name}, a dash in column {name!r} is read as 0.", DataWarning)
        plain = pc.replace_substring_regex(bare.filter(good), rf"[^-+\deE{decimal}]", "")
        values: Any = np.where(dash & (name not in self._measured), 0.0, np.nan)
        values[good] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
        if (other := ~good & ~dash & _matches(written, ".")).any():
            values = values.astype(object)
            values[other] = written.filter(other).to_pylist()
        return values[codes]

    def _check_currency(self, name: str, numbers: Any) -> None:
        found = pc.extract_regex(numbers, f"(?P<unit>{_CURRENCY})").drop_null().field("unit")
        units = self._currencies.setdefault(name, set())
        units.update(unit.upper().rstrip(".") for unit in pc.unique(found).to_pylist())
        if len(units) > 1:
            first, second = sorted(units)[:2]
            raise InputError(
                f"In {self._source.name}, column {name!r} has amounts in both {first} and "
                f"{second}. Bring them into one currency, and write it in one way."
            )
