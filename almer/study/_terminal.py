"""What the terminal shows of a run."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from almer.report._families.comparison import Report
from almer.report._tariff import findings, tables
from almer.report._tariff.analysis import Analysis
from almer.report._text_tables import Grid


def announce(step: str) -> None:
    Console(stderr=True).print(Text(f"{step} ...", "dim"))


def summarise(analysis: Analysis, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for line in findings.models(analysis):
        console.print(line)
    _print_table(console, tables.headline(analysis))
    if analysis.truth is not None:
        console.print(findings.truth(analysis, analysis.truth))
        _print_table(console, tables.truth(analysis, analysis.truth))
    _close(console, findings.warnings(analysis), analysis.converged, out)


def summarise_families(report: Report, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    _print_table(console, report.ranking)
    for heading, text in report.findings.items():
        console.print(Text.assemble((f"{heading}: ", "bold"), text))
    _close(console, report.summary["warnings"], report.summary["converged"], out)


def _close(console: Console, warnings: list[str], converged: bool, out: Path) -> None:
    for warning in warnings:
        console.print(Text.assemble(("Warning: ", "bold yellow"), warning))
    state = "The sampler converged." if converged else "The sampler did NOT converge."
    console.print(f"\n{state} Report: {out / 'report.html'}", soft_wrap=True)


def _print_table(console: Console, grid: Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for i, name in enumerate(grid.header):
        table.add_column(name, justify="left" if i < grid.labels else "right", overflow="fold")
    for row in grid.rows:
        table.add_row(*row)
    console.print(table)
