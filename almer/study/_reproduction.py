"""What `almer reproduce` prints."""

from decimal import Decimal

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from almer._core.text import listed

_STYLES = {"erratum": "yellow", "unexplained": "bold red"}
_WORDS = {
    "agrees": "agree",
    "last digit": "differ by a unit in the last digit",
    "erratum": "are errata",
    "unexplained": "are unexplained",
}


def show(figures: pd.DataFrame) -> None:
    """A table for each of the papers' tables, then the errata by number, and the count."""
    console = Console(markup=False, highlight=False, emoji=False)
    errata = figures[figures["cause"] != ""].groupby("cause", sort=False)
    numbers = {cause: number for number, (cause, _) in enumerate(errata, 1)}
    for paper, tables in figures.groupby("paper", sort=False):
        console.print(f"\n{paper}", style="bold")
        for title, rows in tables.groupby("table", sort=False):
            table = Table(box=box.SIMPLE_HEAD, show_edge=False)
            table.add_column(title, min_width=41)
            for name in ("printed", "ours"):
                table.add_column(name, justify="right", min_width=8)
            table.add_column("verdict", min_width=11)
            for row in rows.itertuples():
                printed = Decimal(row.printed)
                decimals = max(-int(printed.as_tuple().exponent), 0) + 1
                # Ours has a digit more than the paper's, and at least three.
                ours = f"{row.ours:.{max(decimals, 2 - Decimal(row.ours).adjusted())}f}"
                verdict = f"{row.verdict} {numbers.get(row.cause, '')}"
                table.add_row(
                    row.item, f"{printed:f}", ours, verdict, style=_STYLES.get(row.verdict)
                )
            console.print("", table)
    console.print("\nErrata", style="bold")
    for cause, rows in errata:
        author = rows["paper"].iloc[0].split(",")[0]
        console.print(
            f"{numbers[cause]}. {author}, {listed(list(rows['table'].unique()))}: {cause}"
        )
    counts = figures["verdict"].value_counts()
    tally = listed([f"{counts.get(verdict, 0)} {words}" for verdict, words in _WORDS.items()])
    console.print(f"\nOf {len(figures)} figures, {tally}.")
