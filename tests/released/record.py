"""What a release shows its users, as plain data.

To record a release, put study files and their inputs in a folder of its name beside this file,
and run `python -m tests.released.record NAME` at its commit. That replaces each study by the file
which the release writes for it, and adds `surface.json`. After that the folder never changes.
"""

import ast
import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
import textwrap
import tomllib
from pathlib import Path

import openpyxl
import pandas as pd
import typer
from typer.testing import CliRunner

import almer
from almer import cli
from almer.study._options import Study

PACKAGES = ("data", "inference", "laws", "models", "report", "risk", "study", "validation", "cli")
# The figures of a summary that follow from the study and its data, whatever the sampler does.
MEANING = (
    *("seed", "rows_read", "rows_used", "read", "used", "claims_file", "policies", "events"),
    *("claims", "frequency.family", "severity.family", "aggregate.unit", "ruin.loading"),
    *("aggregate_net.retention", "retention_study.reinsurer_loading", "holdout.frequency.actual"),
)


def described(value):
    """The parameters of a function or a method. Of anything else, only that it is there."""
    if not (inspect.isfunction(value) or inspect.ismethod(value)):
        return "attribute"
    return [
        f"{p.kind.name.lower()} {p.name}" + f"={p.default!r}" * (p.default is not p.empty)
        for p in inspect.signature(value).parameters.values()
    ]


def attributes(kind):
    """The public attributes that the class declares, or that its methods set."""
    found = set(inspect.get_annotations(kind))
    if kind.__module__ != "almer":  # The errors have none, and their source is not in that file.
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and getattr(node.value, "id", None) == "self":
                found.add(node.attr)
    return {name for name in found if name[0] != "_"}


def members(kind):
    own = [base for base in kind.__mro__ if base.__module__.split(".")[0] == "almer"]
    found = {name: "attribute" for base in own for name in attributes(base)}
    for name in {name for base in own for name in vars(base)}:
        value = getattr(kind, name)
        if name[0] != "_" or (name in ("__init__", "__call__", "__add__") and callable(value)):
            found[name] = described(value)
    return found


def python():
    found = {}
    for module in (almer, *(importlib.import_module(f"almer.{name}") for name in PACKAGES)):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            found[path] = described(value)
            if inspect.isclass(value):
                bases = (base.__name__ for base in value.__mro__[1:])
                found |= {f"{path} is a {base}": True for base in bases if is_public(base)}
                found |= {f"{path}.{key}": own for key, own in members(value).items()}
    return found


def is_public(name):
    names = (*almer.__all__, "ValueError", "UserWarning", "tuple")
    return name in names or any(name in getattr(almer, own).__all__ for own in PACKAGES)


def commands():
    root, found = typer.main.get_command(cli._app), {}
    for name, command in {"": root, **root.commands}.items():
        arguments = (p for p in command.params if p.param_type_name == "argument")
        places = {p.name: f"argument {i}" for i, p in enumerate(arguments, 1)}
        found[f"almer {name}".strip()] = [
            f"keyword_only {places.get(p.name, flag)}{' (switch)' * getattr(p, 'is_flag', False)}"
            + f"={p.default}" * (not p.required)
            for p in command.params
            for flag in p.opts
        ]
    return found


def study_keys():
    found = {}
    for kind in Study.__subclasses__():
        for section, options in kind.sections().items():
            found[f"{kind.section} study [{section}]"] = [
                f"keyword_only {key} ({own.kind.__name__})"
                + f"={own.default!r}" * (own.default is not dataclasses.MISSING)
                for key, own in options.items()
            ]
    return found


def interface():
    return python() | commands() | study_keys()


def leaves(value, path=""):
    """The values by their keys, joined with points. The rows of a table share theirs."""
    if isinstance(value, dict):
        for key, own in value.items():
            yield from leaves(own, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for own in value:
            yield from leaves(own, f"{path}[]")
    else:
        yield path, value


def outputs(folder, name):
    """Run a study into its own folder, and describe all that it writes."""
    before = set(folder.iterdir())
    summary = almer.study.run(folder / f"{name}.toml", folder)
    assert summary == json.loads((folder / "summary.json").read_text("utf-8"))
    if "predict" in (study := tomllib.loads((folder / "study.toml").read_text("utf-8"))):
        fit, rows, out = (str(folder / own) for own in ("fit.nc", "new.csv", "priced.csv"))
        CliRunner().invoke(cli._app, ["predict", fit, rows, "--out", out], catch_exceptions=False)
    found = {f"study.toml {key}": json.dumps(value) for key, value in leaves(study)}
    for key, value in leaves(summary):
        fixed = any(f"{key}.".startswith(f"{own}.") for own in MEANING)
        rounded = float(f"{value:.10g}") if isinstance(value, float) else value
        found[f"summary.json {key}"] = rounded if fixed else True
    for file in set(folder.iterdir()) - before:
        found[file.name] = True
        if file.suffix == ".csv":
            table = pd.read_csv(file, dtype=str, keep_default_na=False)
            found |= {f"{file.name} column {i}": own for i, own in enumerate(table, 1)}
            if file.name == "relativities.csv":
                found[f"{file.name} levels"] = " | ".join(table["level"])
        if file.suffix == ".xlsx":
            book = openpyxl.load_workbook(file)
            found |= {f"{file.name} sheet {title}": True for title in book.sheetnames}
            found |= {f"{file.name} {cell.coordinate}": cell.value for cell in book.active[1]}
    return found


def breaks(released, now):
    """What a program written for the release could stumble over."""
    found = []
    for name, then in released.items():
        if name not in now:
            found.append(f"{name} is gone")
        elif isinstance(then, list) and isinstance(now[name], list):
            found += [f"{name}: {fault}" for fault in _parameter_breaks(then, now[name])]
        elif then != now[name]:
            found.append(f"{name} was {then!r}, and is {now[name]!r}")
    return found


def _parameter_breaks(then, now):
    """A parameter may gain a default, and new ones need one. Positions have to stay."""
    before, after = ({own.partition("=")[0]: own for own in listed} for listed in (then, now))
    for place, (name, own) in enumerate(before.items()):
        if name not in after or ("=" in own and own != after[name]):
            yield f"{own} is now {after.get(name, 'gone')}"
        elif name.startswith("positional") and list(after).index(name) != place:
            yield f"{name} has moved"
    for name, own in after.items():
        if name not in before and "=" not in own and not name.startswith("var_"):
            yield f"{name} is new, and required"


def record(home):
    surface = {"interface": interface(), "outputs": {}}
    for study in sorted(home.glob("*.toml")):
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(shutil.copytree(home, Path(scratch) / "study"))
            surface["outputs"][study.stem] = outputs(folder, study.stem)
            shutil.copyfile(folder / "study.toml", study)
    text = json.dumps(surface, indent=0, sort_keys=True, ensure_ascii=False)
    (home / "surface.json").write_text(f"{text}\n", "utf-8")


if __name__ == "__main__":
    record(Path(__file__).parent / sys.argv[1])
