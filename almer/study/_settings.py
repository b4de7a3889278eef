"""The settings of a study, and the TOML file that holds them."""

import dataclasses
import math
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self, TypeAlias

import tomli_w

from almer._core.errors import InputError
from almer._core.text import suggestion
from almer.data._formats.encoding import read_text
from almer.data._formats.source import Source
from almer.inference._portfolio.rates import PROGNOSIS

Sections: TypeAlias = dict[str, dict[str, type]]

_SAMPLER: dict[str, type] = {
    "seed": int,
    "chains": int,
    "draws": int,
    "tune": int,
    "target_accept": float,
}
_PROGNOSIS = tuple(PROGNOSIS)
_FILE: dict[str, type] = {"file": Path, "sheet": str, "decimal": str, "encoding": str}
_CLAIMS_FILE: dict[str, type] = {"sizes": Path, "size_column": str, "sizes_sheet": str}
_TABLE: dict[str, type] = {"open_last": bool, "families": list, "priors": dict}
_ACCEPTED: dict[type, tuple[tuple[type, ...], str]] = {
    Path: ((str,), "a path in quotes"),
    str: ((str,), "text in quotes"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    bool: ((bool,), "true or false"),
    list: ((list,), "a list"),
    dict: ((dict,), "a table"),
}


@dataclass(frozen=True)
class Study:
    sections: ClassVar[Sections]  # Those of the file, with each key's type.

    file: Path
    _: dataclasses.KW_ONLY
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    priors: dict[str, Any] = field(default_factory=dict)
    seed: int = 1
    chains: int = 4
    draws: int = 1000
    tune: int | None = None
    target_accept: float | None = None

    def __post_init__(self) -> None:
        self.source()

    def source(self, path: Path | None = None, sheet: str | None = None) -> Source:
        """The study's own file, or another that is read in the same way."""
        own = (self.file, self.sheet) if path is None else (path, sheet)
        return Source(*own, self.decimal, self.encoding)

    @classmethod
    def _from(cls, document: dict[str, Any], path: Path) -> Self:
        values: dict[str, Any] = {}
        for section, table in document.items():
            if section not in cls.sections or not isinstance(table, dict):
                raise InputError(
                    f"{path.name} has no use for {section!r}. {cls._hint(section, cls.sections)}"
                )
            for key, value in table.items():
                if (kind := cls.sections[section].get(key)) is None:
                    hint = cls._hint(key, cls.sections[section])
                    raise InputError(f"[{section}] in {path.name} has no key {key!r}. {hint}")
                if key == "key" and isinstance(value, str):
                    value = [value]
                if key.endswith("sheet") and type(value) is int:
                    value = str(value)
                accepted, described = _ACCEPTED[kind]
                if type(value) not in accepted:
                    raise InputError(f"{key} in {path.name} must be {described}; found {value!r}.")
                values[_setting(section, key)] = (
                    path.parent / value if kind is Path else kind(value)
                )
        for own in dataclasses.fields(cls):
            if own.name not in values and own.default is own.default_factory:  # It has neither.
                first = next(iter(cls.sections))
                raise InputError(f"[{first}] in {path.name} lacks the key {own.name!r}.")
        return cls(**values)

    def toml(self, folder: Path) -> str:
        """The study file for `folder`. Files within that folder are named so as to move with it."""
        values = dataclasses.asdict(self)
        for key, value in values.items():
            if isinstance(value, Path):
                path, home = value.resolve(), folder.resolve()
                values[key] = (
                    path.relative_to(home) if path.is_relative_to(home) else path
                ).as_posix()
        document: dict[str, dict[str, Any]] = {}
        empty = [f.name for f in dataclasses.fields(self) if f.default_factory in (list, dict)]
        for section, keys in self.sections.items():
            for key in keys:
                value = values[name := _setting(section, key)]
                if value is not None and (value or name not in empty):
                    document.setdefault(section, {})[key] = value
        return f"# To repeat this run: almer run study.toml --out DIR\n\n{tomli_w.dumps(document)}"

    @classmethod
    def _hint(cls, key: str, known: dict[str, Any]) -> str:
        home = next((section for section, keys in cls.sections.items() if key in keys), None)
        return f"That key belongs under [{home}]." if home else suggestion(key, known)


@dataclass(frozen=True)
class TariffSettings(Study):
    """The main job."""

    sections: ClassVar[Sections] = {
        "portfolio": {
            **_FILE,
            "exposure": str,
            "exposure_unit": str,
            "units": str,
            "claims": str,
            "amount": str,
            "factors": list,
            "year": str,
        },
        "tariff": {
            "frequency": str,
            "severity": str,
            "bands": dict,
            "order": dict,
            "pooled": list,
            "smooth": list,
            "increasing": list,
            "decreasing": list,
            "interactions": list,
            "fixed": dict,
            "frequency_factors": list,
            "severity_factors": list,
            "priors": dict,
        },
        "curve": {
            **_CLAIMS_FILE,
            "key": list,
            "components": int,
            "priors": dict,
        },
        "large_claims": {"cap": float, "limits": list, "factors": list},
        "existing": {"expected_claims": str, "expected_amount": str, "premium": str},
        "holdout": {"share": float, "from_year": int},
        "prognosis": dict.fromkeys(_PROGNOSIS, float),
        "predict": {"file": Path, "sheet": str, "keep": list, "exposure_unit": str},
        "risk": {
            "retention": float,
            "loading": float,
            "reinsurer_loading": float,
            "reserve": float,
        },
        "sampler": _SAMPLER,
    }

    exposure: str
    factors: list[str]
    claims: str | None = None
    amount: str | None = None
    year: str | None = None
    exposure_unit: str | None = None
    units: str | None = None
    frequency: str = "auto"
    severity: str = "auto"
    bands: dict[str, Any] = field(default_factory=dict)
    order: dict[str, Any] = field(default_factory=dict)
    pooled: list[str] = field(default_factory=list)
    smooth: list[str] = field(default_factory=list)
    increasing: list[str] = field(default_factory=list)
    decreasing: list[str] = field(default_factory=list)
    interactions: list[list[str]] = field(default_factory=list)
    fixed: dict[str, Any] = field(default_factory=dict)
    frequency_factors: list[str] | None = None
    severity_factors: list[str] | None = None
    sizes: Path | None = None
    size_column: str | None = None
    sizes_sheet: str | None = None
    key: list[str] = field(default_factory=list)
    components: int | None = None
    curve_priors: dict[str, Any] = field(default_factory=dict)
    cap: float | None = None
    limits: list[float] = field(default_factory=list)
    large_factors: list[str] | None = None
    expected_claims: str | None = None
    expected_amount: str | None = None
    premium: str | None = None
    share: float | None = None
    from_year: int | None = None
    frequency_trend: float | None = None
    severity_trend: float | None = None
    frequency_variation: float | None = None
    severity_variation: float | None = None
    predict_file: Path | None = None
    predict_sheet: str | None = None
    predict_unit: str | None = None
    keep: list[str] = field(default_factory=list)
    retention: float | None = None
    loading: float = 0.1
    reinsurer_loading: float | None = None
    reserve: float | None = None

    @property
    def tariff_options(self) -> dict[str, Any]:
        keys = [*self.sections["tariff"], "year", "exposure_unit", "units"]
        return {key: getattr(self, key) for key in keys}

    @property
    def prognosis(self) -> dict[str, float]:
        return {key: value for key in _PROGNOSIS if (value := getattr(self, key)) is not None}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("factors", "key", "keep"):
            _check_names(name, getattr(self, name))
        _check_sizes(self.sizes, self.size_column, self.sizes_sheet)
        for name in ("retention", "cap"):
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive and finite; found {value:g}.")
        if self.reserve is not None and not 0 <= self.reserve < math.inf:
            raise InputError(f"reserve must be finite and zero or more; found {self.reserve:g}.")
        if self.share is not None and not 0 < self.share < 1:
            raise InputError(f"The holdout's share lies between 0 and 1; found {self.share:g}.")
        for name in ("retention", "reserve", "reinsurer_loading", *_PROGNOSIS[1::2]):
            if getattr(self, name) is not None and self.amount is None and self.sizes is None:
                raise InputError(f"A {name} needs amounts of money: give --amount or --sizes.")
        _check_loading(self.loading)
        if self.reinsurer_loading is not None:
            _check_loading(self.reinsurer_loading, "reinsurer_loading")
        clashes = {
            "[portfolio] lacks the key 'claims' (--claims). It can do without only if a file of "
            "claims is joined by a key.": not (self.claims or self.key),
            "A key joins a file of claims: give --sizes and --size-column.": self.key
            and not self.sizes,
            "With a key, the numbers and amounts come from the file of claims. Leave claims and "
            "amount out.": self.key and (self.claims or self.amount),
            "[large_claims] needs the claims joined to the policies: give [curve] a key.": (
                (self.cap or self.limits) and not self.key
            ),
            "The factors of [large_claims] need its limits.": self.large_factors
            and not self.limits,
            "A holdout from_year needs [portfolio] year, and takes no share.": (
                self.from_year is not None and (self.share or not self.year)
            ),
            "[predict] lacks the key 'file'.": (
                self.keep or self.predict_sheet or self.predict_unit
            )
            and not self.predict_file,
        }
        for message, clash in clashes.items():
            if clash:
                raise InputError(message)


@dataclass(frozen=True)
class CountsSettings(Study):
    sections: ClassVar[Sections] = {
        "counts": {
            **_FILE,
            "claims": str,
            "policies": str,
            "exposure": str,
            "exposure_unit": str,
            "components": int,
            **_TABLE,
        },
        "sampler": _SAMPLER,
    }

    claims: str
    policies: str | None = None
    exposure: str | None = None
    components: int | None = None
    open_last: bool = False
    families: list[str] = field(default_factory=list)
    exposure_unit: str | None = None


@dataclass(frozen=True)
class ClustersSettings(Study):
    sections: ClassVar[Sections] = {
        "clusters": {**_FILE, "claims": str, "events": str, "by": list, **_TABLE},
        "risk": {"yearly_events": float, **_CLAIMS_FILE, "loading": float},
        "sampler": _SAMPLER,
    }

    claims: str
    events: str | None = None
    by: list[str] = field(default_factory=list)
    open_last: bool = False
    families: list[str] = field(default_factory=list)
    yearly_events: float | None = None
    sizes: Path | None = None
    size_column: str | None = None
    sizes_sheet: str | None = None
    loading: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_names("by", self.by)
        _check_loading(self.loading)
        _check_sizes(self.sizes, self.size_column, self.sizes_sheet)
        if self.yearly_events is not None and not 0 < self.yearly_events < math.inf:
            raise InputError(
                f"yearly_events must be positive and finite; found {self.yearly_events:g}."
            )


@dataclass(frozen=True)
class SizesSettings(Study):
    sections: ClassVar[Sections] = {
        "sizes": {
            **_FILE,
            "amount": str,
            "claims": str,
            "threshold": float,
            "limit": float,
            "components": int,
            "splice_at": float,
            "families": list,
            "priors": dict,
        },
        "sampler": _SAMPLER,
    }

    amount: str
    claims: str | None = None
    threshold: float | None = None
    limit: float | None = None
    components: int | None = None
    splice_at: float | None = None
    families: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.claims is not None and (self.threshold, self.limit) != (None, None):
            raise InputError(
                "Amount classes take no threshold or limit: the first starts at the threshold, and "
                "the last is open."
            )


FamilySettings: TypeAlias = CountsSettings | ClustersSettings | SizesSettings


def read_study(path: Path) -> TariffSettings | FamilySettings:
    """Read a study file. Its paths are relative to the folder that it stands in."""
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}.") from None
    for kind in (CountsSettings, ClustersSettings, SizesSettings):
        if next(iter(kind.sections)) in document:
            return kind._from(document, path)
    return TariffSettings._from(document, path)


def _check_names(name: str, values: list[str]) -> None:
    if not all(isinstance(value, str) and value for value in values):
        raise InputError(f"{name} must be names of columns; found {values!r}.")


def _check_sizes(file: Path | None, column: str | None, sheet: str | None) -> None:
    if (file is None) != (column is None) or (sheet and not file):
        raise InputError(
            "Claim sizes need a file and its column: give both --sizes and --size-column."
        )


def _check_loading(loading: float, name: str = "loading") -> None:
    if not -1 < loading < math.inf:
        raise InputError(f"{name} is a share above -1, such as 0.1; found {loading:g}.")


def _setting(section: str, key: str) -> str:
    """A key has the name of its setting, except where two sections share the key."""
    own = {
        ("curve", "priors"): "curve_priors",
        ("large_claims", "factors"): "large_factors",
        ("predict", "file"): "predict_file",
        ("predict", "sheet"): "predict_sheet",
        ("predict", "exposure_unit"): "predict_unit",
    }
    return own.get((section, key), key)
