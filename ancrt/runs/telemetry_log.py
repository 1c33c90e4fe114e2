"""telemetry.jsonl, written and followed. In a bounded run, old lines give way to the digest."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ancrt.engine.telemetry import Frame, Stage
from ancrt.readers.checks import reading
from ancrt.readers.saved import FileInUseError
from ancrt.runs.digest import DIGEST, Digest, load_digest
from ancrt.runs.locks import hold
from ancrt.runs.records import frame_line, parse_frame

TELEMETRY = "telemetry.jsonl"
CUT_SECONDS = 10.0  # of the run, between cuts


class TelemetryLog:
    """Its lock on the file shows that the run is going on."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lines = folder, list[str]()
        self._file = (folder / TELEMETRY).open("xb", buffering=0)
        hold(self._file)
        self._digest: Digest | None = None
        self._time = self._cut_at = 0.0

    def bound(self, digest: Digest) -> None:
        """Grow no further than this, but for the latest lines. `digest` stands in for the rest."""
        if self._digest is None:
            self._digest, digest.telemetry_bytes = digest, self._file.tell()
            self.save_digest()

    def save_digest(self) -> None:
        if self._digest:
            self._digest.save(self._folder)

    def add(self, frame: Frame) -> None:
        self._lines.append(frame_line(frame))
        self._time = frame.time

    def flush(self) -> None:
        text, self._lines = "".join(self._lines).encode(), []
        while text:
            text = text[self._file.write(text) :]
        if self._digest and self._time >= self._cut_at + CUT_SECONDS:
            self._cut_at = self._time
            with suppress(FileInUseError):  # the lines then stay until the next cut
                self.save_digest()
                self._file.truncate(self._file.seek(self._digest.telemetry_bytes))

    def close(self) -> None:
        self._file.close()


def follow_telemetry(folder: Path) -> Iterator[Frame | None]:
    """Each frame once and in order, without end: None whenever there is nothing new yet."""
    with reading(folder / TELEMETRY, "telemetry"):
        file = (folder / TELEMETRY).open("rb")
    with file:
        stamp, digest = _read_digest(folder)
        line, latest, again = b"", Frame(-math.inf, Stage.IDENTIFYING), False
        while True:
            line += file.readline()
            if line.endswith(b"\n"):
                frame, line = parse_frame(line), b""
                if frame and not (again and frame.time <= latest.time):
                    yield from _between(digest, latest, frame.time)
                    latest, again = frame, False
                    yield frame
            elif stamp != _stamp(folder) or os.fstat(file.fileno()).st_size < file.tell():
                stamp, digest = _read_digest(folder)
                file.seek(0, os.SEEK_END)  # which drops what is buffered
                file.seek(digest.telemetry_bytes)
                line, again = b"", True
            else:
                for frame in _between(digest, latest, math.inf):
                    latest = frame
                    yield frame
                yield None


def _between(digest: Digest, seen: Frame, before: float) -> Iterator[Frame]:
    """The digest's frames for a gap in the lines, less the events that came up to `seen`."""
    for frame in (span.frame for span in digest.spans if seen.time < span.frame.time < before):
        events = [one for one in frame.events if one.time >= seen.time and one not in seen.events]
        yield replace(frame, events=events)


def _read_digest(folder: Path) -> tuple[int | None, Digest]:
    stamp = _stamp(folder)
    return stamp, Digest() if stamp is None else load_digest(folder)


def _stamp(folder: Path) -> int | None:
    try:
        return (folder / DIGEST).stat().st_mtime_ns
    except OSError:
        return None
