"""The JSON in a run folder: always valid, so what is not a finite number is written as null."""

import json
import math
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ancrt.controllers.restraints import ToneReading
from ancrt.engine.telemetry import Event, Frame, PathChange, Stage
from ancrt.errors import InputError
from ancrt.readers.checks import reading
from ancrt.readers.saved import replacing

Record = TypeVar("Record")


def jsonable(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=jsonable).encode


def frame_line(frame: Frame) -> str:
    try:
        return _encode(vars(frame)) + "\n"
    except ValueError:
        return _encode(jsonable(frame)) + "\n"


def parse_frame(line: bytes) -> Frame | None:
    """None for a line that a crash or a full disk damaged."""
    try:
        return frame_from(json.loads(line))
    except (ValueError, TypeError, AttributeError):
        return None


def frame_from(stored: Any) -> Frame:
    frame = from_dict(Frame, stored)
    frame.stage = Stage(frame.stage)
    frame.events = [from_dict(Event, event) for event in frame.events]
    frame.tones = [ToneReading(*tone) for tone in frame.tones]
    frame.moved = frame.moved and from_dict(PathChange, frame.moved)
    for values in (frame.levels_db, frame.microphone_anr_db):
        values[:] = [math.nan if value is None else value for value in values]
    return frame


def from_dict(kind: type[Record], values: Any) -> Record:
    """Build a dataclass, passing over keys that a later version may have added."""
    known = kind.__dataclass_fields__  # type: ignore[attr-defined]
    return kind(**{key: value for key, value in values.items() if key in known})


def write_json(path: Path, values: dict[str, Any], indent: int | None = 2) -> None:
    with replacing(path) as file:
        file.write(json.dumps(jsonable(values), indent=indent).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    with reading(path, "JSON"):
        values = json.loads(path.read_bytes())
    if not isinstance(values, dict):
        raise InputError(f"{path} was not written by ancrt. Name a run folder.")
    return values
