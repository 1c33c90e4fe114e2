"""A comparison in the terminal: its progress, and its table."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext

from rich import box
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from ancrt.comparisons.comparison import CSV, JSON, Comparison, Row
from ancrt.comparisons.runner import ComparisonRunner
from ancrt.ui.outcome import report_command
from ancrt.ui.terminal import TerminalConsole
from ancrt.ui.text import change_in_words, counted, encodable, plain, write_line

HEADINGS = (
    "Controller",
    "Attenuation (dB)",
    "A-weighted (dB)",
    "Gap to limit (dB)",
    "Worst band (dB)",
    "To 10 dB (s)",
    "Loudest (dB)",
    "Cost (us/sample)",
)
TERSE_HEADINGS = (
    "Controller",
    "Atten.\ndB",
    "Atten.\ndB(A)",
    "Gap\ndB",
    "Band\ndB",
    "10 dB\ns",
    "Loudest\ndB",
    "Cost\nus",
)
ASCII_RULE = box.Box(str(box.SIMPLE_HEAD).replace("─", "-"), ascii=True)
PIPE_WIDTH = 200  # so that a log keeps each row on one line


def figure(value: float | None, form: str = ".1f", missing: str = "n/a") -> str:
    return missing if value is None else format(value, form)


def cells(row: Row) -> list[str]:
    """A row's text, under `HEADINGS`."""
    return [
        row.variant + (" *" if _remarks(row) else ""),
        figure(row.attenuation_db, "z.1f"),
        figure(row.attenuation_dba, "z.1f"),
        figure(row.long_gap_db, "z.1f"),
        figure(row.worst_rise_db, "+z.1f"),
        figure(row.seconds_to_10_db, missing="never"),
        figure(row.loudest_db, "+z.1f"),
        figure(row.microseconds_per_sample, ".2f"),
    ]


def _remarks(row: Row) -> list[str]:
    trips = counted(row.guard_trips, "guard trip") + "." if row.guard_trips else None
    return list(filter(None, [row.failure or trips, row.shortfall]))


def footnotes(rows: list[Row]) -> list[str]:
    return [f"* {row.variant}: {' '.join(_remarks(row))}" for row in rows if _remarks(row)]


def describe_limit(rows: list[Row]) -> str:
    limits = {
        row.long_limit_taps: row.long_limit_db for row in rows if row.long_limit_db is not None
    }
    parts = [f"{limit:z.1f} dB with {taps} taps" for taps, limit in limits.items()]
    return f"The best fixed filter removes {', '.join(parts)}." if parts else ""


def best_row(rows: list[Row]) -> Row | None:
    scored = [row for row in rows if row.attenuation_db is not None and not row.failure]
    return max(scored, key=lambda row: row.attenuation_db or 0.0, default=None)


def print_comparison(comparison: Comparison) -> None:
    console = TerminalConsole(width=None if sys.stdout.isatty() else PIPE_WIDTH)
    for noise, rows in comparison.by_noise().items():
        console.print()
        console.print(Text.assemble(_text(console, noise, "bold"), "  ", describe_limit(rows)))
        console.print(*_fitting_tables(console, rows))
        for line in footnotes(rows):
            console.print(_text(console, line), soft_wrap=not sys.stdout.isatty())
    write_line("")
    write_line(plain(f"Table    {comparison.folder / CSV} and {JSON}"))
    write_line(plain(f"Report   {report_command(comparison.folder)}"))


def _fitting_tables(console: Console, rows: list[Row]) -> list[Table]:
    """One table, made terse if need be. Failing that, the columns are shared among several."""
    columns = list(range(1, len(HEADINGS)))
    room = console.options.update_width(10 * PIPE_WIDTH)
    for count in range(1, len(columns) + 1):
        size = -(-len(columns) // count)
        shares = [columns[first : first + size] for first in range(0, len(columns), size)]
        for terse in (False, True):
            tables = [_table(console, rows, share, terse) for share in shares]
            if all(console.measure(one, options=room).minimum <= console.width for one in tables):
                return tables
    return tables


def _table(console: Console, rows: list[Row], columns: list[int], terse: bool) -> Table:
    headings = TERSE_HEADINGS if terse else [name.replace(" (", "\n(") for name in HEADINGS]
    rule = ASCII_RULE if console.options.ascii_only else box.SIMPLE_HEAD
    table = Table(box=rule, show_edge=False, pad_edge=False, padding=(0, 0, 0, 0 if terse else 1))
    table.add_column(headings[0], overflow="fold")
    for column in columns:
        words = [*headings[column].split("\n"), *(cells(row)[column] for row in rows)]
        table.add_column(headings[column], justify="right", width=max(map(len, words)))
    for row in rows:
        style = "red" if row.failure else "green" if row is best_row(rows) else ""
        table.add_row(*(_text(console, cells(row)[column], style) for column in (0, *columns)))
    return table


def _text(console: Console, words: str, style: str = "") -> Text:
    return Text(encodable(plain(words), console.encoding), style)


class _RunnerProgress(Progress):
    """Asks the runner how far it is whenever rich redraws."""

    def get_renderables(self) -> Iterable[RenderableType]:
        for task in self.tasks:
            self.update(task.id, completed=task.fields["runner"].runs_done)
        return super().get_renderables()


@contextmanager
def showing_progress(runner: ComparisonRunner) -> Iterator[Callable[[Row], None]]:
    """Yield the function to call with each finished row: a bar on a terminal, else a line each."""
    total, done = len(runner.jobs), []
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    on_terminal = sys.stdout.isatty()
    progress = _RunnerProgress(
        *columns, console=TerminalConsole(), transient=True, refresh_per_second=5
    )
    task = progress.add_task(f"0 of {counted(total, 'run')}", total=total, runner=runner)

    def finished(row: Row) -> None:
        done.append(row)
        progress.update(task, description=f"{len(done)} of {counted(total, 'run')}")
        if not on_terminal:
            result = change_in_words(None if row.attenuation_db is None else -row.attenuation_db)
            write_line(plain(f"{len(done)}/{total}  {row.noise}, {row.variant}: {result}"))

    with progress if on_terminal else nullcontext():
        yield finished
