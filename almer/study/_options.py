"""Declaring an option once: as a setting, as a key of the study file and as a flag."""

import dataclasses
import types
import typing
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import tomli_w
import typer

from almer._core.errors import InputError
from almer._core.text import suggestion

if TYPE_CHECKING:
    from almer.data._formats.source import Source

_ACCEPTED: dict[type, tuple[tuple[type, ...], str]] = {
    Path: ((str,), "a path in quotes"),
    str: ((str,), "text in quotes"),
    int: ((int,), "a whole number"),
    float: ((int, float), "a number"),
    bool: ((bool,), "true or false"),
    list: ((list,), "a list"),
    dict: ((dict,), "a table"),
}


def flag(metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def column(holding: str) -> Any:
    return flag("COL", f"The column that holds {holding}.")


def names_flag(text: str, metavar: str = "A,B") -> Any:
    """For a list, whose members are parted by commas."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def option(
    flag: Any = None,
    *,
    default: Any = dataclasses.MISSING,
    factory: Any = dataclasses.MISSING,
    section: str | None = None,
    key: str | None = None,
    unwritten: Any = None,
) -> Any:
    """A field of a `Study`. Without a `flag`, only a study file can give it.

    The `section` is by default the job's own. The `key` is needed where two sections share one,
    as each field has a name of its own. Where a default has changed since the first release,
    `unwritten` is the old one, which a study file that gives no value keeps.
    """
    facts = {"flag": flag, "section": section, "key": key, "unwritten": unwritten}
    return dataclasses.field(default=default, default_factory=factory, metadata=facts)


class Option(NamedTuple):
    name: str
    section: str
    key: str
    kind: type
    default: Any  # MISSING if it has to be given.
    flag: Any
    unwritten: Any


SHEET = flag("NAME", "The sheet of a workbook, by name or number.")
DECIMAL = flag("MARK", "The decimal mark, where a file leaves it open.")
ENCODING = flag("NAME", "A text file's encoding, such as cp1250.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Study:
    """The options that every job has. A subclass's docstring is the help of its command."""

    command: ClassVar[str]
    section: ClassVar[str]  # The job's own, by which a study file is known to be for it.

    file: Path = option()
    sheet: str | None = option(SHEET, default=None)
    decimal: str | None = option(DECIMAL, default=None)
    encoding: str | None = option(ENCODING, default=None)
    seed: int = option(flag("N", "The seed of the sampler."), default=1, section="sampler")
    chains: int = option(default=4, section="sampler")
    draws: int = option(default=1000, section="sampler")
    tune: int | None = option(default=None, section="sampler")
    target_accept: float | None = option(default=None, section="sampler")

    def __post_init__(self) -> None:
        self.source()

    def source(self, path: Path | None = None, sheet: str | None = None) -> "Source":
        """The study's own file, or another that is read in the same way."""
        from almer.data._formats.source import Source  # Too slow an import for `almer --help`.

        own = (self.file, self.sheet) if path is None else (path, sheet)
        return Source(*own, self.decimal, self.encoding)

    @classmethod
    def options(cls) -> list[Option]:
        """In the order of the study file."""
        found = []
        for own in dataclasses.fields(cls):
            kind: Any = own.type
            kind = typing.get_args(kind)[0] if isinstance(kind, types.UnionType) else kind
            made, facts = own.default_factory, own.metadata
            found.append(
                Option(
                    own.name,
                    facts["section"] or cls.section,
                    facts["key"] or own.name,
                    typing.get_origin(kind) or kind,
                    own.default if made is dataclasses.MISSING else made(),
                    facts["flag"],
                    facts["unwritten"],
                )
            )
        return sorted(found, key=lambda own: own.section == "sampler")

    @classmethod
    def sections(cls) -> dict[str, dict[str, Option]]:
        found: dict[str, dict[str, Option]] = {}
        for own in cls.options():
            found.setdefault(own.section, {})[own.key] = own
        return found

    def values_of(self, section: str) -> dict[str, Any]:
        return {key: getattr(self, own.name) for key, own in self.sections()[section].items()}

    @classmethod
    def from_toml(cls, document: dict[str, Any], path: Path) -> Self:
        values: dict[str, Any] = {}
        sections = cls.sections()
        for section, table in document.items():
            if section not in sections or not isinstance(table, dict):
                raise InputError(
                    f"{path.name} has no use for {section!r}. {cls._hint(section, sections)}"
                )
            for key, value in table.items():
                if (own := sections[section].get(key)) is None:
                    hint = cls._hint(key, sections[section])
                    raise InputError(f"[{section}] in {path.name} has no key {key!r}. {hint}")
                if key == "key" and isinstance(value, str):
                    value = [value]
                if key.endswith("sheet") and type(value) is int:
                    value = str(value)
                accepted, described = _ACCEPTED[own.kind]
                if type(value) not in accepted:
                    raise InputError(f"{key} in {path.name} must be {described}; found {value!r}.")
                values[own.name] = path.parent / value if own.kind is Path else own.kind(value)
        for own in cls.options():
            if own.name not in values and own.default is dataclasses.MISSING:
                raise InputError(f"[{own.section}] in {path.name} lacks the key {own.key!r}.")
            if own.unwritten is not None and values.get(own.name, []) == []:
                values[own.name] = own.unwritten
        return cls(**values)

    def toml(self, folder: Path) -> str:
        """The study file for `folder`. Files within that folder are named so as to move with it."""
        document: dict[str, dict[str, Any]] = {}
        for own in self.options():
            if isinstance(value := getattr(self, own.name), Path):
                path, home = value.resolve(), folder.resolve()
                value = (path.relative_to(home) if path.is_relative_to(home) else path).as_posix()
            if value is not None and (value or own.default not in ([], {})):
                document.setdefault(own.section, {})[own.key] = value
        return f"# To repeat this run: almer run study.toml --out DIR\n\n{tomli_w.dumps(document)}"

    @classmethod
    def _hint(cls, key: str, known: dict[str, Any]) -> str:
        home = next((own.section for own in cls.options() if own.key == key), None)
        return f"That key belongs under [{home}]." if home else suggestion(key, known)
