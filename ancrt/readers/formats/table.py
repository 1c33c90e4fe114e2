"""Text and CSV: which columns are samples, which is time, and what the header says."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_CHANNELS, MOST_REFERENCES
from ancrt.readers.formats.contents import CUT_SHORT, Contents, Source
from ancrt.readers.formats.grid import read_grid
from ancrt.readers.formats.header_values import STATED_RATE, header_values, stated_rate
from ancrt.readers.formats.lines import COMMENT, Rows
from ancrt.readers.formats.scope import scope_table
from ancrt.readers.formats.spectrum_files import frequency_response, looks_like_a_spectrum
from ancrt.readers.formats.time_axis import (
    USUAL_RATES,
    TimeAxis,
    agreed_rate,
    has_word,
    seconds_in,
)
from ancrt.readers.formats.time_columns import TIME_WORDS, column_timing, time_columns

MOST_SIGNALS = MOST_REFERENCES + MOST_CHANNELS + 1  # as rows: references, microphones and time
PREFIXED_UNIT = re.compile(r"[(\[_ ]([kmµμu]?)(V|Pa)\b")
DECIBEL_RANGE = (-400.0, -6.0)  # where the typical sample of a decibel export lies


def read_table(source: Source, lines: list[str], remarks: Sequence[str] = ()) -> Contents:
    """`remarks` are what stands beside the table in a spreadsheet."""
    _refuse_by_header(source, lines)
    scope = scope_table(source, lines)
    grid, rows = read_grid(source, scope.lines)
    columns, labels = _orient(grid, rows)
    labels = scope.labels if len(scope.labels) == len(labels) else labels
    _refuse_by_labels(source, labels)
    _refuse_spectrum(source, rows.prose, columns, labels)
    prose = [*rows.prose, *remarks, *scope.settings]
    notes = rows.notes + [CUT_SHORT] * (len(columns) < scope.promised)
    rate, times = stated_rate(prose), time_columns(source, columns, labels, notes)
    timing = column_timing(source, columns, labels, times, rate or source.rate, notes)
    if scope.timing.rate and not timing.rate:
        timing = TimeAxis(scope.timing.rate, scope.timing.start + timing.start)
    values = np.delete(columns, times, axis=1)
    _refuse_by_values(source, values)
    rate = agreed_rate(source, rate, timing.rate)
    names = [label.strip() for index, label in enumerate(labels) if index not in times]
    notes += _mixed_units(names) + _heading_with_samples(rows, grid.shape[1])
    contents = Contents(values.shape, lambda: values, rate, timing.start, notes, True)
    return replace(contents, labels=names, beside=lambda: header_values(prose))


def _mixed_units(labels: list[str]) -> list[str]:
    units = {match.groups() for label in labels if (match := PREFIXED_UNIT.search(label))}
    if len(units) == len({unit for _, unit in units}):
        return []
    named = " and ".join(sorted(map("".join, units)))
    return [f"its columns are in {named}, and are not converted to one unit"]


def _heading_with_samples(rows: Rows, width: int) -> list[str]:
    """A first row in which one cell was overwritten with a word looks like a heading."""
    line = rows.prose[-1] if rows.prose and not rows.labels else ""
    if COMMENT.match(line) or stated_rate([line]) or header_values([line]):
        return []
    cells = [cell.strip() for cell in _header_cells(line, width)]
    if not any(re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", cell, re.I) for cell in cells):
        return []
    return [f"{line.strip()[:40]!r} is taken as its heading, not as a row of samples"]


def _orient(grid: Array, rows: Rows) -> tuple[Array, list[str]]:
    """The grid with time running down it, and a label for each column."""
    height, width = grid.shape
    if rows.labels or (height < width and height <= MOST_SIGNALS):
        return grid.T, rows.labels or [""] * height
    *_, above, last = [[""] * width] * 2 + [_header_cells(line, width) for line in rows.prose[-2:]]
    if has_word(above[0], TIME_WORDS) and not has_word(last[0], TIME_WORDS):
        return grid, [f"{name} {unit}" for name, unit in zip(above, last, strict=True)]
    return grid, last


def _header_cells(line: str, width: int) -> list[str]:
    line = line.lstrip("#%*/! ").rstrip(",;\t ").replace('"', "")
    for separator in (r"\t", ";", r"\|", ",", r"\s{2,}", r"\s+(?![(\[])"):
        cells = re.split(separator, line)
        while len(cells) > width and not cells[0].strip():
            cells.pop(0)
        if len(cells) == width and not STATED_RATE.search(line):
            return cells
    return [""] * width


def _refuse_by_header(source: Source, lines: list[str]) -> None:
    """The words are those of Audacity's sample export."""
    head = "\n".join(line[:200] for line in lines[:100])
    if "on dB scale" in head or "[-inf]" in head:
        raise _decibels(source)
    if re.search(r"channels on alternate lines|left channel first then right", head, re.IGNORECASE):
        raise InputError(
            f"{source} has both channels in one column. Export it again with them on the same line."
        )


def _refuse_by_labels(source: Source, labels: list[str]) -> None:
    names = [label for label in labels if not re.search(r"\d\s*(dB|k?Hz)", label)]  # not "at 80 dB"
    if len(names) > 1 and has_word(names[0], r"freq\w*|k?hz"):
        raise frequency_response(source, f"{names[0]!r:.40}")
    if any(has_word(name, "db(fs|v|u|spl)?") for name in names):
        raise _decibels(source)


def _refuse_spectrum(source: Source, prose: list[str], columns: Array, labels: list[str]) -> None:
    if has_word(labels[0], TIME_WORDS) or seconds_in(labels[0]):
        return
    headed = r"\W*(freq\w*|hz)\b[^=:\d]*\b(db|spl|mag\w*|phase|re(al)?)\b"
    if columns.shape[1] > 1 and any(re.match(headed, line, re.IGNORECASE) for line in prose[-5:]):
        raise frequency_response(source, "its first column is headed so")
    if looks_like_a_spectrum(columns):
        raise frequency_response(source, "its columns look like hertz and decibels")


def _refuse_by_values(source: Source, values: Array) -> None:
    if np.mean(values < 0) > 0.95 and DECIBEL_RANGE[0] < np.median(values) < DECIBEL_RANGE[1]:
        raise _decibels(source)
    first, rest = values[0, 0], np.abs(values[1:]).max(initial=0)
    if (first == len(values) - 1 or first in USUAL_RATES) and 0 < 10 * rest < first:
        raise InputError(
            f"{source} begins with {first:g}, which looks like a count or a rate and not a sample. "
            "Start that line with #, or put a label before it, as in 'fs = 16000'."
        )


def _decibels(source: Source) -> InputError:
    return InputError(
        f"{source} holds levels in dB, which have lost the samples' sign. "
        "Export it again on a linear scale."
    )
