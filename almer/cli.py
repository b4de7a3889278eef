"""The command line. Each command imports what it needs, so that `--help` answers at once."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from almer._core.text import counted
from almer._core.version import __version__
from almer.study._console import plain_errors, prepare_process

if TYPE_CHECKING:
    from almer.report._tariff.analysis import Truth
    from almer.study._settings import FamilySettings, TariffSettings

__all__ = ["main"]

_NOT_CONVERGED = 3

_app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_Out = Annotated[
    Path, typer.Option(metavar="DIR", help="The folder for the report and the results.")
]
_Decimal = Annotated[
    str | None, typer.Option(metavar="MARK", help="The decimal mark, where a file leaves it open.")
]
_Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, by name or number.")
]
_SizesSheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="The sheet of the individual claims.")
]
_Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="A text file's encoding, such as cp1250.")
]
_ExposureUnit = Annotated[
    str | None,
    typer.Option(metavar="UNIT", help="years, quarters, months, weeks, days, or other if no time."),
]
_Seed = Annotated[int, typer.Option(metavar="N", help="The seed of the sampler.")]
_Loading = Annotated[float, typer.Option(help="The premium's margin over expected claims.")]
_Families = Annotated[
    str, typer.Option(metavar="A,B", help="Fit only these families.", show_default=False)
]
_OpenLast = Annotated[
    bool, typer.Option("--open-last", help='The largest count means "or more". Or write it as 4+.')
]


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _column(text: str) -> typer.models.OptionInfo:
    return typer.Option(metavar="COL", help=f"The column that holds {text}.")  # type: ignore[no-any-return]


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
        from almer.study._demo import prepare

        settings, truth, command = prepare(out)
        print(f"Wrote a simulated portfolio. Running:\n\n  {command}\n", flush=True)
        _finish(settings, out, truth)


@_app.command("tariff")
def _tariff(
    file: Annotated[Path, typer.Argument(help="A file with a row for each policy or cell.")],
    exposure: Annotated[str, _column("the time insured")],
    factors: Annotated[
        str, typer.Option(metavar="A,B,C", help="The columns of the rating factors.")
    ],
    out: _Out,
    claims: Annotated[str | None, _column("the number of claims")] = None,
    amount: Annotated[str | None, _column("the total of a row's claims")] = None,
    year: Annotated[str | None, _column("the year, for a trend and yearly variation")] = None,
    exposure_unit: _ExposureUnit = None,
    units: Annotated[str | None, _column("the number of independent risks in a row")] = None,
    pooled: Annotated[
        str, typer.Option(metavar="A,B", help="Pool these factors' levels.", show_default=False)
    ] = "",
    frequency: Annotated[
        str, typer.Option(metavar="FAMILY", help="auto, poisson or negative_binomial.")
    ] = "auto",
    severity: Annotated[
        str, typer.Option(metavar="FAMILY", help="auto, gamma or quasi_gamma.")
    ] = "auto",
    sizes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A file of individual claims, for the curve."),
    ] = None,
    size_column: Annotated[str | None, _column("the individual claims")] = None,
    sizes_sheet: _SizesSheet = None,
    key: Annotated[
        str,
        typer.Option(
            metavar="COL", help="Join the claims to the policies by this.", show_default=False
        ),
    ] = "",
    retention: Annotated[
        float | None,
        typer.Option(metavar="M", help="Also give figures net of this retention per claim."),
    ] = None,
    loading: _Loading = 0.1,
    reinsurer_loading: Annotated[
        float | None, typer.Option(help="The reinsurer's margin over expected ceded claims.")
    ] = None,
    reserve: Annotated[
        float | None,
        typer.Option(metavar="U", help="Also give this reserve's ruin, and the loading it needs."),
    ] = None,
    sheet: _Sheet = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    seed: _Seed = 1,
) -> None:
    """Fit a tariff to a portfolio, and report on next year's claims and on ruin."""
    with plain_errors():
        from almer.study._settings import TariffSettings

        settings = TariffSettings(
            file=file,
            exposure=exposure,
            claims=claims,
            factors=_names(factors),
            amount=amount,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            frequency=frequency,
            severity=severity,
            year=year,
            exposure_unit=exposure_unit,
            units=units,
            pooled=_names(pooled),
            key=_names(key),
            sizes=sizes,
            size_column=size_column,
            sizes_sheet=sizes_sheet,
            retention=retention,
            loading=loading,
            reinsurer_loading=reinsurer_loading,
            reserve=reserve,
            seed=seed,
        )
        _finish(settings, out)


@_app.command("predict")
def _predict(
    fit: Annotated[Path, typer.Argument(help="The fit.nc that `almer tariff` wrote.")],
    file: Annotated[Path, typer.Argument(help="A file with the factors and the exposure.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    keep: Annotated[
        str, typer.Option(metavar="A,B", help="Further columns to copy.", show_default=False)
    ] = "",
    exposure_unit: _ExposureUnit = None,
    sheet: _Sheet = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
) -> None:
    """Find the expected claims and amount of new rows, from a saved tariff."""
    with plain_errors():
        from almer.data._formats.source import Source
        from almer.study._prediction import carry_out

        source = Source(file, sheet, decimal, encoding)
        rows, converged = carry_out(fit, source, out, _names(keep), exposure_unit)
    print(f"Wrote {counted(rows, 'row')} to {out}")
    if not converged:
        raise typer.Exit(_NOT_CONVERGED)


@_app.command("counts")
def _counts(
    file: Annotated[Path, typer.Argument(help="A file of policies, or an accumulation table.")],
    claims: Annotated[str, _column("the number of claims")],
    out: _Out,
    policies: Annotated[str | None, _column("the number of policies in a row")] = None,
    exposure: Annotated[str | None, _column("each policy's time insured")] = None,
    exposure_unit: _ExposureUnit = None,
    open_last: _OpenLast = False,
    families: _Families = "",
    components: Annotated[
        int | None, typer.Option(metavar="N", help="The classes of the mixtures, from 2 to 4.")
    ] = None,
    sheet: _Sheet = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    seed: _Seed = 1,
) -> None:
    """Find how much the policies' risks differ: fit laws of claim numbers, and compare them."""
    with plain_errors():
        from almer.study._settings import CountsSettings

        chosen = _names(families)
        settings = CountsSettings(
            file,
            claims,
            policies,
            exposure,
            components,
            open_last,
            chosen,
            exposure_unit,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            seed=seed,
        )
        _finish(settings, out)


@_app.command("clusters")
def _clusters(
    file: Annotated[Path, typer.Argument(help="A file of events, or a table of their sizes.")],
    claims: Annotated[str, _column("an event's number of claims")],
    out: _Out,
    events: Annotated[str | None, _column("the number of events in a row")] = None,
    by: Annotated[
        str,
        typer.Option(
            metavar="A,B", help="Test for differences by each of these columns.", show_default=False
        ),
    ] = "",
    open_last: _OpenLast = False,
    families: _Families = "",
    yearly_events: Annotated[
        float | None,
        typer.Option(metavar="N", help="The events expected in a year; by default the file's."),
    ] = None,
    sizes: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A file of individual claims, for the curve."),
    ] = None,
    size_column: Annotated[str | None, _column("the individual claims")] = None,
    sizes_sheet: _SizesSheet = None,
    loading: _Loading = 0.1,
    sheet: _Sheet = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    seed: _Seed = 1,
) -> None:
    """Fit laws for the claims that one event causes, and find what ignoring them would cost."""
    with plain_errors():
        from almer.study._settings import ClustersSettings

        settings = ClustersSettings(
            file=file,
            claims=claims,
            events=events,
            by=_names(by),
            open_last=open_last,
            families=_names(families),
            yearly_events=yearly_events,
            sizes=sizes,
            size_column=size_column,
            sizes_sheet=sizes_sheet,
            loading=loading,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            seed=seed,
        )
        _finish(settings, out)


@_app.command("sizes")
def _sizes(
    file: Annotated[Path, typer.Argument(help="A file of claims, or of amount classes.")],
    amount: Annotated[str, _column("a claim's amount, or a class's lower bound")],
    out: _Out,
    claims: Annotated[str | None, _column("the number of claims in a class")] = None,
    threshold: Annotated[
        float | None, typer.Option(metavar="X", help="Claims below this went unrecorded.")
    ] = None,
    limit: Annotated[
        float | None, typer.Option(metavar="X", help="Claims are censored at this amount.")
    ] = None,
    families: _Families = "",
    components: Annotated[
        int | None, typer.Option(metavar="N", help="The terms of the mixtures, from 1 to 5.")
    ] = None,
    splice_at: Annotated[
        float | None, typer.Option(metavar="X", help="Where the spliced curve's tail begins.")
    ] = None,
    sheet: _Sheet = None,
    decimal: _Decimal = None,
    encoding: _Encoding = None,
    seed: _Seed = 1,
) -> None:
    """Fit claims curves, compare them, and show how the choice changes the tail."""
    with plain_errors():
        from almer.study._settings import SizesSettings

        settings = SizesSettings(
            file=file,
            amount=amount,
            claims=claims,
            threshold=threshold,
            limit=limit,
            components=components,
            splice_at=splice_at,
            families=_names(families),
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            seed=seed,
        )
        _finish(settings, out)


@_app.command("run")
def _run(study: Annotated[Path, typer.Argument(help="A study file in TOML.")], out: _Out) -> None:
    """Do any of these jobs from a study file, which has every option."""
    with plain_errors():
        from almer.study._settings import read_study

        _finish(read_study(study), out)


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


def _finish(
    settings: "TariffSettings | FamilySettings",
    out: Path,
    truth: "Truth | None" = None,
) -> None:
    from almer.study import _families, _terminal
    from almer.study import _tariff as _tariff_study
    from almer.study._settings import TariffSettings

    if isinstance(settings, TariffSettings):
        analysis = _tariff_study.carry_out(settings, out, _terminal.announce, truth)
        _terminal.summarise(analysis, out)
        converged = analysis.converged
    else:
        report = _families.carry_out(settings, out, _terminal.announce)
        _terminal.summarise_families(report, out)
        converged = report.summary["converged"]
    if not converged:
        raise typer.Exit(_NOT_CONVERGED)


def main() -> None:
    """Run the command line."""
    prepare_process()
    _app(prog_name="almer")
