"""The Universal File Format's datasets 58 and 58b, through pyuff."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ancrt.errors import InputError
from ancrt.readers.checks import MOST_TEXT_BYTES, MOST_VARIABLES, reading, require_size
from ancrt.readers.decoding import read_text, wide_encoding
from ancrt.readers.formats.contents import Contents, Found, Source, kept, picked_columns
from ancrt.readers.formats.spectrum_files import frequency_response
from ancrt.readers.formats.time_axis import TimeAxis, interval_timing, read_time_axis, seconds_in

# A dataset opens with -1 and then its number, each in six columns.
BEGINNING = re.compile(r"\s*?^    -1 *\r?\n {1,4}\d{2,4}(b .*| *)\r?\n", re.M | re.ASCII)
SUFFIXES = (".uff", ".unv", ".uff58", ".bunv")
FORM = "a universal file"
FUNCTION = 58
GENERAL, TIME_RESPONSE = 0, 1  # kinds of function
TIME, FREQUENCY = 17, 18  # kinds of abscissa
REAL = (2, 4)  # kinds of ordinate: single and double precision

Record = dict[str, Any]


def is_uff(path: Path, head: bytes) -> bool:
    text = head.decode(wide_encoding(head) or "utf-8-sig", "replace")
    match = BEGINNING.match(text)
    return path.suffix.lower() in SUFFIXES or bool(match and re.search("[A-Za-z]{2}", text))


def read_uff(source: Source) -> Found:
    """Time records that were taken together are channels. Of others, one must be picked."""
    records, notes = _records(source)
    labels = [_label(record) for record in records]
    if channels := picked_columns(source, labels):
        records, labels = kept(source, records, channels), kept(source, labels, channels)
    if len({(len(one["data"]), one["abscissa_inc"], one["abscissa_min"]) for one in records}) > 1:
        raise InputError(
            f"{source} holds {len(records)} records of different times or rates: "
            f"{', '.join(labels)[:200]}. Pick one by name or number, as in {source.path}:1."
        )
    values = np.column_stack([record["data"] for record in records])
    timing = _timing(source, records[0])
    contents = Contents(
        values.shape, lambda: values, timing.rate, timing.start, notes, True, labels=labels
    )
    return contents, []


def _records(source: Source) -> tuple[list[Record], list[str]]:
    functions, whole = _functions(source.path)
    records = [record for record in functions if _is_in_time(record)]
    if functions and not records:
        raise frequency_response(source, "none of its records is sound against time")
    if not records:
        raise InputError(
            f"{source.path} holds no whole dataset 58, so it is cut short or has no time record. "
            "Export the time data as UFF 58 or 58b."
        )
    for number, record in enumerate(records, 1):
        if not 0 <= (count := record["num_pts"]) <= len(record["data"]):
            raise InputError(
                f"{source.path}: record {number} promises {count:,} samples and holds "
                f"{len(record['data']):,}, so it is damaged. Export it again."
            )
        record["data"], record["x"] = record["data"][:count], record["x"][:count]  # less padding
    notes = [] if whole else ["its last dataset is cut short, and is left out"]
    if others := len(functions) - len(records):
        notes.append(f"{others} of its records are not against time, and are left out")
    return records, notes


def _functions(path: Path) -> tuple[list[Record], bool]:
    """Every dataset 58, and whether the file ends as a dataset does."""
    import pyuff

    require_size(path, path.stat().st_size, MOST_TEXT_BYTES, "bytes")
    with reading(path, FORM), tempfile.TemporaryDirectory() as folder:
        data = path.read_bytes()
        if not re.search(rb"\n    58b", data):
            # pyuff takes only bytes in fixed columns, and stumbles on blank lines.
            lines = read_text(path, MOST_TEXT_BYTES).strip("\n").split("\n")
            lines = [line.rstrip() if line.strip() == "-1" else line for line in lines]
            data = "\n".join([*lines, ""]).encode()
        require_size(path, data.count(b"    -1") // 2, MOST_VARIABLES, "datasets")
        (copy := Path(folder, "copy.uff")).write_bytes(data)
        file = pyuff.UFF(str(copy))
        places = np.flatnonzero(file.get_set_types() == FUNCTION)
        with np.errstate(all="ignore"):
            functions = [file.read_sets(int(place)) for place in places]
        for record in functions:  # pyuff leaves out the fields that a short line lacks
            for key in ("func_type", "num_pts", "abscissa_spacing", "abscissa_min", "abscissa_inc"):
                record[key] += 0
    return functions, data.rstrip(b" \r\n\0\x1a").endswith(b"    -1")


def _is_in_time(record: Record) -> bool:
    kind, axis = record["func_type"], record.get("abscissa_spec_data_type")
    in_time = (kind == TIME_RESPONSE and axis != FREQUENCY) or (kind == GENERAL and axis == TIME)
    named = axis == TIME and "impulse" in record.get("id1", "").lower()
    return (in_time or named) and record["ord_data_type"] in REAL


def _label(record: Record) -> str:
    names = (str(record.get(key, "")).strip() for key in ("rsp_ent_name", "id1", "rsp_node"))
    return next((name for name in names if name.upper() not in ("", "NONE")), "")


def _timing(source: Source, record: Record) -> TimeAxis:
    unit = seconds_in(str(record.get("abscissa_axis_units_lab", ""))) or 1.0
    if not record["abscissa_spacing"] and len(record["x"]) > 1:
        return read_time_axis(str(source), record["x"] * unit, "s", source.rate)
    interval, start = (f"{record[key] * unit:.5e}" for key in ("abscissa_inc", "abscissa_min"))
    return interval_timing(f"{source}: its interval", interval, start, source.rate)
