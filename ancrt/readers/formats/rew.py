"""Room EQ Wizard's "impulse response as text"."""

import re

from ancrt.errors import InputError
from ancrt.readers.formats.contents import Contents, Source
from ancrt.readers.formats.grid import read_grid

HEADER_LINES = 100  # REW writes about 16
FIELD = re.compile(r"\s*(\S+?)\s*//\s*(.+?)[\s,;]*")
INTERVAL, START = "Sample interval (seconds)", "Start time (seconds)"
LENGTH, PEAK = "Response length", "Peak value before normalisation"
EXPORT_AGAIN = "Export it again from REW, with its headers."


def is_rew(lines: list[str]) -> bool:
    marks = r"impulse response data saved by REW|//\s*(sample interval|start time|peak index)"
    return any(re.search(marks, line[:200], re.IGNORECASE) for line in lines[:HEADER_LINES])


def read_rew(source: Source, lines: list[str]) -> Contents:
    """The samples at their measured gain, with the place of time zero."""
    fields, prose, count = _header(lines)
    if re.search(r"\bIR is (the )?min(imum)?.phase", prose, re.IGNORECASE):
        raise InputError(
            f"{source} is a minimum-phase export, which has lost the path's delay. "
            "Export it again from REW without the minimum-phase option."
        )
    interval, start, length = (_field(source, fields, key) for key in (INTERVAL, START, LENGTH))
    values, _ = read_grid(source, [""] * count + lines[count:])
    if values.shape != (length, 1):
        raise InputError(
            f"{source} promises {length:g} samples and holds {values.size}, so it is cut short "
            f"or damaged. {EXPORT_AGAIN}"
        )
    notes = []
    if re.search(r"\bIR is normali[sz]ed", prose, re.IGNORECASE):
        values = values * _field(source, fields, PEAK)
        notes.append("REW's normalisation is undone")
    if re.search(r"window has been applied", prose, re.IGNORECASE):
        notes.append("REW applied its window, which may have cut the response")
    return Contents(values.shape, lambda: values, 1 / interval, start / interval, notes, True)


def _header(lines: list[str]) -> tuple[dict[str, str], str, int]:
    """The `NUMBER // LABEL` fields, the notes among them, and how many lines they take."""
    fields, count = {}, 0
    head = [line[:200].replace('"', "") for line in lines[:HEADER_LINES]]
    for number, line in enumerate(head, 1):
        if "data start" in line.lower():
            count = number
        elif match := FIELD.fullmatch(line):
            fields[" ".join(match[2].lower().split()).replace("ization", "isation")] = match[1]
            count = number
    return fields, "\n".join(head[:count]), count


def _field(source: Source, fields: dict[str, str], label: str) -> float:
    try:
        value = float(fields[label.lower()].replace(",", ".").replace("−", "-"))
    except (KeyError, ValueError):
        value = float("nan")
    if not (abs(value) < 1e30 and (value > 1e-30 or label == START)):
        raise InputError(f"{source} has no usable '{label}' line. {EXPORT_AGAIN}")
    return value
