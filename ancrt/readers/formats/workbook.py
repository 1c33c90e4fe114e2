"""Excel's .xlsx, through openpyxl. A sheet is read as the same table saved as text would be."""

import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_BYTES, MOST_TEXT_VALUES, reading, require_size
from ancrt.readers.formats.contents import Found, Source, picked_columns
from ancrt.readers.formats.header_values import header_values, stated_rate
from ancrt.readers.formats.lines import NUMERIC
from ancrt.readers.formats.numpy_files import NPZ_FORM
from ancrt.readers.formats.scope import HEAD_LINES, has_settings_beside
from ancrt.readers.formats.table import read_table

FORM = "an Excel workbook"
WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*(?:[eE][-+]?\d+)? ?[^\W\d]{1,3}")
FEWEST_SAMPLES = 8  # a column with fewer numbers, beside a far longer one, may hold settings

Sheet = list[list[str]]


def is_workbook(path: Path) -> bool:
    """For a file that begins as a zip archive does."""
    form = FORM if path.suffix.lower().startswith(".xls") else NPZ_FORM
    with reading(path, form), zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def read_workbook(source: Source) -> Found:
    """FILE, FILE:SHEET, FILE:COLUMN or FILE:SHEET:COLUMN."""
    sheets = _sheets(source.path)
    name, _, column = (source.pick or "").partition(":")
    chosen = [title for title in sheets if title.casefold() == name.casefold()]
    unread = []
    if not chosen:
        counts = {
            title: sum(sum(map(_is_number, row)) for row in rows) for title, rows in sheets.items()
        }
        least = min(FEWEST_SAMPLES, max(counts.values(), default=0))
        chosen, column = [title for title in sheets if counts[title] >= least], source.pick or ""
        unread = [title for title in sheets if counts[title] and title not in chosen]
    if len(chosen) != 1:
        raise InputError(
            f"{source.path} has numbers on {len(chosen)} sheets: {', '.join(chosen)[:200]}. Pick "
            f"one with {source.path}:SHEET, or one of its columns with {source.path}:SHEET:2."
        )
    lines, remarks, notes = _as_text(source, sheets[chosen[0]])
    notes += [f"the few numbers on the sheet {title} are not used" for title in unread]
    contents = read_table(source, lines, remarks)
    channels = picked_columns(replace(source, pick=column or None), contents.labels)
    return replace(contents, notes=contents.notes + notes), channels


def _sheets(path: Path) -> dict[str, Sheet]:
    import openpyxl

    sheets: dict[str, Sheet] = {}
    with reading(path, FORM), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions that it skips
        unpacked = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        require_size(path, unpacked, MOST_TEXT_BYTES, "bytes when unpacked")
        cells = 0
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            sheets[sheet.title] = rows = []
            for row in sheet.iter_rows(values_only=True):
                require_size(
                    path, cells := cells + max(len(row), 1), MOST_TEXT_VALUES, "or more cells"
                )
                rows.append([_text(cell) for cell in row])
    return sheets


def _text(cell: Any) -> str:
    """A number gets an exponent, so that 1.234 cannot be taken to have a thousands separator."""
    if isinstance(cell, float) and "e" not in repr(cell):
        return f"{cell!r}e0"
    return "" if cell is None else " ".join(str(cell).split())


def _is_number(cell: str) -> bool:
    """Or a number with a unit typed beside it, which must be refused and not left out."""
    return bool(NUMERIC.fullmatch(cell) or WITH_UNIT.fullmatch(cell))


def _as_text(source: Source, rows: Sheet) -> tuple[list[str], list[str], list[str]]:
    """The table's lines, what stands beside it, and notes. Columns may differ in length."""
    numbers: dict[int, list[int]] = {}  # the rows in which each column has one
    for place, row in enumerate(rows):
        for column, cell in enumerate(row):
            if _is_number(cell):
                numbers.setdefault(column, []).append(place)
    longest = max(map(len, numbers.values()), default=0)
    small = longest < max(len(numbers), 2 * FEWEST_SAMPLES)  # or its signals are in rows
    if small or has_settings_beside(rows[:HEAD_LINES]):
        return ["\t".join(row) for row in rows], [], []
    ends = {
        column: places[-1]
        for column, places in sorted(numbers.items())
        if len(places) >= FEWEST_SAMPLES or _is_short_path(rows, column, places)
    }
    require_size(source, len(rows) * len(ends), MOST_TEXT_VALUES, "cells")
    lines, remarks, notes, last = [], [], list[str](), max(ends.values())
    for place, row in enumerate(rows):
        cells = [row[column] if column < len(row) else "" for column in ends]
        aside = "\t".join(cell for column, cell in enumerate(row) if cell and column not in ends)
        whole = "\t".join(filter(None, row))
        if not any(map(_is_number, cells)) or (aside and _is_setting(row)):
            remarks.append(whole)
            cells = [] if aside and any(map(_is_number, cells)) else cells
        elif aside:
            remarks.append(aside)
        for index, end in enumerate(ends.values()):
            if end < place <= last and any(cells) and not cells[index]:
                cells[index], notes = "0", ["its shorter columns are filled with zeros"]
        lines.append("\t".join(cells))
    if few := ", ".join(str(column + 1) for column in sorted(numbers) if column not in ends):
        notes.append(f"the few numbers in column {few:.40} are not taken as samples")
    first = min(numbers[column][0] for column in ends)
    headings = enumerate(rows[first - 1] if first else [])
    if bare := ", ".join(name for column, name in headings if name and column not in numbers):
        notes.append(f"the column headed {bare:.80} holds no numbers, and is not a channel")
    return lines, remarks, notes


def _is_short_path(rows: Sheet, column: int, places: list[int]) -> bool:
    """Numbers in a run, with no names to their left, as settings would have."""
    left = [rows[place][column - 1] for place in places if column]
    unnamed = all(not cell or _is_number(cell) for cell in left)
    return unnamed and len(places) == places[-1] - places[0] + 1 > 1


def _is_setting(row: list[str]) -> bool:
    """A name and its value, such as a rate, whose value falls in a column of samples."""
    name, line = next(filter(None, row)), "\t".join(filter(None, row))
    alone = sum(map(_is_number, row)) == 1
    return alone and not _is_number(name) and bool(stated_rate([line]) or header_values([line]))
