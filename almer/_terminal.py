"""What the terminal shows of a run."""

from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from almer.report import _findings, _tables
from almer.report._analysis import Analysis


def announce(step: str) -> None:
    Console(stderr=True).print(Text(f"{step} ...", "dim"))


def summarise(analysis: Analysis, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print()
    for line in _findings.models(analysis):
        console.print(line)
    _print_table(console, _tables.headline(analysis))
    if analysis.truth is not None:
        console.print(_findings.truth(analysis, analysis.truth))
        _print_table(console, _tables.truth(analysis, analysis.truth))
    for warning in _findings.warnings(analysis):
        console.print(Text.assemble(("Warning: ", "bold yellow"), warning))
    state = "The sampler converged." if analysis.converged else "The sampler did NOT converge."
    console.print(f"\n{state} Report: {out / 'report.html'}", soft_wrap=True)


def _print_table(console: Console, grid: _tables.Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD)
    for i, name in enumerate(grid.header):
        table.add_column(name, justify="left" if i < grid.labels else "right", overflow="fold")
    for row in grid.rows:
        table.add_row(*row)
    console.print(table)
