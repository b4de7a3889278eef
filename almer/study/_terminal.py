"""What the terminal shows of a run."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from almer.report._families.comparison import Report
from almer.report._tariff import concerns, findings, tables
from almer.report._tariff.analysis import Analysis
from almer.report._text_tables import Grid

_STATES = {
    ("nuts", True): "The sampler converged.",
    ("nuts", False): "The sampler did NOT converge.",
    ("laplace", True): "The fit is approximate, and passed its check.",
    ("laplace", False): "The fit is approximate, and FAILED a check.",
}


def summarise(analysis: Analysis, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for alarm in (alarms := concerns.alarms(analysis)):
        console.print(Text.assemble(("Warning: ", "bold red"), alarm, "\n"))
    console.print(findings.models(analysis)[0])
    _print_table(console, Grid(["", "", ""], [*map(list, tables.key_figures(analysis))], 3))
    if "net" in analysis.next_year:
        _print_table(console, tables.headline(analysis))
    if analysis.truth is not None:
        _print_table(console, tables.truth(analysis, analysis.truth))
    for heading, text in findings.findings(analysis).items():
        console.print(Text.assemble((f"{heading}: ", "bold"), text))
    state = _STATES[analysis.tariff.method, analysis.converged]
    state += " The first warning says why the results are not fit for use." * bool(alarms)
    _close(console, concerns.cautions(analysis), state, out)


def summarise_families(report: Report, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    _print_table(console, report.ranking)
    for heading, text in report.findings.items():
        console.print(Text.assemble((f"{heading}: ", "bold"), text))
    method = "laplace" if report.summary.get("approximate") else "nuts"
    _close(console, report.summary["warnings"], _STATES[method, report.summary["converged"]], out)


def _close(console: Console, warnings: list[str], state: str, out: Path) -> None:
    for warning in warnings:
        console.print(Text.assemble(("Warning: ", "bold yellow"), warning))
    console.print(f"\n{state} Report: {out / 'report.html'}", soft_wrap=True)


def _print_table(console: Console, grid: Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_header=any(grid.header))
    for i, name in enumerate(grid.header):
        table.add_column(name, justify="left" if i < grid.labels else "right", overflow="fold")
    for row in grid.rows:
        table.add_row(*row)
    console.print(table)
