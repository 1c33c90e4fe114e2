"""LabVIEW's .lvm measurement files: a header, and then segments that may each have their own."""

import re
from dataclasses import dataclass, field

import numpy as np

from ancrt.arrays import Array
from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_VALUES, require_size
from ancrt.readers.formats.contents import CUT_SHORT, Contents, Source
from ancrt.readers.formats.spectrum_files import frequency_response
from ancrt.readers.formats.time_axis import TimeAxis, interval_timing, read_time_axis

BEGINNING = re.compile(r"""[\s"]*+LabVIEW Measurement""", re.IGNORECASE)
SEPARATOR = re.compile(r"""^"?(?:Writer_Version|Separator|Channels)"? *([\t,;])""", re.M | re.I)
SAMPLE = re.compile(r"[-+.\d]|nan|inf", re.IGNORECASE)
SAVE_AGAIN = "Save it again from LabVIEW, with its headers."


@dataclass
class _Segments:
    header: dict[str, list[str]] = field(default_factory=dict)  # as it stood at the first sample
    rows: dict[int, list[str]] = field(default_factory=dict)  # by line number
    promised: float = 0  # samples of the first channel


def is_lvm(text: str) -> bool:
    return BEGINNING.match(text) is not None


def read_lvm(source: Source, text: str) -> Contents:
    """The channels that hold samples, with the segments end to end."""
    found = _segments(source, text)
    header, rows = found.header, found.rows
    if not rows or "x_value" not in header:
        raise InputError(f"{source} has no samples under an X_Value heading. {SAVE_AGAIN}")
    headings, first = ["X_Value", *header["x_value"]], next(iter(rows.values()))
    columns = [
        column
        for column, heading in enumerate(headings)
        if heading.lower() not in ("x_value", "comment")
        and any(row[column] for row in rows.values() if column < len(row))
    ]
    if not columns:
        raise InputError(f"{source} holds times but no samples. {SAVE_AGAIN}")
    require_size(source, len(rows) * len(columns), MOST_TEXT_VALUES, "numbers as text")

    def values_of(key: str) -> list[str]:
        cells = header.get(key, [])
        return [cells[column - 1] for column in columns if column <= len(cells)]

    if any("freq" in cell.lower() for cell in values_of("x_dimension")):
        raise frequency_response(source, "its X_Dimension is frequency")
    intervals = [cell for cell in values_of("delta_x") if cell]
    if len(set(intervals)) > 1:
        raise InputError(f"{source} has channels at different rates. Save each in its own file.")
    values, notes = _numbers(source, rows, columns), []
    if len({_float(cell) for cell in values_of("x0") if cell}) > 1:
        notes.append("its channels have different X0, and all take that of the first")
    timing = TimeAxis()
    if intervals:
        start = (values_of("x0") or ["0"])[0]
        timing = interval_timing(f"{source}: Delta_X", intervals[0], start, source.rate)
    if first[0] and len(rows) > 1 and _float(intervals[0] if intervals else "") != 1:
        times = _numbers(source, rows, [0])[:, 0]
        try:
            timing = read_time_axis(str(source), times, "s", timing.rate)
        except InputError:
            if timing.rate is None:
                raise
            notes.append("its times are uneven, so samples may be missing; Delta_X gives the rate")
    if len(rows) < found.promised:
        notes.append(CUT_SHORT)
    labels = [headings[column] for column in columns]
    return Contents(
        values.shape, lambda: values, timing.rate, timing.start, notes, True, labels=labels
    )


def _segments(source: Source, text: str) -> _Segments:
    separator = match[1] if (match := SEPARATOR.search(text[: 2**14])) else "\t"
    found, latest, part, special = _Segments(), dict[str, list[str]](), "header", False
    for number, line in enumerate(text.split("\n"), 1):
        cells = [cell.strip(' "\u00a0') for cell in line.replace("−", "-").split(separator)]
        key = cells[0].lower()
        if key.startswith("***") and "special" in key:
            special = "start" in key
        elif special or not any(cells):
            continue
        elif part == "samples" and (not key or SAMPLE.match(key)):
            found.header = found.header or dict(latest)
            found.rows[number] = cells
        else:
            if part == "samples" and not re.fullmatch(r"[a-z][a-z_ ]+", key):
                raise _bad_row(source, number, cells)
            latest[key], part = cells[1:], "samples" if key == "x_value" else "header"
            if key == "samples" and len(cells) > 1:
                found.promised += _float(cells[1]) or 0
            if (
                key in ("x_value", "delta_x")
                and found.header
                and found.header.get(key) != cells[1:]
            ):
                raise InputError(
                    f"{source}, line {number}: this segment has other channels or another rate "
                    "than the first. Save each in its own file."
                )
    if part == "header" and found.rows:
        raise InputError(
            f"{source}: what follows line {max(found.rows)} is neither samples nor a whole "
            "segment. Correct or remove it."
        )
    return found


def _float(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _numbers(source: Source, rows: dict[int, list[str]], columns: list[int]) -> Array:
    values = np.empty((len(rows), len(columns)))
    for index, (number, cells) in enumerate(rows.items()):
        try:
            values[index] = [float(cells[column].replace(",", ".")) for column in columns]
        except (IndexError, ValueError):
            raise _bad_row(source, number, cells) from None
    return values


def _bad_row(source: Source, number: int, cells: list[str]) -> InputError:
    return InputError(
        f"{source}, line {number}: {' '.join(cells).strip()[:60]!r} lacks a number for a channel. "
        "Correct it, or remove it if it is the last."
    )
