"""The settings of a study, and the TOML file that holds them."""

import dataclasses
import math
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomli_w

from almer._errors import InputError
from almer._text import suggestion
from almer.data._csv import read_text

# The sections of the file, with each key's type.
_SECTIONS: dict[str, dict[str, type]] = {
    "portfolio": {
        "file": Path,
        "exposure": str,
        "claims": str,
        "amount": str,
        "factors": list,
        "decimal": str,
    },
    "tariff": {"frequency": str, "severity": str, "priors": dict},
    "curve": {"sizes": Path, "size_column": str, "components": int, "priors": dict},
    "risk": {"retention": float, "loading": float},
    "sampler": {"seed": int, "chains": int, "draws": int, "tune": int, "target_accept": float},
}
_ACCEPTED: dict[type, tuple[tuple[type, ...], str]] = {
    Path: ((str,), "a path in quotes"),
    str: ((str,), "text in quotes"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    list: ((list,), "a list"),
    dict: ((dict,), "a table"),
}


@dataclass(frozen=True)
class Settings:
    file: Path
    exposure: str
    claims: str
    factors: list[str]
    amount: str | None = None
    decimal: str | None = None
    frequency: str = "auto"
    severity: str = "auto"
    priors: dict[str, Any] = field(default_factory=dict)
    sizes: Path | None = None
    size_column: str | None = None
    components: int | None = None
    curve_priors: dict[str, Any] = field(default_factory=dict)
    retention: float | None = None
    loading: float = 0.1
    seed: int = 1
    chains: int = 4
    draws: int = 1000
    tune: int | None = None
    target_accept: float | None = None

    def __post_init__(self) -> None:
        if not all(isinstance(factor, str) and factor for factor in self.factors):
            raise InputError(f"factors must be names of columns; found {self.factors!r}.")
        if (self.sizes is None) != (self.size_column is None):
            raise InputError(
                "Claim sizes need a file and its column: give both --sizes and --size-column."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; found {self.decimal!r}.")
        if self.retention is not None and not 0 < self.retention < math.inf:
            raise InputError(f"retention must be positive and finite; found {self.retention:g}.")
        if self.retention is not None and self.amount is None and self.sizes is None:
            raise InputError("A retention needs amounts of money: give --amount or --sizes.")
        if not -1 < self.loading < math.inf:
            raise InputError(f"loading is a share above -1, such as 0.1; found {self.loading:g}.")

    @classmethod
    def read(cls, path: Path) -> "Settings":
        """Read a study file. Its paths are relative to the folder that it stands in."""
        try:
            document = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path.name} is not valid TOML: {error}.") from None
        values: dict[str, Any] = {}
        for section, table in document.items():
            if section not in _SECTIONS or not isinstance(table, dict):
                raise InputError(
                    f"{path.name} has no use for {section!r}. {_hint(section, _SECTIONS)}"
                )
            for key, value in table.items():
                if (kind := _SECTIONS[section].get(key)) is None:
                    hint = _hint(key, _SECTIONS[section])
                    raise InputError(f"[{section}] in {path.name} has no key {key!r}. {hint}")
                accepted, described = _ACCEPTED[kind]
                if type(value) not in accepted:
                    raise InputError(f"{key} in {path.name} must be {described}; found {value!r}.")
                values[_setting(section, key)] = (
                    path.parent / value if kind is Path else kind(value)
                )
        for key in ("file", "exposure", "claims", "factors"):
            if key not in values:
                raise InputError(f"[portfolio] in {path.name} lacks the key {key!r}.")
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
        for section, keys in _SECTIONS.items():
            for key in keys:
                if (value := values[_setting(section, key)]) not in (None, {}):
                    document.setdefault(section, {})[key] = value
        return f"# To repeat this run: almer run study.toml --out DIR\n\n{tomli_w.dumps(document)}"


def _setting(section: str, key: str) -> str:
    """A key has the name of its setting, except where two sections share the key."""
    return "curve_priors" if (section, key) == ("curve", "priors") else key


def _hint(key: str, known: dict[str, Any]) -> str:
    home = next((section for section, keys in _SECTIONS.items() if key in keys), None)
    return f"That key belongs under [{home}]." if home else suggestion(key, known)
