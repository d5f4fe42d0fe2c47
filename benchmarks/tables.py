"""The tables that the benchmarks print."""

from rich import box
from rich.console import Console
from rich.table import Table


def print_table(title, headings, rows):
    table = Table(*headings, title=title, box=box.SIMPLE_HEAD, title_justify="left")
    for row in rows:
        table.add_row(*row)
    Console(width=120).print(table)
