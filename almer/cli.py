"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import inspect
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from almer._core.errors import InputError
from almer._core.text import counted
from almer._core.version import __version__
from almer.study._console import plain_errors, prepare_process
from almer.study._options import DECIMAL, ENCODING, SHEET, Option, Study, column, names_flag
from almer.study._settings import (
    EXPOSURE_UNIT,
    FREQUENCY_TREND,
    NO_RISK,
    QUICK,
    SEVERITY_TREND,
    ClustersSettings,
    CountsSettings,
    SizesSettings,
    TariffSettings,
    read_study,
)
from almer.study._steps import steps

if TYPE_CHECKING:
    from almer.report._tariff.analysis import Truth

__all__ = ["main"]

_NOT_CONVERGED = 3
_KEYWORD = inspect.Parameter.KEYWORD_ONLY

_app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the report and the results.")
]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _parameter(option: Option) -> inspect.Parameter:
    """A list is given as text with commas."""
    default = inspect.Parameter.empty if option.default is MISSING else option.default
    kind: Any = option.kind
    if kind is list:
        kind, default = str, "" if default == [] else default
    kind = Annotated[kind | None if default is None else kind, option.flag]
    return inspect.Parameter(option.name, _KEYWORD, default=default, annotation=kind)


def _add_command(kind: type[Study]) -> None:
    """The command of a job, with a flag for each of its options that declares one."""
    shared = {own.name for own in fields(Study)} - {"file"}
    options = [own for own in kind.options() if own.flag is not None]
    options.sort(key=lambda own: own.name in shared)

    def command(out: Path, **given: Any) -> None:
        given |= {own.name: _names(given[own.name]) for own in options if own.kind is list}
        with plain_errors():
            _finish(kind(**given), out)

    parameters = [*map(_parameter, options), inspect.Parameter("out", _KEYWORD, annotation=_Out)]
    parameters.sort(key=lambda own: own.default is not own.empty)
    # Typer reads the flags from the function's signature.
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {own.name: own.annotation for own in parameters}
    _app.command(kind.command, help=kind.__doc__)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"almer {__version__}")
        raise typer.Exit


@_app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Bayesian risk theory for non-life insurance. Try `almer demo` first.

    Files may be CSV or TSV (also gzipped), Parquet (also a folder), xlsx, xls, xlsb or ods.

    Exit status: 0 done; 2 bad input; 3 finished, but the sampler did not converge.
    """


@_app.command("demo")
def _demo(out: _Out = Path("almer-demo")) -> None:
    """Simulate a motor portfolio, analyse it, and show the truth beside the estimates."""
    with plain_errors():
        with steps():
            from almer.study._demo import prepare

            settings, truth, command = prepare(out)
        print(f"Wrote a simulated portfolio. Running:\n\n  {command}\n", flush=True)
        _finish(settings, out, truth)


_add_command(TariffSettings)


@_app.command("predict")
def _predict(
    fit: Annotated[Path, typer.Argument(help="The fit.nc that `almer tariff` wrote.")],
    file: Annotated[Path, typer.Argument(help="A file with the factors and the exposure.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    keep: Annotated[str, names_flag("Further columns to copy.")] = "",
    exposure_unit: Annotated[str | None, EXPOSURE_UNIT] = None,
    frequency_trend: Annotated[float | None, FREQUENCY_TREND] = None,
    severity_trend: Annotated[float | None, SEVERITY_TREND] = None,
    sheet: Annotated[str | None, SHEET] = None,
    decimal: Annotated[str | None, DECIMAL] = None,
    encoding: Annotated[str | None, ENCODING] = None,
) -> None:
    """Find the expected claims and amount of new rows, from a saved tariff."""
    trends = {"frequency_trend": frequency_trend, "severity_trend": severity_trend}
    with plain_errors(), steps():
        from almer.data._formats.source import Source
        from almer.study._prediction import carry_out

        source = Source(file, sheet, decimal, encoding)
        chosen = {name: value for name, value in trends.items() if value is not None}
        rows, converged = carry_out(fit, source, out, _names(keep), exposure_unit, chosen)
    print(f"Wrote {counted(rows, 'row')} to {out}")
    if not converged:
        raise typer.Exit(_NOT_CONVERGED)


for _kind in (CountsSettings, ClustersSettings, SizesSettings):
    _add_command(_kind)


@_app.command("run")
def _run(
    study: Annotated[Path, typer.Argument(help="A study file in TOML.")],
    out: _Out,
    quick: Annotated[bool, QUICK] = False,
    no_risk: Annotated[bool, NO_RISK] = False,
) -> None:
    """Do any of these jobs from a study file, which has every option."""
    with plain_errors():
        settings = read_study(study)
        if isinstance(settings, TariffSettings):
            quick, no_risk = quick or settings.quick, no_risk or settings.no_risk
            settings = replace(settings, quick=quick, no_risk=no_risk)
        elif quick or no_risk:
            raise InputError(f"--quick and --no-risk are for a tariff, and {study.name} has none.")
        _finish(settings, out)


@_app.command("backtest")
def _backtest(
    study: Annotated[Path, typer.Argument(help="The study file of a tariff, or of claim sizes.")],
    out: _Out,
    year: Annotated[str | None, column("the year or the date, if the study names none")] = None,
) -> None:
    """Fit up to each year, predict the next, and report where each outcome fell."""
    with plain_errors():
        settings: Any = read_study(study)
        if year is not None and hasattr(settings, "year"):
            settings = replace(settings, year=year)
        with steps() as announce:
            from almer.study import _backtest, _terminal

            report = _backtest.carry_out(settings, out, announce)
        _terminal.summarise_families(report, out)
    if not report.summary["converged"]:
        raise typer.Exit(_NOT_CONVERGED)


@_app.command("reproduce")
def _reproduce() -> None:
    """Recompute the tables of the five papers, and show them beside the printed ones."""
    with plain_errors():
        from almer import validation
        from almer.study import _reproduction

        table = validation.reproduce()
        _reproduction.show(table)
    if (table["verdict"] == "unexplained").any():
        raise typer.Exit(1)


def _finish(settings: Any, out: Path, truth: "Truth | None" = None) -> None:
    if isinstance(settings, TariffSettings):
        with steps() as announce:
            from almer.study import _tariff, _terminal

            analysis = _tariff.carry_out(settings, out, announce, truth)
        _terminal.summarise(analysis, out)
        converged = analysis.converged
    else:
        with steps() as announce:
            from almer.study import _families, _terminal

            report = _families.carry_out(settings, out, announce)
        _terminal.summarise_families(report, out)
        converged = report.summary["converged"]
    if not converged:
        raise typer.Exit(_NOT_CONVERGED)


def main() -> None:
    """Run the command line."""
    prepare_process()
    _app(prog_name="almer")
