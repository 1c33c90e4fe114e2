"""Oscilloscopes' CSV files that are more than a table under a header.

Tektronix and LeCroy put settings in three columns to the left of the first rows of samples. Rigol
numbers the rows, and gives their start and their interval in the header.
"""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from ancrt.errors import InputError
from ancrt.readers.formats.contents import Source
from ancrt.readers.formats.lines import NUMERIC
from ancrt.readers.formats.time_axis import TimeAxis, interval_timing

HEAD_LINES = 40
SETTING_COLUMNS = 3  # a name, its value and its unit
FIRST_SETTING = re.compile(r"""record\slength"? *+([,;\t])""", re.IGNORECASE)
INTERVAL_HEADING = re.compile(r"""start"? *+([,;\t])[ "]*+increment""", re.IGNORECASE)
NUMBER = r"([-+]?\d[\d.]*(?:,\d+(?=e))?(?:e[-+]?\d+)?)"
INTERVAL_IN_WORDS = re.compile(rf"\bt0\s*=\s*{NUMBER}\W*s?\W*tInc\s*=\s*{NUMBER}", re.IGNORECASE)


@dataclass(frozen=True)
class ScopeTable:
    lines: list[str]  # with the settings taken out, and under their old numbers
    settings: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    timing: TimeAxis = field(default_factory=TimeAxis)
    promised: float = 0  # samples


def scope_table(source: Source, lines: list[str]) -> ScopeTable:
    """The lines of any other file come back as they are."""
    for place, line in enumerate(line[:2000] for line in lines[:HEAD_LINES]):
        if (match := FIRST_SETTING.search(line)) and _blocks(_cells(line, match[1])):
            return _without_settings(source, lines, place, match[1])
        if match := INTERVAL_HEADING.search(line):
            return _numbered(source, lines, place, match[1])
        if match := INTERVAL_IN_WORDS.search(line):
            timing = interval_timing(f"{source}: tInc", match[2], match[1], source.rate)
            labels = re.findall(r"[^,;\t\"]+", line[: match.start()].strip())
            table = [*lines[:place], "", *lines[place + 1 :]]
            return ScopeTable(table, labels=labels, timing=timing)
    return ScopeTable(lines)


def has_settings_beside(rows: Iterable[list[str]]) -> bool:
    return any(map(_blocks, rows))


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line[: 2**16]], delimiter=separator)) if '"' in line else None
    return [cell.strip() for cell in cells or line.split(separator)]


def _blocks(cells: list[str]) -> list[int]:
    """The column at which each channel's settings begin. Its times and samples follow them."""
    return [
        column
        for column, cell in enumerate(cells[: -SETTING_COLUMNS - 1])
        if cell.lower().split() == ["record", "length"] and cells[column + SETTING_COLUMNS]
    ]


def _without_settings(source: Source, lines: list[str], first: int, separator: str) -> ScopeTable:
    top = _cells(lines[first], separator)
    blocks, table, settings = _blocks(top), lines[:first], []
    ends = [*blocks[1:], len(top)]
    columns = [
        column
        for block, end in zip(blocks, ends, strict=True)
        for column in range(block + SETTING_COLUMNS, end)
        if NUMERIC.fullmatch(top[column].replace("−", "-")) or column < block + SETTING_COLUMNS + 2
    ]
    for number, line in enumerate(lines[first:], first + 1):
        cells = _cells(line, separator)
        samples = [cells[column] if column < len(cells) else "" for column in columns]
        if len(cells) > 1 and cells[blocks[0] : blocks[0] + 1] != [""]:
            settings.append("\t".join(cells[blocks[0] : blocks[0] + 2]))
        if any(samples) and not all(samples):
            raise InputError(f"{source}, line {number}: a time or a sample is missing. Restore it.")
        # A line with neither is left for the table's reader to judge.
        table.append("\t".join(samples) if any(samples) else line)
    times = {block + SETTING_COLUMNS for block in blocks}
    labels = ["time (s)" if column in times else "" for column in columns]
    count = top[blocks[0] + 1].replace(",", ".")
    promised = float(count) if re.fullmatch(r"\d+\.?\d*([eE]\+?\d+)?", count) else 0
    return ScopeTable(table, settings, labels, promised=promised)


def _numbered(source: Source, lines: list[str], place: int, separator: str) -> ScopeTable:
    names = _cells(lines[place], separator)
    below = next((line for line in lines[place + 1 :] if re.search(r"\w", line)), "")
    values, lower = _cells(below.replace("−", "-"), separator), [name.lower() for name in names]
    if "start" not in lower or (column := lower.index("start")) < 2 or NUMERIC.fullmatch(below):
        return ScopeTable(lines)
    start, interval, *_ = [*values[column:], "", ""]
    timing = interval_timing(f"{source}: its Increment", interval, start, source.rate)
    table = ["" if line is below else line for line in lines]
    return ScopeTable(table, labels=["index", *names[1:column]], timing=timing)
